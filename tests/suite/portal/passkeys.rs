//! Passkeys, over HTTP with an authenticator in software.

use serde_json::{Value, json};

use super::{authenticator::*, providers::fake::Fake, *};

const ACCOUNT: &str = "/_auth/account";
const SIGN_IN: &str = "/_auth/sign-in";

fn browser(sidecar: &Sidecar) -> Visitor {
    Visitor::new(sidecar).with("X-Forwarded-Host", "app.test")
}

/// A page's form token, and what it asks of a passkey.
#[track_caller]
fn asked_by(page: &Reply) -> (String, Value) {
    let options = between(&page.body, "data-options=\"", "\"").replace("&#34;", "\"");
    (between(&page.body, "name=\"csrf\" value=\"", "\"").into(), serde_json::from_str(&options).unwrap())
}

impl Visitor {
    /// Answers the page with a passkey, and sends these fields along.
    #[track_caller]
    fn answer(&mut self, page: &Reply, path: &str, key: &mut Authenticator, fields: &[(&str, &str)]) -> Reply {
        let (csrf, options) = asked_by(page);
        self.post(path, &[&[("csrf", &*csrf), ("passkey", &key.answer(&options))], fields].concat())
    }

    #[track_caller]
    fn with_passkey(&mut self, path: &str, key: &mut Authenticator, fields: &[(&str, &str)]) -> Reply {
        let page = self.get(path);
        self.answer(&page, path, key, fields)
    }

    #[track_caller]
    fn add_passkey(&mut self, key: &mut Authenticator) -> Reply {
        let page = self.account("add-passkey", &[]);
        self.answer(&page, ACCOUNT, key, &[("action", "store-passkey"), ("name", "<Laptop>")])
    }

    #[track_caller]
    fn accept_with_passkey(&mut self, link: &str, key: &mut Authenticator, code: &str) -> Reply {
        let page = self.get(&link[link.find("/_auth/").unwrap()..]);
        let token = link.split_once("token=").unwrap().1;
        self.answer(&page, "/_auth/invite", key, &[("action", "passkey"), ("token", token), ("code", code)])
    }
}

/// Ann's browser, and a passkey that she has beside her password.
fn ann_with_passkey(site: &Site, sidecar: &Sidecar) -> (Visitor, Authenticator) {
    let mut ann = Visitor::invited(site, sidecar, ANN, "owner").with("X-Forwarded-Host", "app.test");
    let mut key = Authenticator::new(-7);
    ann.add_passkey(&mut key).leads_to("/_auth/account?done=passkey-added");
    (ann, key)
}

on_both!(a_passkey_is_added_used_renamed_and_removed);
fn a_passkey_is_added_used_renamed_and_removed(db: Db) {
    let site = site(db, "");
    let (first, second) = (site.serve(), site.serve());
    let (mut ann, mut key) = ann_with_passkey(&site, &first);
    for mut key in [Authenticator::new(-8), Authenticator::new(-257)] {
        ann.add_passkey(&mut key).leads_to(ACCOUNT);
        browser(&second).with_passkey(SIGN_IN, &mut key, &[]).leads_to(ACCOUNT);
    }
    ann.add_passkey(&mut key.clone()).says(400, "added already");
    ann.get("/_auth/person?id=1").says(200, "&#60;Laptop&#62;");

    // One replica asks and the other hears the answer, which then works on neither.
    let mut visitor = browser(&first);
    let page = visitor.get(SIGN_IN);
    let mut answered = visitor.at(&second);
    answered.answer(&page, SIGN_IN, &mut key, &[("return_to", "/reports")]).leads_to("/reports");
    assert_eq!(answered.identity().as_deref(), Some(ANN));
    visitor.answer(&page, SIGN_IN, &mut key, &[]).says(401, "had expired");

    let id = key.id();
    ann.account("rename-passkey", &[("id", &id), ("name", "Phone")]).leads_to(ACCOUNT);
    ann.get(ACCOUNT).says(200, "<strong>Phone</strong>");
    ann.account("remove-passkey", &[("id", &id), ("password", "wrong")]).says(400, "not your password");
    ann.account("remove-passkey", &[("id", &id)]).leads_to(ACCOUNT);
    browser(&first).with_passkey(SIGN_IN, &mut key, &[]).says(401, "does not work here");

    site.run("user reset ann@example.com");
    assert_eq!(site.db.value("SELECT count(*) FROM admin_auth_passkeys"), "0");
}

#[test]
fn an_answer_with_any_fault_is_refused_and_the_log_names_it() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (mut ann, mut key) = ann_with_passkey(&site, &sidecar);
    key.sign_count = 5;
    browser(&sidecar).with_passkey(SIGN_IN, &mut key, &[]).leads_to(ACCOUNT);
    key.sign_count = 6;

    let (_, another_browsers) = asked_by(&browser(&sidecar).get(SIGN_IN));
    let saying = |client_data| Authenticator { client_data, ..key.clone() };
    let in_both_ceremonies = [
        (saying(json!({ "type": "payment.get" })), "another ceremony"),
        (saying(json!({ "origin": "http://sub.app.test" })), "another origin"),
        (saying(json!({ "origin": "https://app.test" })), "another origin"),
        (saying(json!({ "crossOrigin": true })), "frame"),
        (saying(json!({ "topOrigin": "http://other.test" })), "frame"),
        (saying(json!({ "challenge": "AAAA" })), "the challenge"),
        (saying(json!({ "challenge": another_browsers["challenge"] })), "the challenge"),
        (Authenticator { rp_id: "test", ..saying(json!({ "origin": "http://app.test" })) }, "another host"),
        (Authenticator { flags: VERIFIED, ..key.clone() }, "presence"),
        (Authenticator { flags: PRESENT | 0x10, ..key.clone() }, "malformed"),
        (Authenticator { flags: PRESENT | 0x80, ..key.clone() }, "malformed"),
    ];
    let at_sign_in = [
        (Authenticator { user_handle: "AAAA".into(), ..key.clone() }, "user handle"),
        (Authenticator { user_handle: Value::Null, ..key.clone() }, "user handle"),
        (Authenticator { private_key: Authenticator::new(-7).private_key, ..key.clone() }, "signature"),
        (Authenticator { sign_count: 5, ..key.clone() }, "counter"),
        (Authenticator { sign_count: 0, ..key.clone() }, "counter"),
        (Authenticator::new(-7), "unknown"),
    ];
    let mut refusals = 0;
    let mut expect = |reply: Reply, status, cause| {
        assert_eq!(reply.status, status, "{cause}");
        let line = wait_for(cause, || {
            sidecar.log().lines().filter(|line| line.contains("refused a passkey")).nth(refusals).map(String::from)
        });
        assert!(line.contains(cause), "{cause}: {line}");
        refusals += 1;
    };
    for (mut faulty, cause) in in_both_ceremonies.iter().chain(&at_sign_in).cloned() {
        let mut visitor = browser(&sidecar);
        expect(visitor.with_passkey(SIGN_IN, &mut faulty, &[]), 401, cause);
        assert_eq!(visitor.identity(), None);
    }
    for (faulty, cause) in in_both_ceremonies {
        expect(ann.add_passkey(&mut Authenticator { id: b"new".into(), ..faulty }), 400, cause);
    }
    expect(ann.add_passkey(&mut Authenticator::new(-36)), 400, "ES256");
    expect(browser(&sidecar).submit(SIGN_IN, &[("passkey", "{")]), 401, "malformed");
    let mut elsewhere = Visitor::new(&sidecar).with("X-Forwarded-Host", "other.test");
    let mut moved = Authenticator { rp_id: "other.test", ..key.clone() };
    expect(elsewhere.with_passkey(SIGN_IN, &mut moved, &[]), 401, "another host");

    browser(&sidecar).with_passkey(SIGN_IN, &mut key, &[]).leads_to(ACCOUNT);
    site.run("user disable ann@example.com");
    key.sign_count = 7;
    expect(browser(&sidecar).with_passkey(SIGN_IN, &mut key, &[]), 401, "unknown");
}

#[test]
fn a_session_alone_adds_no_passkey_and_only_ones_own_stands_for_the_password() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (mut ann, mut key) = ann_with_passkey(&site, &sidecar);
    ann.account("add-passkey", &[("password", "wrong")]).says(400, "not your password");
    let (csrf, mut options) = asked_by(&ann.get(ACCOUNT));
    options["user"] = json!({ "id": "AAAA" });
    let answer = Authenticator::new(-7).answer(&options);
    ann.post(ACCOUNT, &[("csrf", &csrf), ("action", "store-passkey"), ("passkey", &answer)]).says(400, "had expired");

    let mut bobs = Authenticator::new(-7);
    let link = site.run("user invite bob@example.com --role viewer");
    browser(&sidecar).accept_with_passkey(&link, &mut bobs, "").leads_to(ACCOUNT);
    let token = [("action", "create-token"), ("name", "report"), ("expires", "7d")];
    ann.with_passkey(ACCOUNT, &mut bobs, &token).says(400, "does not work here");
    ann.account("rename-passkey", &[("id", &bobs.id()), ("name", "Mine")]).says(400, "no such passkey");
    ann.with_passkey(ACCOUNT, &mut key, &token).says(200, "Copy your new token");

    let page = ann.get("/_auth/person?id=2");
    ann.answer(&page, "/_auth/person", &mut key, &[("action", "reset"), ("id", "2")]).says(200, "/_auth/invite");
    browser(&sidecar).with_passkey(SIGN_IN, &mut bobs, &[]).says(401, "does not work here");
}

#[test]
fn a_passkey_counts_as_both_factors_only_with_user_verification() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (mut ann, mut key) = ann_with_passkey(&site, &sidecar);
    let mut without_pin = Authenticator { flags: PRESENT, ..Authenticator::new(-8) };
    ann.add_passkey(&mut without_pin).leads_to(ACCOUNT);
    browser(&sidecar).with_passkey(SIGN_IN, &mut without_pin, &[]).leads_to(ACCOUNT);
    ann.account("set-second-factor", &[]);
    let (_, recovery_codes) = ann.enrol();

    browser(&sidecar).with_passkey(SIGN_IN, &mut key, &[]).leads_to(ACCOUNT);
    let mut unverified = Authenticator { flags: PRESENT, ..key.clone() };
    let mut given_a_pin = Authenticator { flags: PRESENT | VERIFIED, ..without_pin };
    for key in [&mut unverified, &mut given_a_pin] {
        let mut visitor = browser(&sidecar);
        visitor.with_passkey(SIGN_IN, key, &[]).leads_to("/_auth/code");
        assert_eq!(visitor.identity(), None);
    }

    site.db.run("UPDATE admin_auth_session_state SET second_factor_at = '2020-01-01T00:00:00Z'");
    ann.account("add-passkey", &[]).says(400, "needs a code");
    ann.with_passkey(ACCOUNT, &mut unverified, &[("action", "add-passkey")]).says(400, "needs a code");
    ann.with_passkey(ACCOUNT, &mut key, &[("action", "add-passkey")]).says(200, "Create passkey");

    // A link does not get round the authenticator.
    let (link, mut new) = (site.run("user invite ann@example.com"), Authenticator::new(-7));
    browser(&sidecar).accept_with_passkey(&link, &mut new, "").says(401, "code is wrong");
    browser(&sidecar).with_passkey(SIGN_IN, &mut new, &[]).says(401, "does not work here");
    browser(&sidecar).accept_with_passkey(&link, &mut new, &recovery_codes[0]).leads_to(ACCOUNT);
}

on_both!(an_owner_can_have_a_passkey_and_nothing_else);
fn an_owner_can_have_a_passkey_and_nothing_else(db: Db) {
    let site = site(db, "require_second_factor_from = 'owner'");
    let sidecar = site.serve();
    let (mut ann, mut key) = (browser(&sidecar), Authenticator::new(-7));
    let link = site.run("user invite ann@example.com --role owner");
    ann.accept_with_passkey(&link, &mut key, "").leads_to(ACCOUNT);
    browser(&sidecar).get(&link[link.find("/_auth/").unwrap()..]).says(410, "no longer works");
    ann.get("/_auth/people").says(200, "Passkey");
    let id = key.id();
    ann.with_passkey(ACCOUNT, &mut key, &[("action", "remove-passkey"), ("id", &id)]).says(400, "only way to sign in");

    // A password that she adds is one factor, and does not let its thief set up a second.
    let password = [("action", "change-password"), ("new_password", PASSWORD), ("confirm_password", PASSWORD)];
    ann.with_passkey(ACCOUNT, &mut key, &password).leads_to("/_auth/account?done=password");
    ann.get("/_auth/people").says(200, ANN);
    let mut thief = browser(&sidecar);
    thief.sign_in(ANN, PASSWORD).leads_to("/_auth/sign-in?done=use-passkey");
    assert_eq!((thief.identity(), thief.get("/_auth/second-factor").status), (None, 303));
}

#[test]
fn the_script_runs_by_its_hash_and_by_nothing_else() {
    use base64::{Engine, engine::general_purpose::STANDARD};
    use sha2::{Digest, Sha256};

    let site = site(Db::Sqlite, "");
    let page = browser(&site.serve()).get(SIGN_IN);
    let hash = STANDARD.encode(Sha256::digest(between(&page.body, "<script type=\"module\">", "</script>")));
    assert_eq!(between(&page.header("content-security-policy"), "script-src ", ";"), format!("'sha256-{hash}'"));
}

#[test]
fn with_passwords_off_a_passkey_is_enough_and_counts_as_a_way_to_sign_in() {
    let site = site(Db::Sqlite, "passwords = false");
    let sidecar = site.serve();
    let (mut ann, mut key) = (browser(&sidecar), Authenticator::new(-7));
    ann.accept_with_passkey(&site.run("user invite ann@example.com --role owner"), &mut key, "").leads_to(ACCOUNT);
    assert!(!ann.get(SIGN_IN).body.contains("type=\"password\""));
    browser(&sidecar).with_passkey(SIGN_IN, &mut key, &[]).leads_to(ACCOUNT);

    let link = site.run("user invite bob@example.com --role owner");
    let step_down = [("action", "set-role"), ("id", "1"), ("role", "10")];
    let page = ann.get("/_auth/person?id=1");
    ann.answer(&page, "/_auth/person", &mut key, &step_down).says(400, "last owner");
    browser(&sidecar).accept_with_passkey(&link, &mut Authenticator::new(-8), "").leads_to(ACCOUNT);
    let page = ann.get("/_auth/person?id=1");
    ann.answer(&page, "/_auth/person", &mut key, &step_down).leads_to(ACCOUNT);
}

#[test]
fn a_passkey_that_is_the_required_second_factor_cannot_be_got_round() {
    let site = site(Db::Sqlite, "");
    let (ann, mut key) = ann_with_passkey(&site, &site.serve());
    site.configure("[sign_in]\nrequire_second_factor_from = 'owner'");
    let sidecar = site.serve();
    let mut ann = ann.at(&sidecar);
    ann.account("set-second-factor", &[]).says(400, "Confirm with a passkey");
    let removal = [("action", "remove-passkey"), ("id", &key.id())];
    ann.with_passkey(ACCOUNT, &mut key, &removal).says(400, "needs two-factor authentication");
    let mut unverified = Authenticator { flags: PRESENT, ..key.clone() };
    browser(&sidecar).with_passkey(SIGN_IN, &mut unverified, &[]).leads_to("/_auth/sign-in?done=use-passkey");

    // An invitation is the way back in after it is lost.
    browser(&sidecar).accept(&site.run("user invite ann@example.com"), PASSWORD).leads_to("/_auth/second-factor");
}

on_both!(a_hundred_wrong_codes_remove_the_passkey_that_led_to_them);
fn a_hundred_wrong_codes_remove_the_passkey_that_led_to_them(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let (mut ann, mut kept) = ann_with_passkey(&site, &sidecar);
    let mut stolen = Authenticator { flags: PRESENT, ..Authenticator::new(-8) };
    ann.add_passkey(&mut stolen).leads_to(ACCOUNT);
    ann.turn_on_second_factor();

    let mut thief = browser(&sidecar);
    thief.with_passkey(SIGN_IN, &mut stolen, &[]).leads_to("/_auth/code");
    site.db.run("UPDATE admin_auth_logins SET wrong_codes = 99");
    thief.submit("/_auth/code", &[("code", "no-such-recovery-code")]).leads_to(SIGN_IN);
    thief.with_passkey(SIGN_IN, &mut stolen, &[]).says(401, "does not work here");
    browser(&sidecar).with_passkey(SIGN_IN, &mut kept, &[]).leads_to(ACCOUNT);
}

#[test]
fn a_name_is_one_short_line_and_a_user_has_twenty_passkeys_at_most() {
    let site = site(Db::Sqlite, "");
    let sidecar = site.serve();
    let (mut ann, mut key) = ann_with_passkey(&site, &sidecar);
    for name in ["two\nlines", &"x".repeat(101)] {
        ann.account("rename-passkey", &[("id", &key.id()), ("name", name)]).says(400, "one line");
    }
    let mut add = |ann: &mut Visitor| ann.with_passkey(ACCOUNT, &mut key, &[("action", "add-passkey")]);
    let store = |ann: &mut Visitor, page: &Reply| {
        ann.answer(page, ACCOUNT, &mut Authenticator::new(-8), &[("action", "store-passkey")])
    };
    let (used, kept_for_later) = (add(&mut ann), add(&mut ann));
    store(&mut ann, &used).leads_to(ACCOUNT);
    store(&mut ann, &used).says(400, "had expired");
    for _ in 2..20 {
        let page = add(&mut ann);
        store(&mut ann, &page).leads_to(ACCOUNT);
    }
    add(&mut ann).says(400, "20 passkeys");
    store(&mut ann, &kept_for_later).says(400, "20 passkeys");
}

#[test]
fn a_host_that_is_an_address_offers_no_passkey_and_runs_no_script() {
    let site = site(Db::Sqlite, "");
    let page = Visitor::new(&site.serve()).with("X-Forwarded-Host", "192.0.2.1").get(SIGN_IN);
    page.says(200, "Password");
    assert!(!page.body.contains("<script") && !page.body.contains("passkey"));
}

#[test]
fn a_passkey_keeps_match_by_email_out_and_lets_the_last_provider_be_unlinked() {
    let fake = Fake::start();
    let site = site(Db::Sqlite, &format!("passwords = false\n{}", fake.config("company", "match_by_email = true")));
    let sidecar = site.serve();
    let (mut ann, mut key) = (browser(&sidecar), Authenticator::new(-7));
    ann.accept_with_passkey(&site.run("user invite ann@example.com --role owner"), &mut key, "").leads_to(ACCOUNT);
    browser(&sidecar).through(&fake, "/_auth/providers/company").says(403, "not linked to a user here");

    let page = ann.with_passkey(ACCOUNT, &mut key, &[("action", "link-provider"), ("provider", "company")]);
    let url = between(&page.body, "id=\"leave\" href=\"", "\"").replace("&#38;", "&");
    ann.get(&fake.authorize(&url)).leads_to("/_auth/account?done=linked");
    let unlinked = ann.with_passkey(ACCOUNT, &mut key, &[("action", "unlink-provider"), ("issuer", &fake.issuer)]);
    unlinked.leads_to("/_auth/account?done=unlinked");
}
