//! Credentials of another app: in its tables, behind its URL, or signed by an issuer.

mod columns;
mod commands;
mod database;
mod formats;
mod gate;
mod issuer;
mod names;
mod recipes;
mod url;
mod written_by_apps;

use sha2::{Digest, Sha256};

use crate::harness::{
    sample::{ANN, BOB},
    *,
};

const FUTURE: &str = "2099-01-01 00:00:00";
const PAST: &str = "2020-01-01 00:00:00";

/// A site with no built-in store, whose `db` is the app's. No answer is kept.
fn beside(db: Db, tables: &str, sources: &str) -> Site {
    let database = Database::new(db);
    database.run(tables);
    let url = database.url.clone();
    Site::on(database, &config(sources)).unset("ADMIN_AUTH_DATABASE_URL").env("APP_DATABASE_URL", &url)
}

fn config(sources: &str) -> String {
    format!("[database]\nmax_staleness = '0s'\n{PERMISSIONS}\n{sources}")
}

fn source(name: &str, keys: &str, query: &str) -> String {
    format!(
        "[[sources]]\nname = '{name}'\ndatabase = {{ env = 'APP_DATABASE_URL' }}\n{keys}\nquery = '''\n{query}\n'''\n"
    )
}

const SHOP_QUERY: &str = "SELECT id, email, role, disabled, scopes, expires_at FROM keys WHERE digest = $1";
const SHOP_KEYS: &str = "header = 'Authorization'\nscheme = 'Bearer'\nprefix = 'shop_'";

/// A small app, with the tokens `shop_ann`, `shop_bob`, `shop_expired` and `shop_disabled`.
fn shop_tables() -> String {
    let [ann, bob, expired, disabled] = ["shop_ann", "shop_bob", "shop_expired", "shop_disabled"].map(sha256);
    format!(
        "CREATE TABLE keys (digest text, id integer, email text, role integer, disabled boolean, scopes text,
                            expires_at timestamp, uses integer);
         INSERT INTO keys VALUES ('{ann}', 1, '{ANN}', 30, false, 'posts:read users:write', '{FUTURE}', 0),
                                 ('{bob}', 2, '{BOB}', 10, false, 'admin', NULL, 0),
                                 ('{expired}', 1, '{ANN}', 30, false, 'admin', '{PAST}', 0),
                                 ('{disabled}', 3, 'carol@example.com', 50, true, 'admin', NULL, 0);"
    )
}

fn shop(db: Db) -> Site {
    beside(db, &shop_tables(), &source("shop", SHOP_KEYS, SHOP_QUERY))
}

fn recipe(name: &str) -> String {
    std::fs::read_to_string(project_file(&format!("config/recipes/{name}.toml"))).unwrap()
}

/// Makes an edit that a recipe's comments ask for.
#[track_caller]
fn adjust(recipe: &str, from: &str, to: &str) -> String {
    assert!(recipe.contains(from), "no {from:?} in {recipe}");
    recipe.replace(from, to)
}

/// `check` passes, and warns of nothing but raw credentials.
#[track_caller]
fn serve_checked(site: &Site) -> Sidecar {
    let checked = site.cli(&["check"]);
    let is_expected = |line: &str| line.contains("is valid") || line.contains("raw credentials");
    assert!(checked.success && checked.stderr.lines().all(is_expected), "{checked:?}");
    site.serve()
}

/// A site with no built-in store and no database.
fn without_database(sources: &str) -> Site {
    Site::new(Db::Sqlite, &config(sources)).unset("ADMIN_AUTH_DATABASE_URL")
}

/// The message for a config that is refused. Nothing is contacted.
#[track_caller]
fn config_error(sources: &str) -> String {
    admin_auth::Config::from_toml(sources, |_| None).expect_err(sources).to_string()
}

/// The Python that has the packages of `tests/requirements.txt`.
fn python() -> std::process::Command {
    let mut python = std::process::Command::new(std::env::var("ADMIN_AUTH_TEST_PYTHON").expect("run scripts/test"));
    python.env("PYTHONDONTWRITEBYTECODE", "1");
    python
}

/// Each recipe in this folder is named in its tests and on its page, and says whether it was run.
fn assert_recipes_are_covered(kind: &str, tests: &str) {
    let docs = std::fs::read_to_string(project_file(&format!("docs/{kind}-sources.md"))).unwrap();
    for file in std::fs::read_dir(project_file(&format!("config/recipes/{kind}"))).unwrap() {
        let name = format!("{kind}/{}", file.unwrap().path().file_stem().unwrap().to_str().unwrap());
        assert!(tests.contains(&format!("\"{name}\"")), "{name} has no test");
        assert!(docs.contains(&format!("/{name}.toml")), "{name} is not in the docs");
        assert!(["# Run against", "# Not run against"].iter().any(|words| recipe(&name).contains(words)), "{name}");
    }
}

fn sha256(text: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(text))
}

/// An SQL literal for bytes.
fn bytes(db: Db, hex: &str) -> String {
    db.either(format!("x'{hex}'"), format!("'\\x{hex}'"))
}

fn with_cookie(sidecar: &Sidecar, name: &str, value: &str) -> Reply {
    sidecar.verify().header("Cookie", format!("{name}={value}")).send()
}
