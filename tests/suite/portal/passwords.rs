//! What may be a password, and how it is compared and stored.

use argon2::{Algorithm, Argon2, Params, PasswordHasher, Version};

use super::*;

const DECOMPOSED: &str = "a long enough pa\u{308}ssword";

#[test]
fn a_common_password_is_refused_with_the_reason() {
    let site = site(Db::Sqlite, "title = 'Quorvex Zylbrand'");
    let (link, sidecar) = (site.run("user invite ann@example.com --role viewer"), site.serve());
    let mut ann = Visitor::new(&sidecar);
    for (password, reason) in [
        ("password1234", "common"),
        ("qwertyuiopasdf", "Choose another"),
        ("aaaaaaaaaaaa", "Repeats"),
        ("Quorvex Zylbrand", "site"),
        ("quorvexzylbrand1", "site"),
        ("ANN@example.com", "e-mail"),
    ] {
        let reply = ann.accept(&link, password);
        assert!(between(&reply.body, "id=\"_new_password_error\"", "</p>").contains(reason), "{password}: {reply:?}");
    }
    ann.accept(&link, "İstanbul ǅ 雪の朝に ẞ 🔑 1987").leads_to("/_auth/account");
    let weak = [("new_password", "password1234"), ("confirm_password", "password1234")];
    ann.account("change-password", &weak).says(400, "common");
}

on_both!(a_password_is_the_same_in_either_unicode_form_and_old_hashes_are_upgraded);
fn a_password_is_the_same_in_either_unicode_form_and_old_hashes_are_upgraded(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let mut ann = Visitor::invited(&site, &sidecar, ANN, "viewer");
    Visitor::new(&sidecar).sign_in(ANN, DECOMPOSED).leads_to("/_auth/account");

    for (set_as, memory, passes) in [(DECOMPOSED, 19 * 1024, 2), (PASSWORD, 4096, 1)] {
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(memory, passes, 1, None).unwrap());
        let old = argon2.hash_password(set_as.as_bytes()).unwrap().to_string();
        site.db.run(&format!("UPDATE admin_auth_logins SET password_hash = '{old}'"));
        let statuses = side_by_side(2, |_| Visitor::new(&sidecar).sign_in(ANN, PASSWORD).header("location"));
        assert_eq!(statuses, ["/_auth/account"; 2]);
        let new = site.db.value("SELECT password_hash FROM admin_auth_logins");
        assert!(new != old && new.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"), "{new}");
        assert_eq!(ann.identity().as_deref(), Some(ANN));
        ann.sign_in(ANN, DECOMPOSED).leads_to("/_auth/account");
    }
}

#[test]
fn a_recovery_code_has_more_than_128_bits() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (_, codes) = Visitor::invited(&site, &sidecar, ANN, "viewer").turn_on_second_factor();
    assert!(codes.iter().all(|code| code.replace('-', "").len() * 5 > 128), "{codes:?}");
}
