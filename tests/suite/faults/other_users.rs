//! SQLite files that belong to another user. Only root can act as other users, so these tests need it.

use std::{
    fs::Permissions,
    io::Write,
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::Path,
    process::Command,
};

use crate::harness::{sample::*, *};

const APP: u32 = 61_001;
const SIDECAR: u32 = 61_002;
const GROUP: u32 = 61_000;

fn is_root() -> bool {
    let is_root = rustix::process::geteuid().is_root();
    if !is_root {
        // Not `eprintln`, which the test runner would hide.
        let note = format!("left out, as it needs root: {}\n", std::thread::current().name().unwrap_or_default());
        std::io::stderr().write_all(note.as_bytes()).unwrap();
    }
    is_root
}

fn set(path: &Path, owner: u32, mode: u32) {
    chown(path, Some(owner), Some(GROUP)).unwrap();
    std::fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// The binary as this user, from a place that they can reach. Each user has a group of their own number.
fn as_user(site: &Site, user: u32, line: &str) -> Command {
    let binary = site.path("admin-auth");
    if !binary.exists() {
        set(&site.path(""), 0, 0o755);
        set(&site.path("admin-auth.toml"), 0, 0o644);
        // By another process, since a file that we had open for writing could not be run at once.
        let link_or_copy = r#"ln "$0" "$1" 2>/dev/null || cp "$0" "$1""#;
        assert!(Command::new("sh").args(["-c", link_or_copy, BINARY]).arg(&binary).status().unwrap().success());
    }
    let (template, mut command) = (site.command(&[]), Command::new(binary));
    command.env_clear().envs(template.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command.args(line.split(' ')).current_dir(site.path("")).uid(user).gid(user);
    command
}

#[track_caller]
fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// The app is another admin-auth, with a store in WAL mode that it closes after each command.
fn app_and_reader(keys: &str) -> (Site, Site) {
    let app = site(Db::Sqlite, "database.max_staleness = '0s'");
    set(app.db.file().parent().unwrap(), APP, 0o777);
    set(&app.db.file(), APP, 0o644);
    let config = format!(
        "database.max_staleness = '0s'\n[[sources]]\nname = 'app'\ndatabase = '{}'\nheader = 'X-Key'\nhash = 'none'\n\
         query = 'SELECT id, email, role, disabled FROM admin_users WHERE email = $1'\n{keys}",
        app.db.url
    );
    (app, Site::new(Db::Sqlite, &config).unset("ADMIN_AUTH_DATABASE_URL"))
}

fn has_file_of_the_sidecar(app: &Site) -> bool {
    let mut files = app.db.file().parent().unwrap().read_dir().unwrap();
    files.any(|file| file.unwrap().metadata().is_ok_and(|file| file.uid() == SIDECAR))
}

#[test]
fn reading_an_apps_file_leaves_nothing_that_stops_its_writes() {
    if !is_root() {
        return;
    }
    for folder_mode in [0o777, 0o755] {
        let (app, reader) = app_and_reader("");
        set(app.db.file().parent().unwrap(), APP, folder_mode);
        succeeds(&mut as_user(&reader, SIDECAR, "check"));
        let sidecar = Sidecar::start(&mut as_user(&reader, SIDECAR, "serve"));
        let ask = || sidecar.verify().header("X-Key", ANN).send().status;
        let follows_the_apps_writes = || {
            for (command, status) in [("disable", 401), ("enable", 200)] {
                succeeds(&mut as_user(&app, APP, &format!("user {command} {ANN}")));
                assert_eq!(ask(), status, "{}", sidecar.log());
                assert!(!has_file_of_the_sidecar(&app));
            }
        };
        assert_eq!((ask(), sidecar.get("/readyz").send().status), (200, 200));
        follows_the_apps_writes();

        let app_server = Sidecar::start(&mut as_user(&app, APP, "serve"));
        follows_the_apps_writes();
        app_server.signal("TERM");
        app_server.wait_for_exit();
        follows_the_apps_writes();
    }
}

#[test]
fn an_app_that_closes_its_file_after_every_write_is_never_disturbed() {
    if !is_root() {
        return;
    }
    let (app, reader) = app_and_reader("");
    std::thread::scope(|scope| {
        let writes = scope.spawn(|| {
            for number in 0..60 {
                succeeds(&mut as_user(&app, APP, &format!("user add user{number}@example.com --role viewer")));
            }
        });
        while !writes.is_finished() {
            succeeds(&mut as_user(&reader, SIDECAR, "check"));
            assert!(!has_file_of_the_sidecar(&app));
        }
    });
}

#[test]
fn a_switch_to_wal_mode_under_our_connection_leaves_nothing_either() {
    if !is_root() {
        return;
    }
    let (app, reader) = app_and_reader("");
    app.db.run("PRAGMA journal_mode = DELETE");
    let sidecar = Sidecar::start(&mut as_user(&reader, SIDECAR, "serve"));
    sidecar.verify().header("X-Key", ANN).send().allows(ANN);
    succeeds(&mut as_user(&app, APP, "user disable ann@example.com"));
    assert_eq!(sidecar.verify().header("X-Key", ANN).send().status, 401);
    assert!(!has_file_of_the_sidecar(&app));
    succeeds(&mut as_user(&app, APP, "user enable ann@example.com"));
}

#[test]
fn touch_waits_until_the_app_has_its_file_open() {
    if !is_root() {
        return;
    }
    let (app, reader) = app_and_reader("touch = \"UPDATE admin_users SET name = 'touched' WHERE email = $1\"");
    set(&app.db.file(), APP, 0o660);
    let sidecar = Sidecar::start(as_user(&reader, SIDECAR, "serve").gid(GROUP));
    sidecar.verify().header("X-Key", ANN).send().allows(ANN);
    assert!(sidecar.wait_for_log("cannot record last use").contains(&format!("run admin-auth as {APP}")));
    assert!(!has_file_of_the_sidecar(&app));

    let _app_server = Sidecar::start(as_user(&app, APP, "serve").gid(GROUP));
    wait_until("the touch", || app.db.value("SELECT name FROM admin_users WHERE id = 1") == "touched");
    succeeds(&mut as_user(&app, APP, "user disable ann@example.com"));
}

#[test]
fn log_files_that_an_earlier_version_left_are_named_with_the_fix() {
    if !is_root() {
        return;
    }
    let (app, reader) = app_and_reader("");
    for ending in ["db-wal", "db-shm"] {
        std::fs::write(app.db.file().with_extension(ending), "").unwrap();
        set(&app.db.file().with_extension(ending), SIDECAR, 0o644);
    }
    let warnings = succeeds(&mut as_user(&reader, SIDECAR, "check"));
    assert!(warnings.contains(&format!("sudo chown {APP} {}-wal", app.db.file().display())), "{warnings}");
}

#[test]
fn a_file_that_sudo_left_is_named_with_its_owner_and_the_fix() {
    if !is_root() {
        return;
    }
    for (name, mode, command) in [
        ("test.db", 0o600, "serve"),
        ("test.db", 0o600, "check"),
        ("test.db", 0o644, "user disable ann@example.com"),
        ("test.db-wal", 0o600, "serve"),
        ("test.db-shm", 0o600, "user disable ann@example.com"),
        ("admin-auth.key", 0o600, "serve"),
        ("", 0o755, "serve"),
        ("", 0o700, "user disable ann@example.com"),
    ] {
        let site = site(Db::Sqlite, "[sign_in]");
        let folder = site.db.file().parent().unwrap().to_owned();
        set(&folder, SIDECAR, 0o700);
        set(&site.db.file(), SIDECAR, 0o600);
        let path: std::path::PathBuf = folder.join(name).components().collect();
        if !path.exists() {
            std::fs::write(&path, "").unwrap();
        }
        set(&path, 0, mode);

        let process = Process::start(&mut as_user(&site, SIDECAR, command));
        assert!(!process.wait_for_exit().success());
        let (message, path) = (process.log(), path.display());
        assert!(message.contains(&format!("{path} belongs to root")), "{command}: {message}");
        assert!(message.contains("sudo chown") && message.contains(&format!("{SIDECAR} {path}`")), "{message}");
    }
}
