//! A SQL source's groups and user names, and its own `max_staleness`.

use super::*;

const HEADERS: &str = "[upstream.headers]\nRemote-User = 'username'\nRemote-Groups = 'groups'\nRemote-Id = 'id'\n";

fn people(db: Db, keys: &str, columns: &str) -> Site {
    let tables = "CREATE TABLE people (token text, login text, teams text);
        INSERT INTO people VALUES ('plain', 'ann', 'ops, Domain Admins'), ('json', 'ann@example.com', '[\"a,b\", \"c\"]'),
                                  ('none', NULL, NULL);";
    let query = format!("SELECT 7 AS id, '{ANN}' AS email, 10 AS role, {columns} FROM people WHERE token = $1");
    beside(
        db,
        tables,
        &format!("{HEADERS}{}", source("shop", &format!("header = 'X-Key'\nhash = 'none'\n{keys}"), &query)),
    )
}

fn names(sidecar: &Sidecar, token: &str) -> [String; 3] {
    let reply = sidecar.verify().header("X-Key", token).send();
    ["remote-id", "remote-user", "remote-groups"].map(|name| reply.header(name))
}

on_both!(groups_and_user_names_come_from_the_columns_that_fields_names);
fn groups_and_user_names_come_from_the_columns_that_fields_names(db: Db) {
    let site = people(db, "fields = { groups = 'teams', username = 'login' }", "teams, login");
    let sidecar = serve_checked(&site);
    assert_eq!(names(&sidecar, "plain"), ["shop:7", "ann", "Domain Admins,ops"]);
    assert_eq!(names(&sidecar, "json"), ["shop:7", "shop:7", "a%2Cb,c"]);
    assert_eq!(names(&sidecar, "none"), ["shop:7", "shop:7", ""]);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn groups_may_be_a_postgres_array() {
    let site = people(Db::Postgres, "fields = { groups = 'teams' }", "ARRAY['ops', NULL, 'a,b'] AS teams");
    assert_eq!(names(&serve_checked(&site), "plain")[2], "a%2Cb,ops");
}

#[test]
fn columns_that_fields_does_not_name_give_nothing_and_check_says_so() {
    let site = people(Db::Sqlite, "", "teams AS groups, login AS username");
    assert!(site.cli(&["check"]).stderr.contains("`groups` is not read without fields"));
    assert_eq!(names(&site.serve(), "plain"), ["shop:7", "shop:7", ""]);

    let misspelt = people(Db::Sqlite, "fields = { groups = 'team' }", "teams");
    assert!(misspelt.fail("check").contains("no `team` column"));
    assert!(people(Db::Sqlite, "fields = { id = 'login' }", "login").fail("check").contains("only `groups` and"));
}

#[test]
fn a_sql_source_keeps_answers_for_its_own_max_staleness() {
    let site = people(Db::Sqlite, "max_staleness = '1h'", "login");
    let sidecar = site.serve();
    sidecar.verify().header("X-Key", "plain").send().allows(ANN);
    site.db.run("DELETE FROM people");
    sidecar.verify().header("X-Key", "plain").send().allows(ANN);
    sidecar.verify().header("X-Key", "json").send().refuses(401, "Invalid API token");
}
