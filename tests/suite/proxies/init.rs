//! `init`, and the README's way from it to a protected app.

use std::process::{Command, Stdio};

use super::*;

const INIT: &str = "init --site http://localhost:8080 --app 127.0.0.1:3000 --owner you@example.com";
const PASSWORD: &str = "seven-geese-paint-a-blue-piano";

fn empty_folder() -> Site {
    let site = Site::new(Db::Sqlite, "").unset("ADMIN_AUTH_DATABASE_URL");
    std::fs::remove_file(site.path("admin-auth.toml")).unwrap();
    site
}

fn config_of(site: &Site) -> String {
    std::fs::read_to_string(site.path("admin-auth.toml")).unwrap()
}

fn is_empty(site: &Site) -> bool {
    site.path("").read_dir().unwrap().next().is_none()
}

/// Chooses a password as a browser would, and returns the cookie that this gives.
fn accept_invitation(proxy: &Proxy, link: &str) -> String {
    let target = link.strip_prefix(&format!("http://{}", proxy.host)).unwrap();
    let page = proxy.get(target).send();
    let cookie_of = |reply: &Reply| reply.headers.all("set-cookie")[0].split(';').next().unwrap().to_owned();
    let attribute =
        |text: &str, name: &str| Some(text.split(&format!(" {name}=\"")).nth(1)?.split('"').next()?.to_owned());
    let mut fields = String::new();
    for input in page.body.split("<input").skip(1).filter_map(|rest| rest.split('>').next()) {
        let Some(name) = attribute(input, "name") else { continue };
        let is_password = attribute(input, "type").as_deref() == Some("password");
        let value = if is_password { PASSWORD.into() } else { attribute(input, "value").unwrap_or_default() };
        fields += &format!("{name}={value}&");
    }
    let form = proxy.request("POST", target).header("Cookie", cookie_of(&page));
    let accepted = form.header("Content-Type", "application/x-www-form-urlencoded").body(fields).send();
    assert_eq!(accepted.status, 303, "{accepted:?}");
    let session = accepted.headers.all("set-cookie").into_iter().find(|line| line.starts_with("admin_session="));
    session.unwrap().split(';').next().unwrap().into()
}

on_each_proxy!(the_readmes_three_commands_protect_an_app);
fn the_readmes_three_commands_protect_an_app(kind: ProxyKind) {
    let readme = std::fs::read_to_string(project_file("README.md")).unwrap();
    for command in [INIT, "serve", "proxy-config nginx |"] {
        assert!(readme.contains(&format!("\nadmin-auth {command}")), "the README lacks {command}");
    }
    let site = empty_folder().env("ADMIN_AUTH_LISTEN", &format!("127.0.0.1:{}", free_port()));
    let (app, port) = (app(), free_port());
    let link = site.run(&INIT.replace(":8080", &format!(":{port}")).replace("127.0.0.1:3000", &app.address));
    let _sidecar = site.serve();
    let proxy = Proxy::on_port(kind, "localhost", port, "", kind.print_for(&site, &[]));

    assert!(proxy.get("/").send().refuses(401, "Unauthorized").header("www-authenticate").starts_with("Basic"));
    assert_eq!(proxy.get("/").header("Accept", "text/html").send().status, 302);
    let cookie = accept_invitation(&proxy, &link);
    let form = |origin: &str| proxy.request("POST", "/").header("Cookie", &cookie).header("Origin", origin).body("a=1");
    form("http://other.test").send().refuses(403, "CSRF check failed");
    assert!(app.received().is_empty());

    let token = site.run("token create you@example.com --expires 30d");
    for request in [form(&format!("http://{}", proxy.host)), proxy.get("/").bearer(&token)] {
        assert_eq!(request.send().body, "the app");
        let at_app = app.received().remove(0);
        assert_eq!([&identity(&at_app)[0], &identity(&at_app)[3]], ["you@example.com", "50"]);
        assert_eq!([at_app.headers.get("cookie"), at_app.headers.get("authorization")], [None, None]);
    }
}

#[test]
fn it_prints_the_link_alone_and_writes_a_config_without_a_warning() {
    let site = empty_folder();
    let arguments = "init --site HTTPS://Bücher.Example/wiki/ --app http://web --owner ann@example.com --proxy caddy";
    let outcome = site.cli(&arguments.split(' ').collect::<Vec<_>>());
    assert!(outcome.success && outcome.stdout.lines().count() == 1, "{outcome:?}");
    assert!(outcome.stdout.starts_with("https://xn--bcher-kva.example/_auth/"), "{outcome:?}");
    assert!(outcome.stderr.contains("admin-auth serve") && outcome.stderr.contains("admin-auth proxy-config caddy"));
    assert!(site.run("proxy-config caddy").contains("reverse_proxy @app web:80"));

    let written = config_of(&site);
    let is_example =
        |line: &str| ["# [", "# \"", "# path =", "# permission ="].iter().any(|start| line.starts_with(start));
    let with_examples: Vec<_> = written.lines().map(|line| if is_example(line) { &line[2..] } else { line }).collect();
    for (config, counts) in
        [(written.clone(), "permissions: 0, rules: 1"), (with_examples.join("\n"), "permissions: 1, rules: 2")]
    {
        site.configure(config);
        let checked = site.cli(&["check"]);
        assert!(
            checked.success && checked.stderr.contains(counts) && !checked.stderr.contains("warning"),
            "{checked:?}"
        );
    }
}

#[test]
fn it_overwrites_nothing() {
    let site = empty_folder();
    site.configure("# mine");
    assert!(site.fail(INIT).contains("admin-auth.toml exists already"));
    assert_eq!((&*config_of(&site), site.path("admin-auth.db").exists()), ("# mine", false));

    let site = empty_folder();
    std::os::unix::fs::symlink("elsewhere", site.path("admin-auth.toml")).unwrap();
    assert!(site.fail(INIT).contains("exists already") && !site.path("elsewhere").exists());

    let site = empty_folder();
    site.user("you@example.com", "viewer");
    assert!(site.fail(INIT).contains("--owner") && !site.path("admin-auth.toml").exists());
    assert!(site.run("user list").contains("viewer"));
}

#[test]
fn bad_input_is_one_line_and_changes_nothing() {
    let site = empty_folder();
    for (good, bad) in [
        ("http://localhost:8080", "localhost"),
        ("http://localhost:8080", "ftp://a.test"),
        ("http://localhost:8080", "http://a.test/\"x"),
        ("http://localhost:8080", "http://a.test/_auth"),
        ("http://localhost:8080", "http://localhost:3000"),
        ("http://localhost:8080", "http://localhost:9191"),
        ("127.0.0.1:3000", "3000"),
        ("127.0.0.1:3000", "127.0.0.1:9191"),
        ("127.0.0.1:3000", "unix:/run/a.sock --proxy traefik"),
        ("you@example.com", "you"),
        (" --owner you@example.com", ""),
        ("init", "init --config missing/admin-auth.toml"),
    ] {
        site.fail(&INIT.replace(good, bad));
        assert!(is_empty(&site), "{bad}");
    }
    let site = site.env("ADMIN_AUTH_DATABASE_URL", "sqlite://missing/admin-auth.db");
    site.fail(INIT);
    assert!(is_empty(&site));
}

#[test]
#[ignore = "needs util-linux's script: run scripts/test"]
fn on_a_terminal_it_asks_for_what_is_missing() {
    let site = empty_folder();
    let mut terminal = Command::new("script");
    terminal.args(["--quiet", "--return", "--command", &format!("'{BINARY}' init --app 127.0.0.1:3000"), "/dev/null"]);
    let mut child = terminal.current_dir(site.path("")).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut keyboard = child.stdin.take().unwrap();
    keyboard.write_all(b"a slip\nhttp://localhost:8080\nann@example.com\n").unwrap();
    let output = child.wait_with_output().unwrap();
    let screen = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && screen.contains("http://localhost:8080/_auth/"), "{screen}");
    assert_eq!([screen.matches("Where will people").count(), screen.matches("Where does the app").count()], [2, 0]);
    assert!(site.run("user list").contains(ANN));
}
