use super::*;

/// What keeps Gitea in its folder and off the network. The first line belongs to no section.
const TEST_SETTINGS: &str = "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
[server]\nOFFLINE_MODE = true\nDISABLE_SSH = true
[database]\nDB_TYPE = sqlite3
[security]\nINSTALL_LOCK = true
[cron.update_checker]\nENABLED = false
[repository]\nENABLE_PUSH_CREATE_USER = true
";

#[test]
#[ignore = "needs Gitea, git and nginx: run scripts/test"]
fn gitea_signs_a_person_in_and_git_pushes_and_clones_with_a_token() {
    let setup = Setup::start("gitea", ProxyKind::Nginx);
    setup.write("app.ini", &format!("{TEST_SETTINGS}{}", setup.guide.blocks("ini")[0]));
    let mut gitea = setup.program("gitea");
    gitea.arg("--work-path").arg(setup.site.path("")).arg("--config").arg(setup.site.path("app.ini"));
    let _gitea = setup.start_app(gitea.arg("web"));

    let cookie = setup.site.session(ANN);
    let page = setup.proxy.get("/user/settings").cookie(&cookie).send();
    assert!(page.status == 200 && page.body.contains("value=\"ann\""), "{page:?}");
    let user = setup.proxy.get("/api/v1/user").cookie(&cookie).send().json();
    assert_eq!([&user["login"], &user["email"], &user["full_name"]], ["ann", ANN, "Ann"]);

    let git = |arguments: &[&str]| {
        let mut git = setup.program("git");
        git.args(["-c", "user.name=Ann", "-c", "user.email=ann@example.com"]).args(arguments);
        git
    };
    let repository = |token: &str| format!("{}/ann/notes.git", setup.url_with(token));
    let token = setup.token("");
    succeeds(&mut git(&["init", "--initial-branch=main", "notes"]));
    setup.write("notes/plan.txt", "first");
    succeeds(&mut git(&["-C", "notes", "add", "."]));
    succeeds(&mut git(&["-C", "notes", "commit", "-m", "Add the plan"]));
    succeeds(&mut git(&["-C", "notes", "push", &repository(&token), "main"]));
    succeeds(&mut git(&["clone", "--branch=main", &repository(&token), "copy"]));
    assert_eq!(std::fs::read_to_string(setup.site.path("copy/plan.txt")).unwrap(), "first");

    fails_with(&mut git(&["clone", &repository("sc_pat_unknown"), "refused"]), "Authentication failed");
    let for_another_host = setup.site.run("token create ann@example.com --host wiki.example.com");
    fails_with(&mut git(&["clone", &repository(&for_another_host), "refused"]), "403");

    // The repository is private, and Gitea takes Bob for himself even when he names Ann.
    setup.site.run("user add bob@example.com --role editor --username bob");
    let as_bob = setup.proxy.get("/ann/notes").cookie(&setup.site.session("bob@example.com"));
    assert_eq!(as_bob.send().status, 404);
    assert!(matches!(as_bob.header("X-WebAuth-User", "ann").send().status, 403 | 404));
}
