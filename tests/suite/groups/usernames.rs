use super::*;

on_both!(apps_get_the_user_name_or_else_the_whole_address);
fn apps_get_the_user_name_or_else_the_whole_address(db: Db) {
    let site = site(db, "");
    let sidecar = site.serve();
    let known_as = || sidecar.verify().cookie(ANN_COOKIE).send().header("remote-user");
    assert_eq!(known_as(), ANN);
    for (argument, expected) in [("ann.lee", "ann.lee"), ("Ann.Lee", "Ann.Lee"), ("--clear", ANN)] {
        site.run(&format!("user set-username {ANN} {argument}"));
        assert_eq!(known_as(), expected);
    }
    assert_eq!(list(&site, "audit --action user.set-username")[1]["detail"], "from ann.lee to Ann.Lee");
    site.run(&format!("user set-username {BOB} ann.lee"));
}

on_both!(a_bad_or_taken_user_name_changes_nothing);
fn a_bad_or_taken_user_name_changes_nothing(db: Db) {
    let site = site(db, "");
    site.run("user set-username ann@example.com ann");
    site.db.run("INSERT INTO admin_users (email, role) VALUES ('root', 50)");
    let commands = [
        ("user set-username bob@example.com ANN", "taken by ann@example.com"),
        ("user set-username bob@example.com Root", "taken by root"),
        ("user add cy@example.com --role viewer --username Ann", "taken by"),
        ("user invite cy@example.com --role viewer --username Ann", "taken by"),
        ("user invite ann@example.com --username annie", "user set-username"),
        ("user set-username bob@example.com ann@example.com", "not a user name"),
        ("user set-username bob@example.com shop:1", "not a user name"),
        ("user set-username bob@example.com \u{212a}im", "not a user name"),
        ("user set-username bob@example.com ..", "not a user name"),
        ("user set-username bob@example.com ", "not a user name"),
    ];
    all_fail(&site, &commands);
}

on_both!(an_app_cannot_give_two_users_one_name);
fn an_app_cannot_give_two_users_one_name(db: Db) {
    let site = site(db, "");
    site.run("user set-username ann@example.com ann");
    let before = list(&site, "user list");
    for change in ["admin_auth_username = 'ANN'", "email = 'Ann'", "admin_auth_username = 'ann@example.com'"] {
        let error = site.db.connect().try_run(&format!("UPDATE admin_users SET {change} WHERE id = 2")).unwrap_err();
        assert!(error.to_string().contains("constraint"), "{error}");
    }
    assert_eq!(list(&site, "user list"), before);
}
