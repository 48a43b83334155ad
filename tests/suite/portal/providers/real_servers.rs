//! Gitea and Glewlwyd, each with the user `ann` and a client for us.

use std::process::Command;

use base64::{Engine, engine::general_purpose::STANDARD};
use tempfile::TempDir;

use super::*;

pub const THEIR_PASSWORD: &str = "password-1";

pub struct RealProvider {
    /// Its keys for the config.
    pub registration: String,
    pub url: String,
    _process: Process,
    _folder: TempDir,
}

/// Its address, and the same as a URL for the browser.
fn choose_address() -> (u16, String, String) {
    let port = free_port();
    (port, format!("127.0.0.1:{port}"), format!("http://localhost:{port}"))
}

fn registration(issuer: &str, client_id: &str, secret: &str) -> String {
    format!("issuer = '{issuer}'\nclient_id = '{client_id}'\nclient_secret = '{secret}'")
}

#[track_caller]
fn send_json(request: Request, body: Value) -> Reply {
    let reply = request.header("Content-Type", "application/json").body(body.to_string()).send();
    assert!(matches!(reply.status, 200 | 201), "{body}: {reply:?}");
    reply
}

#[track_caller]
fn run(command: &mut Command) {
    assert!(Process::start(command).wait_for_exit().success());
}

impl RealProvider {
    /// Ann owns the organisation `acme`. `endpoint` is `SITE/_auth/providers/NAME`.
    pub fn gitea(endpoint: &str) -> Self {
        let (folder, (port, address, url)) = (tempfile::tempdir().unwrap(), choose_address());
        let settings = format!(
            "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true\n[database]\nDB_TYPE = sqlite3\n[security]\nINSTALL_LOCK = true\n\
             [server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = {port}\nROOT_URL = {url}/\nOFFLINE_MODE = true\n\
             DISABLE_SSH = true\n[cron.update_checker]\nENABLED = false\n"
        );
        std::fs::write(folder.path().join("app.ini"), settings).unwrap();
        let gitea = |arguments: &str| {
            let mut gitea = Command::new("gitea");
            gitea.env("HOME", folder.path()).arg("-w").arg(folder.path()).arg("-c").arg(folder.path().join("app.ini"));
            gitea.args(arguments.split(' '));
            gitea
        };
        run(&mut gitea("migrate"));
        let ann = format!("--username ann --email {ANN} --password {THEIR_PASSWORD} --must-change-password=false");
        run(&mut gitea(&format!("admin user create {ann}")));
        let process = start_server(&mut gitea("web"), &address);

        let basic = format!("Basic {}", STANDARD.encode(format!("ann:{THEIR_PASSWORD}")));
        let as_ann = |path| Request::new(&address, "POST", path).header("Authorization", &basic);
        send_json(as_ann("/api/v1/orgs"), json!({ "username": "acme" }));
        let client = json!({ "name": "admin-auth", "redirect_uris": [format!("{endpoint}/callback")], "confidential_client": true });
        let client = send_json(as_ann("/api/v1/user/applications/oauth2"), client).json();
        let [id, secret] = ["client_id", "client_secret"].map(|name| client[name].as_str().unwrap());
        Self { registration: registration(&url, id, secret), url, _process: process, _folder: folder }
    }

    /// It sends logout tokens.
    pub fn glewlwyd(endpoint: &str) -> Self {
        let (folder, (port, address, url)) = (tempfile::tempdir().unwrap(), choose_address());
        let package = std::env::var("ADMIN_AUTH_TEST_GLEWLWYD").expect("run scripts/test");
        let schema =
            std::fs::read_to_string(format!("{package}/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3"));
        let database = folder.path().join("glewlwyd.db");
        std::fs::write(&database, "").unwrap();
        Sql::connect(&format!("sqlite://{}", database.display())).run(&schema.unwrap());
        let (modules, pages) =
            (format!("{package}/usr/lib/glewlwyd"), project_file("tests/fixtures/providers/glewlwyd/"));
        let settings = format!(
            r#"port={port} bind_address="127.0.0.1" external_url="{url}" login_url="login.html" api_prefix="api"
            log_mode="console" cookie_secure=0 database={{type="sqlite3"; path={database:?};}}
            static_files_path={pages:?} static_files_mime_types=({{extension=".html" mime_type="text/html"}})
            hash_algorithm="SHA512" admin_scope="g_admin" profile_scope="g_profile" session_key="glewlwyd"
            user_module_path="{modules}/user" client_module_path="{modules}/client" plugin_module_path="{modules}/plugin"
            user_auth_scheme_module_path="{modules}/scheme" user_middleware_module_path={:?}
            "#,
            folder.path()
        );
        std::fs::write(folder.path().join("glewlwyd.conf"), settings).unwrap();
        let libraries = format!("{package}/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
        let mut command = Command::new(format!("{package}/usr/bin/glewlwyd"));
        command.args(["-c", "glewlwyd.conf"]).current_dir(folder.path()).env_clear().env("LD_LIBRARY_PATH", libraries);
        let process = start_server(&mut command, &address);

        let pem = |file: &str, arguments: &str| {
            run(Command::new("openssl").args(arguments.split(' ')).current_dir(folder.path()));
            std::fs::read_to_string(folder.path().join(file)).unwrap()
        };
        let (key, public) = (pem("key", "genrsa -out key 2048"), pem("public", "rsa -in key -pubout -out public"));
        let post = |path: &str| Request::new(&address, "POST", &format!("/api/{path}/"));
        let admin =
            send_json(post("auth"), json!({ "username": "admin", "password": "password" })).header("set-cookie");
        let add = |path, body| send_json(post(path).header("Cookie", admin.split(';').next().unwrap()), body);
        let issuer = format!("{url}/api/oidc");
        let parameters = json!({
            "iss": issuer, "jwt-type": "rsa", "jwt-key-size": "256", "key": key, "cert": public,
            "access-token-duration": 3600, "auth-type-code-enabled": true, "pkce-allowed": true, "email-claim": "mandatory",
            "session-management-allowed": true, "session-cookie-name": "sid", "session-cookie-expiration": 3600,
            "back-channel-logout-allowed": true,
        });
        add("mod/plugin", json!({ "module": "oidc", "name": "oidc", "parameters": parameters }));
        let client = json!({
            "client_id": "admin-auth", "confidential": true, "password": "secret", "authorization_type": ["code"],
            "redirect_uri": [format!("{endpoint}/callback")], "token_endpoint_auth_method": ["client_secret_basic"],
            "backchannel_logout_uri": format!("{endpoint}/logout"),
        });
        add("client", client);
        add("user", json!({ "username": "ann", "password": THEIR_PASSWORD, "email": ANN, "scope": ["openid"] }));
        let registration = registration(&issuer, "admin-auth", "secret");
        Self { registration, url, _process: process, _folder: folder }
    }
}
