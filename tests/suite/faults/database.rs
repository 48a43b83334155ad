//! Postgres down, hanging, locked or late.

use std::time::{Duration, Instant};

use crate::harness::{sample::*, *};

const RULES: &str = r#"
[[rules]]
path = "/open"
access = "public"

[[rules]]
access = "authenticated"
"#;

/// Everything that must hold while the database cannot be asked.
fn fails_closed(sidecar: &Sidecar) {
    let private = sidecar.check("GET", "/private");
    wait_until("the cached row to expire", || private.clone().cookie(ANN_COOKIE).send().status != 200);
    let asked =
        [private.clone().cookie(ANN_COOKIE), private.clone().cookie("unknown"), private.clone().bearer(ANN_TOKEN)];
    // More at once than there are connections to the database. A loaded machine gets further tries.
    wait_until("every 503 to come within 3 s", || {
        let start = Instant::now();
        std::thread::scope(|scope| {
            let unknown = (0..12).map(|number| private.clone().bearer(&format!("sc_pat_{number}")));
            for request in unknown.chain(asked.iter().cycle().take(9).cloned()) {
                scope.spawn(move || {
                    assert_eq!(request.send().refuses(503, "Service unavailable").headers.get("set-cookie"), None);
                });
            }
            scope.spawn(|| sidecar.get("/readyz").send().refuses(503, "Service unavailable").status);
            for open in [sidecar.check("GET", "/open"), sidecar.check("GET", "/open").cookie(ANN_COOKIE)] {
                scope.spawn(move || assert_eq!(open.send().allows("").headers.get("set-cookie"), None));
            }
        });
        start.elapsed() < Duration::from_secs(3)
    });
    private.send().refuses(401, "Unauthorized");
    assert_eq!(sidecar.get("/healthz").send().status, 200);
    assert!(metric(sidecar, "database_errors") > 0 && metric(sidecar, "decisions_total{outcome=\"error\"") > 0);
    sidecar.wait_for_log("not ready");
    assert!(!sidecar.log().contains(Cluster::PASSWORD));
}

fn works(sidecar: &Sidecar) {
    wait_until("readiness", || sidecar.get("/readyz").send().status == 200);
    sidecar.check("GET", "/private").cookie(ANN_COOKIE).send().allows(ANN);
    sidecar.check("GET", "/private").bearer("sc_pat_unknown").send().refuses(401, "Invalid API token");
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_database_that_is_down_gives_503_until_it_is_back() {
    let cluster = Cluster::start();
    let site = site_on(cluster.database(), RULES);
    let sidecar = site.serve();
    works(&sidecar);
    cluster.control("stop");
    fails_closed(&sidecar);
    let message = site.fail("user list");
    assert!(message.contains("cannot open postgres://test@127.0.0.1") && !message.contains(Cluster::PASSWORD));
    cluster.control("start");
    works(&sidecar);

    // Connections that a restart has broken cost no request.
    cluster.control("restart");
    sidecar.check("GET", "/private").bearer(BOB_TOKEN).send().allows(BOB);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_database_that_hangs_gives_503_until_it_is_back() {
    let site = site(Db::Postgres, RULES);
    let relay = Relay::to(&site.db.url);
    let sidecar = serve_through(&site, &relay.url);
    works(&sidecar);
    relay.hang();
    fails_closed(&sidecar);
    relay.restore();
    works(&sidecar);

    sidecar.check("GET", "/private").bearer(BOB_TOKEN).send().allows(BOB);
    relay.hang();
    sidecar.signal("TERM");
    assert!(sidecar.wait_for_exit().success());
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn look_ups_that_wait_for_a_lock_do_not_pile_up_in_postgres() {
    let site = site(Db::Postgres, "");
    let (sidecar, mut app) = (site.serve(), site.db.connect());
    app.run("BEGIN; LOCK admin_users");
    sidecar.verify().bearer(ANN_TOKEN).send().refuses(503, "Service unavailable");
    let waiting =
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    wait_until("Postgres to give up too", || site.db.value(waiting) == "0");
    app.run("COMMIT");
    sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn at_start_it_waits_for_the_database_but_not_for_ever() {
    let cluster = Cluster::start();
    let site = Site::on(cluster.database(), "[database]\nstartup_wait = '1s'");
    cluster.control("stop");
    let start = || Process::start(&mut site.command(&["serve"]));
    let impatient = start();
    assert!(!impatient.wait_for_exit().success());
    impatient.wait_for_log("error: cannot open postgres://");

    site.configure("[database]\nstartup_wait = '10m'");
    let (patient, stopped) = (start(), start());
    patient.wait_for_log("trying again for up to 10m");
    stopped.wait_for_log("trying again");
    stopped.signal("TERM");
    assert!(stopped.wait_for_exit().success());
    cluster.control("start");
    patient.wait_for_log("is listening on");
    assert!(!(impatient.log() + &patient.log()).contains(Cluster::PASSWORD));
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_wrong_password_ends_the_start_at_once_and_is_not_printed() {
    let site = Site::new(Db::Postgres, "[database]\nstartup_wait = '10m'");
    let url = site.db.url.replace(Cluster::PASSWORD, "wrong-secret");
    let message = site.env("ADMIN_AUTH_DATABASE_URL", &url).fail("serve");
    assert!(message.contains("password authentication failed") && !message.contains("wrong-secret"), "{message}");
}
