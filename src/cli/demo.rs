//! `serve --demo`.

use std::net::Ipv4Addr;

use super::{environment::env, output::print, serve::serve, user::add};
use crate::{
    config::{Config, DATABASE_VARIABLE, LISTEN_VARIABLE, Listen},
    error::{Context, Result, bail},
    portal::invite_link,
    store::builtin::{Builtin, Email, NewToken},
    time::DAY,
};

const CONFIG: &str = r#"
[server]
trusted_proxies = ["127.0.0.1"]

[permissions]
"posts:read" = "viewer"
"posts:write" = "editor"
"users:read" = "support"
"users:write" = "manager"

[sign_in]
"#;

pub(super) fn run() -> Result<()> {
    let folder =
        tempfile::Builder::new().prefix("admin-auth-demo-").tempdir().context("cannot make a temporary folder")?;
    let file = folder.path().join("demo.db");
    let url = format!("sqlite://{}", file.to_string_lossy().replace('%', "%25").replace('?', "%3F"));
    let config = || {
        let mut config = Config::from_toml(CONFIG, |name| match name {
            DATABASE_VARIABLE => Some(url.clone()),
            LISTEN_VARIABLE => env(name),
            _ => None,
        })?;
        match &mut config.server.listen {
            Listen::Tcp(address) if address.ip().is_loopback() => {}
            Listen::Tcp(address) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            Listen::Unix(_) => bail!("the demo listens on a loopback port: unset {LISTEN_VARIABLE}, or give it one"),
        }
        Ok(config)
    };
    serve(config, async |store, address| match store {
        Some(store) => show(store, &format!("http://{address}")).await,
        None => bail!("the demo has no store"),
    })
}

async fn show(store: &Builtin, site: &str) -> Result<()> {
    let mut owner = add(store, &Email::parse("owner@example.com")?, "Sample Owner", 50).await?;
    let link = invite_link(site, &owner.invite(DAY).await?);
    owner.commit().await?;

    let mut editor = add(store, &Email::parse("editor@example.com")?, "Sample Editor", 30).await?;
    let scopes = &["posts:read".into()];
    let new =
        NewToken { prefix: "sc_pat_", name: Some("demo"), scopes, expires_at: None, hosts: &[], read_only: false };
    let token = editor.create_token(&new).await?.secret;
    editor.commit().await?;

    let mut viewer = add(store, &Email::parse("viewer@example.com")?, "Sample Viewer", 10).await?;
    let cookie = viewer.create_session(DAY).await?;
    viewer.commit().await?;

    let (token, cookie) = (token.expose(), cookie.expose());
    print(format_args!(
        "# A demo on a throwaway database. Try these in another terminal; Ctrl-C ends it.\n\n\
         # 200: an editor's token, with the scope posts:read\n\
         curl -i -H 'Authorization: Bearer {token}' {site}/verify/posts:read\n\n\
         # 401: no credential\n\
         curl -i {site}/verify\n\n\
         # 403: the same token, beyond its scope\n\
         curl -i -H 'Authorization: Bearer {token}' {site}/verify/posts:write\n\n\
         # 200: a viewer's cookie\n\
         curl -i -H 'Cookie: admin_session={cookie}' {site}/verify\n\n\
         # 403: the same cookie, beyond its role\n\
         curl -i -H 'Cookie: admin_session={cookie}' {site}/verify/users:write\n\n\
         # In a browser, as the owner: sign-in, second factor, tokens and people\n\
         # {link}\n"
    ))
}
