//! Requests like those of JupyterLab and of a monitor, to an app that takes anything.

use super::*;

fn any_app() -> Stub {
    Stub::replying(|_| (200, "done".into()))
}

/// JupyterLab's save and a plain form, neither of which has `X-Requested-With`.
#[track_caller]
fn saves_pass_from_the_site_alone(proxy: &Proxy, app: &Stub, cookie: &str) {
    let saves = [
        ("PUT", "/api/contents/plan.ipynb", "application/json", r#"{"type":"notebook"}"#),
        ("POST", "/settings", "application/x-www-form-urlencoded", "theme=dark"),
    ];
    for (method, path, content_type, body) in saves {
        let save = proxy.request(method, path).header("Content-Type", content_type).body(body);
        let save = save.header("Cookie", format!("_xsrf=abc; {cookie}"));
        app.received();
        assert_eq!(save.clone().header("Origin", "https://other.example").send().status, 403);
        assert_eq!(save.header("Origin", format!("http://{}", proxy.host)).send().body, "done");
        let [received] = &app.received()[..] else { panic!("the app did not get one request") };
        assert_eq!(received.body, body.as_bytes());
        assert_eq!(received.headers.get("cookie").unwrap(), "_xsrf=abc");
    }
}

#[test]
#[ignore = "needs Caddy: run scripts/test"]
fn a_member_of_the_group_saves_a_notebook() {
    let app = any_app();
    let setup = Setup::before(&app.address, "jupyterlab", ProxyKind::Caddy, Site::new(Db::Sqlite, ""));
    let session = setup.site.session(ANN);
    assert_eq!(setup.proxy.get("/lab").cookie(&session).send().status, 403);
    setup.site.run("user set-groups ann@example.com research");
    saves_pass_from_the_site_alone(&setup.proxy, &app, &format!("admin_session={session}"));
}

#[test]
#[ignore = "needs nginx: run scripts/test"]
fn the_config_that_init_writes_lets_plain_saves_through() {
    let (app, site) = (any_app(), Site::new(Db::Sqlite, ""));
    std::fs::remove_file(site.path("admin-auth.toml")).unwrap();
    let mut sidecar = None;
    let proxy = Proxy::with_config(ProxyKind::Nginx, "127.0.0.1", |port| {
        site.run(&format!("init --site http://127.0.0.1:{port} --app {} --owner {ANN}", app.address));
        proxy_file(&site, ProxyKind::Nginx, sidecar.insert(site.serve()))
    });
    saves_pass_from_the_site_alone(&proxy, &app, &format!("admin_session={}", site.session(ANN)));
}

#[test]
#[ignore = "needs Traefik: run scripts/test"]
fn a_monitors_token_reads_and_changes_nothing() {
    let app = any_app();
    let setup = Setup::before(&app.address, "prometheus", ProxyKind::Traefik, Site::new(Db::Sqlite, ""));
    let (monitor, promtool) = (setup.token("--scope metrics:read --read-only"), setup.token("--scope metrics:read"));
    let status = |method, path, token| setup.proxy.request(method, path).bearer(token).send().status;
    app.received();
    assert_eq!(status("GET", "/api/v1/query?query=up", &monitor), 200);
    assert_eq!(status("POST", "/api/v1/query", &monitor), 403);
    assert_eq!(status("POST", "/api/v1/query", &promtool), 200);
    assert_eq!(status("POST", "/-/quit", &promtool), 403);
    let received = app.received();
    assert_eq!(received.len(), 2);
    assert!(received.iter().all(|request| request.headers.get("authorization").unwrap_or_default().is_empty()));
}
