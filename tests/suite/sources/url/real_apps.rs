//! The recipes for Django, Flask and Gitea, against the apps themselves.

use std::process::Command;

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

/// A site with the recipe, pointed at this address.
fn site_for(name: &str, from: &str, address: &str) -> Site {
    let recipe = adjust(&adjust(&recipe(name), from, address), "\"2s\"", "\"200ms\"");
    without_database(&format!("[upstream.headers]\nRemote-Groups = 'groups'\n{recipe}"))
}

/// Starts one of the fixtures, with the view that the recipe's comment gives.
fn start_python_site(site: &Site, name: &str, fixture: &str, address: &str) -> Process {
    let recipe = recipe(name);
    let view: Vec<_> = recipe.lines().filter_map(|line| line.strip_prefix("#     ")).collect();
    std::fs::write(site.path("recipe_view.py"), view.join("\n")).unwrap();
    let script = project_file(&format!("tests/fixtures/sources/{fixture}"));
    start_server(python().arg(script).arg(address).current_dir(site.path("")), address)
}

/// Returns the sidecar's reply for Bob, who stays signed in.
fn sign_in_and_out(site: &Site, address: &str) -> Reply {
    assert!(site.cli(&["check"]).success);
    let sidecar = site.serve();
    let post = |path| Request::new(address, "POST", path).header("Host", "app.example.com");
    let [ann, bob] = ["ann", "bob"].map(|name| {
        let form = post("/sign-in").header("Content-Type", "application/x-www-form-urlencoded");
        let reply = form.body(format!("name={name}&password=password")).send();
        reply.header("set-cookie").split(';').next().unwrap().to_owned()
    });
    let ask = |cookie: &str| sidecar.verify().header("Cookie", cookie).send();
    assert_eq!(ask(&ann).allows(ANN).header("x-admin-role"), "50");
    ask(&ann.replacen('=', "=x", 1)).refuses(401, "Unauthorized");

    assert_eq!(post("/sign-out").header("Cookie", &ann).body("").send().status, 200);
    outlast_max_staleness();
    ask(&ann).refuses(401, "Unauthorized");
    let bob = ask(&bob);
    assert_eq!(bob.allows(BOB).header("x-admin-role"), "10");
    bob
}

/// The promise is about time: the first check after this must be refused.
fn outlast_max_staleness() {
    std::thread::sleep(std::time::Duration::from_millis(201));
}

#[test]
#[ignore = "needs Python: run scripts/test"]
fn a_django_session_passes_until_its_user_signs_out() {
    let address = format!("127.0.0.1:{}", free_port());
    let site = site_for("url/django", "app:8000", &address);
    let _django = start_python_site(&site, "url/django", "django_site.py", &address);
    assert_eq!(sign_in_and_out(&site, &address).header("remote-groups"), "ops");
}

#[test]
#[ignore = "needs Python: run scripts/test"]
fn a_flask_session_passes_until_its_user_signs_out() {
    let address = format!("127.0.0.1:{}", free_port());
    let site = site_for("url/flask-login", "app:5000", &address);
    let _flask = start_python_site(&site, "url/flask-login", "flask_site.py", &address);
    assert_eq!(sign_in_and_out(&site, &address).header("x-admin-user-id"), "2");
}

#[test]
#[ignore = "needs Gitea: run scripts/test"]
fn a_gitea_token_passes_until_it_is_revoked() {
    let port = free_port();
    let address = format!("127.0.0.1:{port}");
    let site = site_for("url/gitea", "gitea:3000", &address);
    let settings = format!(
        "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true\n[database]\nDB_TYPE = sqlite3\n[security]\nINSTALL_LOCK = true\n\
         [server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = {port}\nOFFLINE_MODE = true\nDISABLE_SSH = true\n\
         [cron.update_checker]\nENABLED = false\n[oauth2]\nJWT_SIGNING_ALGORITHM = ES256\n"
    );
    std::fs::write(site.path("app.ini"), settings).unwrap();
    let gitea = |arguments: &str| {
        let mut gitea = Command::new("gitea");
        gitea.env("HOME", site.path("")).arg("-w").arg(site.path("")).arg("-c").arg(site.path("app.ini"));
        gitea.args(arguments.split(' '));
        gitea
    };
    let add_ann = format!("admin user create --username ann --email {ANN} --password password1 --admin");
    for command in ["migrate", &format!("{add_ann} --must-change-password=false")] {
        let process = Process::start(&mut gitea(command));
        assert!(process.wait_for_exit().success());
    }
    let _gitea = start_server(&mut gitea("web"), &address);

    let as_ann = |method, path: &str| {
        let request = Request::new(&address, method, &format!("/api/v1/users/ann/tokens{path}"));
        request.header("Authorization", format!("Basic {}", STANDARD.encode("ann:password1")))
    };
    let [token, other_scope] = ["user", "issue"].map(|scope| {
        let wanted = json!({ "name": scope, "scopes": [format!("read:{scope}")] });
        let made = as_ann("POST", "").header("Content-Type", "application/json").body(wanted.to_string()).send();
        format!("token {}", made.json()["sha1"].as_str().unwrap())
    });
    assert!(site.cli(&["check"]).success);
    let sidecar = site.serve();
    let ask = |line: &str| sidecar.verify().header("Authorization", line).send();
    assert_eq!(ask(&token).allows(ANN).header("x-admin-role"), "50");
    ask(&other_scope).refuses(401, "Invalid API token");

    assert_eq!(as_ann("DELETE", "/user").send().status, 204);
    outlast_max_staleness();
    ask(&token).refuses(401, "Invalid API token");
}
