use super::*;

#[test]
#[ignore = "needs Radicale, nginx, Caddy, Traefik and Envoy: run scripts/test"]
fn a_caldav_client_keeps_a_calendar_in_radicale() {
    for kind in PROXIES {
        behind(kind);
    }
}

fn behind(kind: ProxyKind) {
    let setup = Setup::start("radicale", kind);
    setup.write("radicale.ini", &format!("{}[storage]\nfilesystem_folder = data\n", setup.guide.blocks("ini")[0]));
    let _radicale = setup.start_app(setup.python().args(["-m", "radicale", "--config", "radicale.ini"]));
    let client = |token: &str, action: &str| {
        let mut client = setup.python();
        client.arg(project_file("tests/fixtures/clients/calendar_client.py")).args([&setup.url, token, action]);
        client
    };

    assert_eq!(succeeds(&mut client(&setup.token(""), "add")), "Planning");
    assert!(setup.site.path("data/collection-root/ann").is_dir());

    let read_only = setup.token("--read-only");
    assert_eq!(succeeds(&mut client(&read_only, "list")), "Planning");
    assert_eq!(setup.proxy.request("DELETE", "/ann/").bearer(&read_only).send().status, 403);

    setup.site.user("bob@example.com", "editor");
    let as_bob = setup.proxy.request("PROPFIND", "/ann/").bearer(&setup.site.token("bob@example.com", &[]));
    assert_eq!(as_bob.header("X-Remote-User", "ann").send().status, 403);
}
