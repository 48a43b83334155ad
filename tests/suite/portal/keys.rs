//! The key that encrypts authenticator secrets: when it is gone, and when it is rotated.

use super::*;

fn give_code(site: &Site, sidecar: &Sidecar, email: &str, secret: &str) -> Reply {
    site.db.run("UPDATE admin_auth_logins SET totp_step = 0");
    let mut visitor = Visitor::new(sidecar);
    visitor.sign_in(email, PASSWORD).leads_to("/_auth/code");
    visitor.submit("/_auth/code", &[("code", &code(secret, 0))])
}

on_both!(a_missing_key_is_not_replaced_while_secrets_depend_on_it);
fn a_missing_key_is_not_replaced_while_secrets_depend_on_it(db: Db) {
    let site = site(db, "");
    let running = site.serve();
    let ann = &mut Visitor::invited(&site, &running, ANN, "viewer");
    let (secret, _) = ann.turn_on_second_factor();
    let file =
        if db == Db::Sqlite { site.db.file().with_file_name("admin-auth.key") } else { site.path("admin-auth.key") };
    let key = std::fs::read(&file).unwrap();
    std::fs::remove_file(&file).unwrap();

    running.signal("HUP");
    running.wait_for_log("reloaded the config");
    give_code(&site, &running, ANN, &secret).leads_to("/_auth/account");
    let started = site.serve();
    assert!(!file.exists() && [&running, &started].iter().all(|sidecar| sidecar.log().contains("is missing")));
    assert_eq!(ann.at(&started).identity().as_deref(), Some(ANN));
    give_code(&site, &started, ANN, &secret).says(503, "wrong key");

    std::fs::write(&file, key).unwrap();
    started.signal("HUP");
    started.wait_for_log("reloaded the config");
    give_code(&site, &started, ANN, &secret).leads_to("/_auth/account");
}

#[test]
fn a_key_file_that_is_moved_to_previous_keys_is_replaced() {
    let site = site(Db::Sqlite, "");
    let (secret, _) = Visitor::invited(&site, &site.serve(), ANN, "viewer").turn_on_second_factor();
    std::fs::rename(site.db.file().with_file_name("admin-auth.key"), site.path("old.key")).unwrap();
    for keys in ["previous_keys = [{ file = 'old.key' }]", ""] {
        site.configure(format!("[sign_in]\n{keys}"));
        give_code(&site, &site.serve(), ANN, &secret).leads_to("/_auth/account");
    }
}

on_both!(a_key_is_rotated_while_every_replica_takes_every_code);
fn a_key_is_rotated_while_every_replica_takes_every_code(db: Db) {
    let (old, new) = ("'the old key, which is long enough too'", "{ env = 'NEW_KEY' }");
    let site = site(db, &format!("key = {old}")).env("NEW_KEY", "the new key, which is long enough as well");
    let replicas = [site.serve(), site.serve()];
    let mut secrets = Vec::new();
    for (stage, keys) in [
        format!("key = {old}\nprevious_keys = [{new}]"),
        format!("key = {new}\nprevious_keys = [{old}]"),
        format!("key = {new}"),
    ]
    .iter()
    .enumerate()
    {
        site.configure(format!("[sign_in]\n{keys}"));
        for (reloaded, replica) in replicas.iter().enumerate() {
            replica.signal("HUP");
            wait_until("the reload", || replica.log().matches("reloaded the config").count() > stage);
            let email = format!("{stage}-{reloaded}@example.com");
            let (secret, _) = Visitor::invited(&site, &replicas[1], &email, "viewer").turn_on_second_factor();
            secrets.push((email, secret));
            for (turn, (email, secret)) in secrets.iter().enumerate() {
                give_code(&site, &replicas[turn % 2], email, secret).leads_to("/_auth/account");
            }
        }
    }
    assert!(replicas.iter().all(|replica| !replica.log().contains("ERROR")));
    site.configure("[sign_in]\nprevious_keys = ['short']");
    assert!(site.fail("check").contains("previous_keys"));
}
