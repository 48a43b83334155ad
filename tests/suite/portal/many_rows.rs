//! Caps, and pages for very many people, sessions and tokens.

use super::*;

/// The start of a statement that has the numbers from 1 to `count` as `n(i)`.
fn numbers(count: u32) -> String {
    format!("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})")
}

fn add_sessions(site: &Site, user: u32, count: u32) {
    site.db.run(&format!(
        "{} INSERT INTO admin_sessions (id, user_id, expires_at) SELECT 's' || (10000000000 + i), {user}, '2999-01-01' FROM n",
        numbers(count)
    ));
}

fn add_tokens(site: &Site, user: u32, count: u32) {
    site.db.run(&format!(
        "{} INSERT INTO api_tokens (user_id, token_hash) SELECT {user}, 't' || i FROM n",
        numbers(count)
    ));
}

/// The page behind the "Next" link of one list.
fn next_page(visitor: &mut Visitor, page: &Reply, list: &str) -> Reply {
    let section = between(&page.body, &format!("<section id=\"{list}\">"), "</section>");
    visitor.get(&between(section, "rel=\"next\" href=\"", &format!("#{list}")).replace("&#38;", "&"))
}

on_both!(signing_in_keeps_a_hundred_sessions_and_ends_the_least_recently_used);
fn signing_in_keeps_a_hundred_sessions_and_ends_the_least_recently_used(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    site.user(ANN, "viewer");
    Visitor::invited(&site, &sidecar, ANN, "viewer").submit("/_auth/sign-out", &[]).leads_to("/");
    let (oldest_but_used, unused) = (site.session(ANN), site.session(ANN));
    site.db.run("UPDATE admin_sessions SET created_at = '2020-01-01T00:00:00Z'");
    add_sessions(&site, 1, 98);
    sidecar.verify().cookie(&oldest_but_used).send().allows(ANN);
    let recorded = format!("SELECT 1 FROM admin_auth_session_state WHERE session_id = '{}'", digest(&oldest_but_used));
    wait_until("the use to be written", || !site.db.run(&recorded).is_empty());
    // A second use so soon after the first waits in memory.
    site.db.run("UPDATE admin_auth_session_state SET last_used_at = '2019-01-01T00:00:00Z'");
    sidecar.verify().cookie(&oldest_but_used).send().allows(ANN);

    let mut ann = Visitor::new(&sidecar);
    ann.sign_in(ANN, PASSWORD).leads_to("/_auth/account");
    assert_eq!(site.db.value("SELECT count(*) FROM admin_sessions"), "100");
    sidecar.verify().cookie(&oldest_but_used).send().allows(ANN);
    sidecar.verify().cookie(&unused).send().refuses(401, "Unauthorized");
    site.session(ANN);
    assert_eq!(site.db.value("SELECT count(*) FROM admin_sessions"), "101");

    ann.account("end-other-sessions", &[]).leads_to("/_auth/account");
    assert_eq!((&*site.db.value("SELECT count(*) FROM admin_sessions"), ann.identity().as_deref()), ("1", Some(ANN)));
}

#[test]
fn a_page_records_a_use_that_comes_seconds_after_the_last() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    let earlier = site.db.value("SELECT strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '-5 seconds')");
    site.db.run(&format!(
        "UPDATE admin_auth_session_state SET last_used_at = '{earlier}'; UPDATE admin_sessions SET created_at = '{earlier}'"
    ));
    ann.get("/_auth/account").says(200, ANN);
    assert!(site.db.value("SELECT last_used_at FROM admin_auth_session_state") > earlier);
}

on_both!(the_page_makes_at_most_a_hundred_tokens);
fn the_page_makes_at_most_a_hundred_tokens(db: Db) {
    let site = site(db, KEY);
    let replicas = [site.serve(), site.serve()];
    let ann = Visitor::invited(&site, &replicas[0], ANN, "viewer");
    add_tokens(&site, 1, 98);
    let mut statuses = side_by_side(6, |turn| {
        ann.at(&replicas[turn % 2]).account("create-token", &[("name", &turn.to_string()), ("expires", "7d")]).status
    });
    statuses.sort();
    assert_eq!(statuses, [200, 200, 400, 400, 400, 400]);
    site.token(ANN, &[]);
    assert_eq!(site.db.value("SELECT count(*) FROM api_tokens"), "101");
}

on_both!(an_owner_searches_and_pages_through_a_hundred_thousand_people);
fn an_owner_searches_and_pages_through_a_hundred_thousand_people(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let ann = &mut Visitor::invited(&site, &sidecar, ANN, "owner");
    site.db.run(&format!(
        "{} INSERT INTO admin_users (email, name, role) SELECT 'p' || (1000000 + i) || '@example.com', 'N' || i, 10 FROM n",
        numbers(100_000)
    ));
    let listed = |page: &Reply| page.body.matches("/_auth/person?id=").count();
    let first = ann.get("/_auth/people");
    assert!(listed(&first) == 100 && first.body.contains("p1000099@"));
    next_page(ann, &first, "people").says(200, "p1000100@");
    let last = ann.get("/_auth/people?people_page=1001");
    assert!(listed(&last) == 1 && last.body.contains("p1100000@") && !last.body.contains("rel=\"next\""));

    let found = ann.get("/_auth/people?find=n999");
    assert_eq!((listed(&found), listed(&next_page(ann, &found, "people"))), (100, 11));
    assert_eq!(listed(&ann.get("/_auth/people?find=%25")), 0);
    for odd in ["0", "-1", "x", "4294967295", "99999999999999999999"] {
        assert_eq!(ann.get(&format!("/_auth/people?people_page={odd}")).status, 200);
    }
}

on_both!(very_many_sessions_and_tokens_are_paged_and_can_be_ended);
fn very_many_sessions_and_tokens_are_paged_and_can_be_ended(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let ann = &mut Visitor::invited(&site, &sidecar, ANN, "owner");
    let mut bob = Visitor::invited(&site, &sidecar, BOB, "viewer");
    add_sessions(&site, 2, 20_000);
    add_tokens(&site, 2, 20_000);
    let count = |table: &str| site.db.value(&format!("SELECT count(*) FROM {table} WHERE user_id = 2"));
    assert!(bob.get("/_auth/account").body.len() < 100_000);

    let page = ann.get("/_auth/person?id=2");
    page.says(200, "Signed in");
    next_page(ann, &page, "tokens").says(200, "Token 19950");
    let second = next_page(ann, &page, "sessions");
    let session = between(&second.body, "name=\"session_id\" value=\"", "\"");
    assert!(!page.body.contains(session));

    ann.manage("2", "end-sessions", &[]).says(400, "Select at least one");
    let own = digest(&ann.cookies["admin_session"]);
    ann.manage("2", "end-sessions", &[("session_id", session), ("session_id", &own), ("session_id", "s")])
        .leads_to("/_auth/person");
    ann.manage("2", "revoke-tokens", &[("token_id", "1"), ("token_id", "2")]).leads_to("/_auth/person");
    assert_eq!([count("admin_sessions"), count("api_tokens")], ["20000", "19998"]);

    ann.manage("2", "end-all-sessions", &[]).leads_to("/_auth/person");
    assert_eq!((bob.identity(), &*count("admin_sessions")), (None, "0"));
    ann.manage("2", "reset", &[]).says(200, "has been reset");
    assert_eq!(count("api_tokens"), "0");
    let trail = site.run("audit --user bob@example.com");
    assert!(trail.contains("20000 sessions") && trail.contains("19998 tokens"), "{trail}");
}
