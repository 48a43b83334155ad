//! The example and the reference keep up with the keys.

use super::*;

fn read(path: &str) -> String {
    std::fs::read_to_string(project_file(path)).unwrap()
}

/// In the example, `#` with no space after it stands before a line that can be switched on.
fn switched_on() -> String {
    let example = read("config/admin-auth.example.toml");
    let on =
        |line: &str| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line).to_owned() + "\n";
    example.lines().map(on).collect()
}

#[test]
fn the_example_as_it_is_serves_its_rules() {
    let site = site(&read("config/admin-auth.example.toml"));
    let checked = site.cli(&["check"]);
    assert!(checked.success && !checked.stderr.contains("warning"), "{checked:?}");
    site.user("ann@example.com", "viewer");
    let cookie = site.session("ann@example.com");
    let sidecar = site.serve();
    let ask = |method, path| sidecar.check_host("app.example.com", method, path);
    ask("GET", "/assets/a.css").send().allows("");
    ask("GET", "/").send().refuses(401, "Unauthorized");
    ask("GET", "/admin/users").cookie(&cookie).send().allows("ann@example.com");
    ask("POST", "/admin/users").cookie(&cookie).header("Sec-Fetch-Site", "none").send().refuses(403, "Forbidden");
}

#[test]
fn the_example_is_valid_with_everything_switched_on() {
    let app = Database::new(Db::Sqlite);
    app.run(
        "CREATE TABLE users (id integer, email text, name text, role integer, disabled integer);
         CREATE TABLE tokens (id integer, user_id integer, digest text, scopes text, expires_at text, used_at text)",
    );
    let site = site(&switched_on()).env("SHOP_DATABASE_URL", &app.url).env("SIGN_IN_KEY", &"k".repeat(32));
    let site = site.env("COMPANY_SECRET", "secret");
    write(&site, "jwt.pem", read("tests/fixtures/upstream/throwaway-test-key-1.pem"));
    write(&site, "shop-secret.txt", "secret\n");
    let explained = site.cli(&["explain", "GET", "https://app.example.com/assets/a.css"]);
    assert!(explained.success, "{explained:?}");

    // `check` would contact the hosts of these sources and providers.
    let is_local = |table: &&str| !table.contains("\nurl = \"http://wiki") && !table.contains("\nissuer = ");
    site.configure(switched_on().split("\n\n").filter(is_local).collect::<Vec<_>>().join("\n\n"));
    let checked = site.cli(&["check"]);
    assert!(checked.success && !checked.stderr.contains("warning"), "{checked:?}");
}

#[test]
fn every_key_is_in_the_example_and_in_the_docs() {
    let (example, docs) = (read("config/admin-auth.example.toml"), read("docs/configuration.md"));
    let site = site("");
    let keys_under = |heading: &str| {
        site.configure(format!("{heading}\nno_such_key = 1"));
        let message = site.fail("check");
        message.split_once("The keys here are: ").unwrap().1.trim().split(", ").map(String::from).collect::<Vec<_>>()
    };
    let sections = keys_under("").into_iter().chain(["sign_in.providers".into()]);
    for section in sections.filter(|section| section != "permissions") {
        let is_list = matches!(section.as_str(), "rules" | "sources" | "apps" | "sign_in.providers");
        let heading = if is_list { format!("[[{section}]]") } else { format!("[{section}]") };
        let in_example = example.split_once(&format!("{heading}\n")).unwrap().1;
        let in_docs = docs.split("\n## ").find(|part| part.starts_with(&format!("`{heading}`"))).unwrap();
        for key in keys_under(&heading) {
            let is_in_example = in_example.contains(&format!("{key} = ")) || in_example.contains(&format!(".{key}]]"));
            assert!(is_in_example, "{section}.{key} is not in the example");
            assert!(in_docs.contains(&format!("`{key}`")), "{section}.{key} is not in the docs");
        }
    }
}
