//! `proxy-config`.

use crate::harness::*;

const PROXIES: [ProxyKind; 4] = [ProxyKind::Nginx, ProxyKind::Caddy, ProxyKind::Traefik, ProxyKind::Envoy];

fn site() -> Site {
    Site::new(Db::Sqlite, "")
}

#[test]
fn with_no_options_it_prints_the_shipped_file_and_opens_nothing() {
    let site = site();
    for proxy in PROXIES {
        let shipped = std::fs::read_to_string(project_file("config/proxies").join(proxy.file_name())).unwrap();
        let printed = site.cli(&["proxy-config", &proxy.name()]);
        assert_eq!((printed.success, printed.stdout, printed.stderr), (true, shipped, String::new()));
    }
    assert!(!site.db.file().exists());
}

#[test]
fn the_options_leave_no_example_behind() {
    for proxy in PROXIES.map(ProxyKind::name) {
        let options = "--site Shop.Test:8080 --app http://web/ --sidecar [::1]:7000";
        let printed = site().run(&format!("proxy-config {proxy} {options}"));
        assert!(["example", "3000", "9191"].iter().all(|example| !printed.contains(example)), "{printed}");
        assert!(["shop.test", "web", "::1", "7000"].iter().all(|ours| printed.contains(ours)), "{printed}");
    }
}

#[test]
fn a_value_that_looks_like_an_example_is_left_alone() {
    let printed = site().run("proxy-config caddy --site a.test --app 127.0.0.1:9191 --sidecar app.example.com:3000");
    assert!(printed.contains("reverse_proxy 127.0.0.1:9191\n"), "{printed}");
    assert!(printed.contains("forward_auth app.example.com:3000 {"), "{printed}");
}

#[test]
fn text_that_could_be_syntax_to_a_proxy_is_refused() {
    let site = site();
    let both = ["", "a.test:1;", "a b:1", "a\nb:1", "a`:1", "{a}:1", "$host:1", "a.test:1/x", "a:0", "a:65536", "3000"];
    let addresses = ["web", "https://web:1", "unix:", "unix:a.sock", "unix:/a;b", "unix:/a\"b", "unix:/a:b"];
    for (option, values) in [
        ("--site", &both[..]),
        ("--site", &["*.a.test"]),
        ("--app", &both),
        ("--sidecar", &addresses),
        ("--bind", &both),
    ] {
        for value in values {
            let outcome = site.cli(&["proxy-config", "nginx", option, value]);
            assert!(!outcome.success && outcome.stdout.is_empty(), "{option} {value}: {outcome:?}");
            assert!(outcome.stderr.lines().count() == 1 && outcome.stderr.contains(&format!("{value:?}")));
        }
    }
}

#[test]
fn an_ipv6_site_is_listened_for_on_ipv6() {
    let site = site();
    assert!(site.run("proxy-config nginx --site [::1]:8080").contains("listen [::]:8080;"));
    assert!(site.run("proxy-config envoy --site [::1]:8080").contains("{address: \"::\", port_value: 8080}"));
}

/// Nobody waits an hour for this, so the settings stand for it. Caddy and Traefik have no such limit.
#[test]
fn a_websocket_may_be_quiet_for_an_hour() {
    let nginx = site().run("proxy-config nginx");
    let (for_every_location, _) = nginx.split_once("location / {").unwrap();
    assert!(for_every_location.contains("proxy_read_timeout 1h;"), "{nginx}");
    assert!(for_every_location.contains("proxy_send_timeout 1h;"), "{nginx}");
    assert!(site().run("proxy-config envoy").contains("{cluster: app, timeout: 0s, idle_timeout: 3600s}"));
}

#[test]
fn what_a_file_cannot_do_is_said() {
    let site = site();
    assert!(site.fail("proxy-config traefik --sidecar unix:/run/a.sock").contains("Unix socket"));
    assert!(site.fail("proxy-config traefik --bind 127.0.0.1").contains("entry points"));
    assert!(site.fail("proxy-config nginx --app 127.0.0.1:9191").contains("same address"));
    let https = |proxy| site.cli(&["proxy-config", proxy, "--site", "https://a.test"]).stderr;
    assert!(https("nginx").contains("does not set up TLS") && https("caddy").is_empty());
    let long_name = site.cli(&["proxy-config", "nginx", "--site", &format!("{}.test", "a".repeat(42))]);
    assert!(long_name.stderr.contains("server_names_hash_bucket_size"), "{long_name:?}");
}

const APP: &str = "[[apps]]\nname = 'Wiki'\nurl = 'http://wiki.test'\n";

#[test]
fn it_needs_neither_the_configs_secrets_nor_its_database() {
    let config = format!(
        "database.url = {{ env = 'UNSET' }}\nsign_in.key = {{ file = 'missing' }}\nsession.cookie_name = 'sid'\n\
         upstream.jwt_key = {{ file = 'missing' }}\nupstream.headers.X-Jwt = 'jwt'\n{APP}address = 'web:1'"
    );
    let site = Site::new(Db::Sqlite, &config).unset("ADMIN_AUTH_DATABASE_URL");
    for proxy in PROXIES.map(ProxyKind::name) {
        let printed = site.run(&format!("proxy-config {proxy}")).to_lowercase();
        assert!(
            printed.contains("wiki.test") && printed.contains("x-jwt") && !printed.contains("example"),
            "{printed}"
        );
    }
    assert!(site.run("proxy-config traefik").contains("addAuthCookiesToResponse: [\"sid\"]"));
    assert_eq!(site.path("").read_dir().unwrap().count(), 1);

    let one_site = site.run("proxy-config nginx --site other.test");
    assert!(one_site.contains("X-Jwt") && !one_site.contains("wiki.test"), "{one_site}");
}

#[test]
fn a_config_that_cannot_be_read_is_an_error_unless_only_a_site_is_named() {
    let without_config = ProxyKind::Nginx.print(&["--site", "a.test"]);
    for config in ["not TOML", "[upstrem]", "upstream.headers.Host = 'email'", "server.listen = '127.0.0.1:1'\n["] {
        let site = Site::new(Db::Sqlite, config);
        assert!(site.fail("proxy-config nginx").contains("admin-auth.toml, line"));
        assert!(
            site.fail("proxy-config nginx --site a.test --config admin-auth.toml").contains("admin-auth.toml, line")
        );
        let printed = site.cli(&["proxy-config", "nginx", "--site", "a.test", "--bind", "127.0.0.1"]);
        assert!(printed.success && printed.stderr.starts_with("warning: "), "{printed:?}");
        assert_eq!(printed.stdout, without_config);
    }
    assert!(site().fail("proxy-config nginx --config missing.toml").contains("missing.toml"));
}

#[test]
fn the_sidecars_address_comes_from_where_it_listens() {
    for (listen, address) in [
        ("127.0.0.1:7000", "127.0.0.1:7000"),
        ("0.0.0.0:7000", "127.0.0.1:7000"),
        ("[::]:7000", "[::1]:7000"),
        ("127.0.0.1:0", "127.0.0.1:9191"),
        ("unix:/run/a.sock", "unix:/run/a.sock"),
    ] {
        let in_file = Site::new(Db::Sqlite, &format!("server.listen = '{listen}'")).unset("ADMIN_AUTH_LISTEN");
        for site in [in_file, site().env("ADMIN_AUTH_LISTEN", listen)] {
            assert!(site.run("proxy-config nginx").contains(&format!("server {address};")), "{listen}");
            assert!(site.run("proxy-config nginx --sidecar auth:1").contains("server auth:1;"));
        }
    }
}

#[test]
fn an_app_that_no_file_can_serve_is_one_line_that_names_the_key() {
    for address in
        ["", "address = '3000'", "address = 'a:1; b'", "address = 'https://a:1'", "address = '127.0.0.1:9191'"]
    {
        let message = Site::new(Db::Sqlite, &format!("{APP}{address}")).fail("proxy-config caddy");
        assert!(message.contains("apps.address") && message.contains("Wiki"), "{message}");
    }
    let wiki = format!("{APP}address = 'a:1'\n");
    assert!(Site::new(Db::Sqlite, &wiki).fail("proxy-config caddy --app b:1").contains("--site"));
    let two_schemes = format!("{wiki}{}", wiki.replace("http:", "https:"));
    assert!(Site::new(Db::Sqlite, &two_schemes).fail("proxy-config nginx").contains("apps.url"));
}

#[test]
fn check_warns_of_two_apps_at_one_address() {
    let other = "[[apps]]\nname = 'Blog'\nurl = 'http://blog.test'\naddress = 'http://WEB:1/'";
    let site = Site::new(Db::Sqlite, &format!("{APP}address = 'web:1'\n{other}"));
    let checked = site.cli(&["check"]);
    assert!(checked.success && checked.stderr.contains("warning: apps.address: \"Wiki\" and \"Blog\""), "{checked:?}");
    let printed = site.cli(&["proxy-config", "caddy"]);
    assert_eq!(printed.stdout.matches("reverse_proxy web:1").count(), 2);
    assert!(printed.stderr.contains("warning: apps.address"), "{printed:?}");
}

#[test]
fn a_site_that_is_in_the_config_gets_its_apps_address() {
    let site = Site::new(Db::Sqlite, &format!("{APP}address = 'web:1'"));
    for (options, address) in
        [("--site wiki.test", "web:1"), ("--site wiki.test --app b:2", "b:2"), ("--site blog.test", "127.0.0.1:3000")]
    {
        let file = site.run(&format!("proxy-config caddy {options}"));
        assert!(file.contains(&format!("reverse_proxy {address}")), "{options}");
    }
}
