//! The Postgres URLs that hosts and ORMs hand out.

use crate::harness::{sample::*, *};

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_url_from_a_host_works_and_what_has_no_effect_is_named() {
    let site = site(Db::Postgres, "");
    let query = "schema=public&connection_limit=5&pgbouncer=true&connect_timeout=10&channel_binding=prefer\
        &target_session_attrs=read-write&gssencmode=disable";
    let url = format!("{}?{query}", site.db.url);
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    let checked = site.cli(&["check"]);
    assert!(checked.success && checked.stderr.contains("removed: connection_limit, pgbouncer\n"), "{checked:?}");
    let sidecar = site.serve();
    sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
    sidecar.wait_for_log("connection_limit");
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn the_schema_that_a_url_names_holds_the_tables() {
    let site = Site::new(Db::Postgres, "");
    site.db.run("CREATE SCHEMA \"My App\"");
    let url = format!("{}?schema=My%20App", site.db.url);
    let site = site.env("ADMIN_AUTH_DATABASE_URL", &url);
    site.user(ANN, "viewer");
    site.serve().verify().bearer(&site.token(ANN, &[])).send().allows(ANN);
    assert_eq!(site.db.value("SELECT email FROM \"My App\".admin_users"), ANN);
}

#[test]
#[ignore = "needs Postgres: run scripts/test"]
fn a_url_may_name_a_user_and_a_socket_in_the_place_of_a_host() {
    let cluster = Cluster::start();
    let site = site_on(cluster.database(), "");
    cluster.shell(r#"echo "unix_socket_directories = '$PWD'" >>postgresql.conf"#, &[]);
    cluster.control("restart");
    let (folder, port) = (cluster.data.display(), cluster.port);
    let address = format!("127.0.0.1:{port}");
    for url in [
        format!("{}?host={folder}&port={port}", site.db.url.replace(&address, "")),
        format!("{}?host={folder}&sslmode=require", site.db.url.replace("127.0.0.1", "")),
    ] {
        let sidecar = serve_through(&site, &url);
        sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
        assert!(sidecar.log().contains(&format!("?host={folder}")) && !sidecar.log().contains(Cluster::PASSWORD));
    }
}

#[test]
fn connect_timeout_ends_the_wait_for_a_server_that_says_nothing() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://ann@{}/auth?connect_timeout=1", silent.local_addr().unwrap());
    let site = Site::new(Db::Sqlite, "").env("ADMIN_AUTH_DATABASE_URL", &url);
    assert!(site.fail("migrate").contains("connect_timeout"));
}

#[test]
fn a_protection_that_cannot_be_had_is_an_error_that_names_it() {
    let url = format!("postgres://ann:hush@127.0.0.1:{}/auth", free_port());
    for query in [
        "sslcrl=revoked.pem",
        "gssencmode=require",
        "require_auth=scram-sha-256",
        "ssl_min_protocol_version=TLSv1.3",
        "sslpassword=hush",
        "channel_binding=require&sslmode=disable",
    ] {
        let site = Site::new(Db::Sqlite, "").env("ADMIN_AUTH_DATABASE_URL", &format!("{url}?{query}"));
        let message = site.fail("check");
        assert!(message.contains(query.split('=').next().unwrap()) && !message.contains("hush"), "{message}");
    }
}
