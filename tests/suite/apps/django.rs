use std::io::Write;

use super::*;

const MAKE_ANN_STAFF: &str = "from django.core.management import call_command
call_command('migrate', verbosity=0)
from django.contrib.auth.models import User
User.objects.create_superuser('ann')";

#[test]
#[ignore = "needs Django and Caddy: run scripts/test"]
fn the_stock_middleware_signs_in_and_the_admin_saves_under_asgi() {
    let setup = new_project(ProxyKind::Caddy);
    let server = ["-m", "hypercorn", "--workers", "0", "--bind", &setup.app_address, "shop.asgi:application"];
    let _django = setup.start_app(setup.python().args(server));
    saves_in_the_admin(&setup);
}

#[test]
#[ignore = "needs Django and Traefik: run scripts/test"]
fn the_stock_middleware_signs_in_and_the_admin_saves_under_wsgi() {
    let setup = new_project(ProxyKind::Traefik);
    append(&setup, "shop/wsgi.py", &setup.guide.blocks("python")[1]);
    let _django = setup.start_app(setup.python().args(["manage.py", "runserver", "--noreload", &setup.app_address]));
    saves_in_the_admin(&setup);
}

fn new_project(kind: ProxyKind) -> Setup {
    let setup = Setup::start("django", kind);
    succeeds(setup.python().args(["-m", "django", "startproject", "shop", "."]));
    append(&setup, "shop/settings.py", &setup.guide.blocks("python")[0]);
    succeeds(setup.python().args(["manage.py", "shell", "--command", MAKE_ANN_STAFF]));
    setup
}

fn append(setup: &Setup, name: &str, text: &str) {
    let mut file = std::fs::File::options().append(true).open(setup.site.path(name)).unwrap();
    writeln!(file, "\n{text}").unwrap();
}

fn saves_in_the_admin(setup: &Setup) {
    const FORM: &str = "/admin/auth/group/add/";
    let session = setup.site.session(ANN);
    let page = setup.proxy.get(FORM).cookie(&session).send();
    assert!(page.status == 200 && page.body.contains("<strong>ann</strong>"), "{page:?}");

    // Django's own cookies must arrive beside ours, which the proxy removes.
    let mut cookies = vec![format!("admin_session={session}")];
    cookies.extend(page.headers.all("set-cookie").iter().map(|line| line.split(';').next().unwrap().to_owned()));
    let token = between(&page.body, "name=\"csrfmiddlewaretoken\" value=\"", "\"");
    let save = (setup.proxy.request("POST", FORM).header("Cookie", cookies.join("; ")))
        .header("Origin", &setup.url)
        .header("Content-Type", "application/x-www-form-urlencoded")
        .body(format!("csrfmiddlewaretoken={token}&name=Packers"));
    assert_eq!(save.send().status, 302);
    assert!(setup.proxy.get("/admin/auth/group/").cookie(&session).send().body.contains("Packers"));

    // Bob is signed in too, and is no member of staff.
    setup.site.user("bob@example.com", "editor");
    let as_bob = setup.proxy.get("/admin/login/").cookie(&setup.site.session("bob@example.com")).send();
    assert!(as_bob.body.contains("You are authenticated as bob@example.com"), "{as_bob:?}");
}
