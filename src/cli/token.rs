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
        limits::parse_host,
        pattern::HostPattern,
        permissions::{Permissions, WILDCARD, check_name},
        role,
    },
    store::builtin::{Builtin, CreatedToken, NewToken, Removal, UserRow},
    time::show_lifetime,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a token and print it, this once, on standard output
    Create(Create),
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

#[derive(clap::Args)]
pub(super) struct Create {
    /// The user that it acts as
    email: String,
    /// A permission that it may use, or `admin` for all that the user holds; repeat it for more
    #[arg(long = "scope", value_name = "SCOPE", value_parser = scope, value_delimiter = ',')]
    scopes: Vec<String>,
    /// What it is for
    #[arg(long)]
    name: Option<String>,
    /// How long it lasts, such as 30d [default: token.max_lifetime, or for ever]
    #[arg(long, value_name = "DURATION", value_parser = lifetime, allow_hyphen_values = true)]
    expires: Option<Duration>,
    /// Limit it to this host, such as app.example.com or *.example.com, on any port; repeat it for more
    #[arg(long = "host", value_name = "PATTERN", value_parser = parse_host, value_delimiter = ',')]
    hosts: Vec<HostPattern>,
    /// Limit it to GET, HEAD, OPTIONS, PROPFIND and REPORT, with no WebSockets
    #[arg(long)]
    read_only: bool,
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
        Command::Create(arguments) => create(open, arguments).await,
        Command::List { user, format } => list(open, user.as_deref(), &format).await,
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

async fn list(open: &Opener<'_>, email: Option<&str>, format: &Format) -> Result<()> {
    let (store, user) = open.for_list(email).await?;
    let tokens = store.tokens(user.as_ref()).await?.into_iter().map(|token| {
        [
            token.id.into(),
            token.email.into(),
            token.name.into(),
            token.scopes.into(),
            time(token.created_at),
            time(token.expires_at),
            time(token.last_used_at),
            token.hosts.into(),
            token.read_only.into(),
        ]
    });
    let keys = ["id", "email", "name", "scopes", "created_at", "expires_at", "last_used_at", "hosts", "read_only"];
    format.print(keys, tokens)
}

async fn create(open: &Opener<'_>, arguments: Create) -> Result<()> {
    let settings = &open.config.token;
    let lifetime = arguments.expires.or(settings.max_lifetime);
    if let Some(longest) = settings.max_lifetime
        && lifetime > Some(longest)
    {
        bail!("token.max_lifetime is {}: give --expires no more than that, or leave it out", show_lifetime(longest));
    }
    let store = open.store().await?;
    let user = store.user(&arguments.email).await?.enabled()?;
    let scopes = checked_scopes(arguments.scopes, &user, &open.config.permissions)?;
    let new = NewToken {
        prefix: &settings.prefix,
        name: arguments.name.as_deref(),
        scopes: &scopes,
        expires_at: lifetime.map(|lifetime| SystemTime::now() + lifetime),
        hosts: &arguments.hosts,
        read_only: arguments.read_only,
    };
    let mut account = store.account_as_operator(&user).await?;
    let CreatedToken { id, secret } = account.create_token(&new).await?;
    account.commit().await?;

    let unscoped = if scopes.is_empty() { "; without --scope it holds no permission" } else { "" };
    say!("made token {id} for {}; it is shown this once{unscoped}", user.email);
    if let (None, Some(lifetime)) = (arguments.expires, lifetime) {
        say!("it expires in {} (token.max_lifetime)", show_lifetime(lifetime));
    }
    print(secret.expose())
}

/// Each scope once, unless one names a permission that the user lacks.
fn checked_scopes(asked: Vec<String>, user: &UserRow, permissions: &Permissions) -> Result<Vec<String>> {
    let mut scopes: Vec<String> = Vec::new();
    for scope in asked {
        if let Some(holders) = permissions.holders(&scope)
            && !holders.include(user.membership())
        {
            let (email, held) = (&user.email, role::show(user.role));
            let fix = if holders.groups.is_empty() { "raise the role" } else { "use `user set-groups`" };
            bail!("the scope {scope} needs {holders}, and {email} is {held}: drop it, or {fix}");
        }
        if !scopes.contains(&scope) {
            scopes.push(scope);
        }
    }
    for scope in scopes.iter().filter(|scope| *scope != WILDCARD && permissions.holders(scope).is_none()) {
        say!(
            "warning: {scope} is not in [permissions], so it grants nothing here; apps still see it in X-Token-Scopes"
        );
    }
    Ok(scopes)
}
