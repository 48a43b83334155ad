//! A Postgres URL protects at least as much as it does with `psql`.

use crate::harness::{sample::*, *};

const CERTIFICATES: &str = r#"
    new() { name=$1; shift; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
        -subj "/CN=$name" -keyout "$name.key" -out "$name.crt" "$@"; }
    leaf() { name=$1; ca=$2; shift 2; new "$name" -CA "$ca.crt" -CAkey "$ca.key" \
        -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE "$@"; }
"#;

/// A server for `localhost`, whose certificate is from `ca`. The authority `other` has signed nothing.
fn tls_site() -> (Cluster, Site) {
    let cluster = Cluster::start();
    let site = site_on(cluster.database(), "database.max_staleness = '0s'");
    reconfigure(&cluster, "new ca; new other; leaf server ca; echo 'ssl = on' >>postgresql.conf", "scram-sha-256");
    (cluster, site)
}

fn reconfigure(cluster: &Cluster, script: &str, method: &str) {
    let rest = r#"chown --reference=. server.key; echo "hostssl all all 127.0.0.1/32 $1" >pg_hba.conf"#;
    cluster.shell(&format!("{CERTIFICATES}\n{script}\n{rest}"), &[method]);
    cluster.control("restart");
}

/// What `user list` says if it fails, where the system trusts `system_ca`. Files are in the data folder.
fn refusal(cluster: &Cluster, url: &str, system_ca: &str) -> Option<String> {
    let mut command = std::process::Command::new(BINARY);
    command.args(["user", "list"]).current_dir(&cluster.data).env_clear().env("HOME", &cluster.data);
    let output = command.env("ADMIN_AUTH_DATABASE_URL", url).env("SSL_CERT_FILE", system_ca).output().unwrap();
    (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
}

#[track_caller]
fn assert_outcome(refusal: Option<String>, expected: Option<&str>, case: &str) {
    match (&refusal, expected) {
        (None, None) => {}
        (Some(message), Some(cause)) if message.contains(cause) && !message.contains(Cluster::PASSWORD) => {}
        _ => panic!("{case}: {refusal:?}, and not {expected:?}"),
    }
}

#[test]
#[ignore = "needs Postgres and openssl: run scripts/test"]
fn a_url_trusts_no_more_authorities_than_libpq_would() {
    let (cluster, site) = tls_site();
    let check = |host: &str, query: &str, system_ca: &str, expected: Option<&str>| {
        let url = format!("{}?{query}", site.db.url.replace("127.0.0.1", host));
        assert_outcome(refusal(&cluster, &url, system_ca), expected, &url);
    };
    let untrusted = Some("certificate");
    check("127.0.0.1", "sslmode=require", "other.crt", None);
    check("127.0.0.1", "sslmode=allow", "other.crt", None);
    for mode in ["require", "verify-ca", "verify-full"] {
        check("localhost", &format!("sslmode={mode}&sslrootcert=ca.crt"), "other.crt", None);
        check("localhost", &format!("sslmode={mode}&sslrootcert=other.crt"), "ca.crt", untrusted);
        check("localhost", &format!("sslmode={mode}&sslrootcert=gone.crt"), "ca.crt", Some("gone.crt"));
    }
    check("127.0.0.1", "sslmode=verify-ca&sslrootcert=ca.crt", "other.crt", None);
    check("localhost", "sslmode=verify-full&sslrootcert=ca.crt&hostaddr=127.0.0.1", "other.crt", None);
    check("127.0.0.1", "sslmode=verify-ca", "ca.crt", untrusted);
    check("localhost", "sslrootcert=system", "ca.crt", None);
    check("localhost", "sslrootcert=system", "other.crt", untrusted);
    check("127.0.0.1", "sslrootcert=system", "ca.crt", untrusted);
    check("localhost", "sslrootcert=system&sslmode=require", "ca.crt", Some("needs sslmode=verify-full"));
    check("localhost", "sslaccept=strict&sslcert=ca.crt", "other.crt", None);
    check("localhost", "sslaccept=strict", "other.crt", untrusted);

    cluster.shell("mkdir .postgresql; cp other.crt .postgresql/root.crt", &[]);
    check("localhost", "sslmode=require", "ca.crt", untrusted);

    reconfigure(&cluster, "new server", "scram-sha-256");
    check("localhost", "sslmode=require&sslrootcert=server.crt", "other.crt", None);
    check("localhost", "sslmode=require&sslrootcert=ca.crt", "server.crt", untrusted);
}

#[test]
#[ignore = "needs Postgres and openssl: run scripts/test"]
fn channel_binding_is_done_or_the_connection_is_refused() {
    let (cluster, site) = tls_site();
    let url = format!("{}?sslmode=require&channel_binding=require", site.db.url);
    let check = |url: &str, expected| assert_outcome(refusal(&cluster, url, "other.crt"), expected, url);
    serve_through(&site, &url).verify().bearer(ANN_TOKEN).send().allows(ANN);
    check(&url.replace(Cluster::PASSWORD, "wrong"), Some("password authentication failed"));
    check(&format!("{url}&sslrootcert=other.crt"), Some("certificate"));

    reconfigure(&cluster, "leaf server ca -sha384", "scram-sha-256");
    check(&url, None);
    for method in ["password", "trust"] {
        reconfigure(&cluster, "", method);
        check(&url, Some("channel_binding=require"));
    }
}

#[test]
#[ignore = "needs Postgres and openssl: run scripts/test"]
fn a_reload_sees_the_same_url_and_renewed_certificates_are_read() {
    let (cluster, site) = tls_site();
    let method = "scram-sha-256 clientcert=verify-ca";
    reconfigure(&cluster, "leaf client ca; echo \"ssl_ca_file = 'ca.crt'\" >>postgresql.conf", method);
    let data = cluster.data.display();
    let url = format!("{}?sslmode=require&sslcert={data}/client.crt&sslkey={data}/client.key", site.db.url);
    let sidecars = [serve_through(&site, &url), serve_through(&site, &format!("{url}&sslrootcert={data}/ca.crt"))];
    for sidecar in &sidecars {
        sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
    }

    reconfigure(&cluster, "new ca; leaf server ca; leaf client ca", method);
    for sidecar in &sidecars {
        sidecar.signal("HUP");
        sidecar.wait_for_log("reloaded the config");
        assert!(!sidecar.log().contains("has changed"), "{}", sidecar.log());
        sidecar.verify().bearer(BOB_TOKEN).send().allows(BOB);
    }
}
