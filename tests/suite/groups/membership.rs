use super::*;

on_both!(a_group_gives_a_permission_to_cookies_and_tokens_until_it_is_taken_away);
fn a_group_gives_a_permission_to_cookies_and_tokens_until_it_is_taken_away(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let payroll = || sidecar.get("/verify/payroll:use");
    let explain = || site.run("explain GET / --user ann@example.com --permission payroll:use");
    assert!(site.fail("token create ann@example.com --scope payroll:use").contains("needs the group finance"));
    payroll().cookie(ANN_COOKIE).send().refuses(403, "Forbidden");
    assert!(explain().contains("403 Forbidden"));

    site.run("user set-groups ann@example.com ops finance ops");
    let token = site.token(ANN, &["payroll:use"]);
    for request in [payroll().cookie(ANN_COOKIE), payroll().bearer(&token)] {
        assert_eq!(request.send().allows(ANN).header("remote-groups"), "finance,ops");
    }
    payroll().bearer(BOB_TOKEN).send().refuses(403, "Forbidden");
    assert!(explain().contains("200 allow"));
    assert!(site.cli_with_input(&["try-credential"], &token).stdout.contains("finance, ops"));

    site.run("user set-groups ann@example.com");
    payroll().cookie(ANN_COOKIE).send().refuses(403, "Forbidden");
    payroll().bearer(&token).send().refuses(403, "Forbidden");
    let audit = list(&site, "audit --action user.set-groups");
    assert_eq!([&audit[0]["detail"], &audit[1]["detail"]], ["from [finance, ops] to []", "from [] to [finance, ops]"]);
}

on_both!(adding_and_inviting_take_a_user_name_and_groups);
fn adding_and_inviting_take_a_user_name_and_groups(db: Db) {
    let site = site(db, "");
    site.run("user add cy@example.com --role viewer --username Cy --group ops --group Büro");
    site.run("user invite di@example.com --role viewer --username di --group ops");
    site.run("user invite di@example.com --group finance");
    let users = list(&site, "user list");
    let profiles: Vec<_> = (0..4).map(|at| json!([users[at]["username"], users[at]["groups"]])).collect();
    let expected = json!([[null, []], [null, []], ["Cy", ["Büro", "ops"]], ["di", ["finance", "ops"]]]);
    assert_eq!(json!(profiles), expected);
    assert!(site.run("user list").contains("Büro,ops"));
}

on_both!(a_bad_group_changes_nothing);
fn a_bad_group_changes_nothing(db: Db) {
    let site = site(db, "");
    site.run("user set-groups ann@example.com ops");
    let commands = [
        ("user set-groups ann@example.com finance a,b", "comma"),
        ("user set-groups ann@example.com a\u{7}b", "not a group's name"),
        ("user set-groups nobody@example.com ops", "there is no user"),
        ("user add cy@example.com --role viewer --group a,b", "comma"),
        ("user invite cy@example.com --role viewer --group=", "not a group's name"),
    ];
    all_fail(&site, &commands);
}

on_both!(an_odd_name_that_an_app_wrote_stays_one_group);
fn an_odd_name_that_an_app_wrote_stays_one_group(db: Db) {
    let site = site(db, "");
    site.db.run("INSERT INTO admin_auth_groups VALUES (1, 'x,finance'), (1, '%66inance'), (1, 'Finance'), (1, '')");
    let sidecar = site.serve();
    sidecar.get("/verify/payroll:use").bearer(ANN_TOKEN).send().refuses(403, "Forbidden");
    assert_eq!(sidecar.verify().bearer(ANN_TOKEN).send().header("remote-groups"), "%2566inance,Finance,x%2Cfinance");
}
