//! `token`.

use std::time::{Duration, SystemTime};

use super::{
    arguments::lifetime,
    opener::Opener,
    output::{Format, print, say, time},
};
use crate::{
    error::{Result, bail},
    policy::{
        permissions::{WILDCARD, check_name},
        role,
    },
    store::builtin::{Builtin, CreatedToken, NewToken, Removal},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a token and print it, this once, on standard output
    Create {
        /// The user that it acts as
        email: String,
        /// A permission that it may use, or `admin` for all that the role reaches; repeat it for more
        #[arg(long = "scope", value_name = "SCOPE", value_parser = scope, value_delimiter = ',')]
        scopes: Vec<String>,
        /// What it is for
        #[arg(long)]
        name: Option<String>,
        /// How long it lasts, such as 30d [default: for ever]
        #[arg(long, value_name = "DURATION", value_parser = lifetime, allow_hyphen_values = true)]
        expires: Option<Duration>,
    },
    /// List the tokens
    List {
        /// Only this user's
        #[arg(long, value_name = "EMAIL")]
        user: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Revoke a token
    Revoke {
        /// Its id in `token list`
        #[arg(value_parser = id)]
        id: i64,
    },
}

pub(super) fn scope(text: &str) -> Result<String> {
    check_name(text.trim()).map(|()| text.trim().into())
}

/// The error does not repeat the text, which may well be the token itself.
fn id(text: &str) -> Result<i64, &'static str> {
    text.trim().parse().map_err(|_| "a token's id is a number: see `token list`, or find it with `try-credential`")
}

pub(super) async fn run(command: Command, open: &Opener<'_>) -> Result<()> {
    match command {
        Command::Create { email, scopes, name, expires } => {
            create(open, &email, scopes, name.as_deref(), expires).await
        }
        Command::List { user, format } => {
            let (store, user) = open.for_list(user.as_deref()).await?;
            let tokens = store.tokens(user.as_ref()).await?.into_iter().map(|token| {
                let (created, expires, used) =
                    (time(token.created_at), time(token.expires_at), time(token.last_used_at));
                [token.id.into(), token.email.into(), token.name.into(), token.scopes.into(), created, expires, used]
            });
            format.print(["id", "email", "name", "scopes", "created_at", "expires_at", "last_used_at"], tokens)
        }
        Command::Revoke { id } => {
            if let Removal::NotFound = revoke(open.store().await?, id).await? {
                bail!("there is no token {id}: see `admin-auth token list`");
            }
            open.wait_for_replicas().await;
            say!("revoked token {id}");
            Ok(())
        }
    }
}

async fn revoke(store: &Builtin, id: i64) -> Result<Removal> {
    let Some(user) = store.user_of_token(id).await? else { return Ok(Removal::NotFound) };
    let mut account = store.account_as_operator(&user).await?;
    let removal = account.revoke_token(id).await?;
    account.commit().await?;
    Ok(removal)
}

async fn create(
    open: &Opener<'_>,
    email: &str,
    asked: Vec<String>,
    name: Option<&str>,
    lifetime: Option<Duration>,
) -> Result<()> {
    let (store, permissions) = (open.store().await?, &open.config.permissions);
    let user = store.user(email).await?.enabled()?;
    let mut scopes: Vec<String> = Vec::new();
    for scope in asked {
        match permissions.lowest_role(&scope) {
            Some(lowest) if lowest > user.role => {
                let (needed, held) = (role::show(lowest), role::show(user.role));
                bail!("the scope {scope} needs the role {needed}, and {email} is {held}: drop it, or raise the role");
            }
            _ if scopes.contains(&scope) => {}
            _ => scopes.push(scope),
        }
    }
    for scope in scopes.iter().filter(|scope| *scope != WILDCARD && permissions.lowest_role(scope).is_none()) {
        say!(
            "warning: {scope} is not in [permissions], so it grants nothing here; apps still see it in X-Token-Scopes"
        );
    }
    let expires_at = lifetime.map(|lifetime| SystemTime::now() + lifetime);
    let new = NewToken { prefix: &open.config.token.prefix, name, scopes: &scopes, expires_at };
    let mut account = store.account_as_operator(&user).await?;
    let CreatedToken { id, secret } = account.create_token(&new).await?;
    account.commit().await?;
    let unscoped = if scopes.is_empty() { "; without --scope it holds no permission" } else { "" };
    say!("made token {id} for {}; it is shown this once{unscoped}", user.email);
    print(secret.expose())
}
