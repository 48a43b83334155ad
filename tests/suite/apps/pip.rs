use super::*;

#[test]
#[ignore = "needs pip, nginx, Caddy, Traefik and Envoy: run scripts/test"]
fn pip_installs_from_a_protected_index() {
    for kind in PROXIES {
        behind(kind);
    }
}

fn behind(kind: ProxyKind) {
    let setup = Setup::start("pip", kind);
    succeeds(setup.python().arg(project_file("tests/fixtures/clients/make_wheel.py")));
    let _index = setup.start_app(setup.python().args(["-m", "http.server", "--bind", "127.0.0.1", setup.app_port()]));
    assert_eq!(setup.proxy.get("/simple/greeting/").send().status, 401);

    let mut pip = setup.python();
    pip.env("PIP_INDEX_URL", format!("{}/simple/", setup.url_with(&setup.token("--read-only"))));
    pip.args(["-m", "pip", "install", "--no-input", "--disable-pip-version-check", "--target", "installed"]);
    succeeds(pip.arg("greeting"));
    assert_eq!(succeeds(setup.python().arg("installed/greeting.py")), "hello");
}
