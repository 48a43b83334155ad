//! `session`.

use std::time::Duration;

use super::{
    arguments::lifetime,
    opener::Opener,
    output::{Format, print, say, time},
};
use crate::{
    credential::short_id,
    error::{Result, bail},
    store::builtin::{Builtin, Removal},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a session and print its cookie's value, this once, on standard output
    Create {
        /// The user that it signs in
        email: String,
        /// How long it lasts, such as 12h [default: session.lifetime]
        #[arg(long, value_name = "DURATION", value_parser = lifetime, allow_hyphen_values = true)]
        expires: Option<Duration>,
    },
    /// List the live sessions
    List {
        /// Only this user's
        #[arg(long, value_name = "EMAIL")]
        user: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// End one session, all of a user's, or everybody's
    Revoke {
        /// Its id in `session list`, or a user's e-mail
        #[arg(allow_hyphen_values = true, required_unless_present_any = ["user", "all"], conflicts_with = "user")]
        id: Option<String>,
        /// End all of this user's
        #[arg(long, value_name = "EMAIL")]
        user: Option<String>,
        /// End everybody's sessions, pending sign-ins and invitation links, as is needed after a restore
        #[arg(long, conflicts_with_all = ["id", "user"])]
        all: bool,
    },
}

pub(super) async fn run(command: Command, open: &Opener<'_>) -> Result<()> {
    match command {
        Command::Create { email, expires } => {
            let (store, settings) = (open.store().await?, &open.config.session);
            let user = store.user(&email).await?.enabled()?;
            let mut account = store.account_as_operator(&user).await?;
            let cookie = account.create_session(expires.unwrap_or(settings.lifetime)).await?;
            account.commit().await?;
            say!("made a session for {}; send it as the cookie {}", user.email, settings.cookie_name);
            print(cookie.expose())
        }
        Command::List { user, format } => {
            let (store, user) = open.for_list(user.as_deref()).await?;
            let sessions =
                store.sessions(user.as_ref(), open.config.session.idle_timeout).await?.into_iter().map(|session| {
                    let id = if format.json { session.id } else { short_id(&session.id) };
                    let (created, expires) = (time(session.created_at), time(session.expires_at));
                    [id.into(), session.email.into(), created, expires, session.device.address.into()]
                });
            format.print(["id", "email", "created_at", "expires_at", "address"], sessions)
        }
        Command::Revoke { all: true, .. } => {
            let mut transaction = open.store().await?.begin_as_operator().await?;
            let count = transaction.end_everybodys_sessions().await?;
            transaction.commit().await?;
            open.wait_for_replicas().await;
            say!("ended all sessions ({count}), pending sign-ins and invitation links; tokens stay");
            Ok(())
        }
        Command::Revoke { id, user, all: false } => {
            let store = open.store().await?;
            let count = match (user, id) {
                (Some(email), _) => end_all_of(store, &email).await?,
                (None, Some(email)) if email.contains('@') => end_all_of(store, &email).await?,
                (None, id) => end_one(store, &id.unwrap_or_default()).await?,
            };
            open.wait_for_replicas().await;
            say!("ended {count} session{}", if count == 1 { "" } else { "s" });
            Ok(())
        }
    }
}

async fn end_all_of(store: &Builtin, email: &str) -> Result<usize> {
    let mut account = store.account_as_operator(&store.user(email).await?).await?;
    let count = account.end_all_sessions().await?;
    account.commit().await?;
    Ok(count)
}

/// By its id, or the start of it.
async fn end_one(store: &Builtin, id: &str) -> Result<usize> {
    const NOT_FOUND: &str = "there is no such session: give an id from `admin-auth session list`, not a cookie";
    if id.len() < 6 {
        bail!("give at least six characters of the session's id");
    }
    let matches = store.find_sessions(id).await?;
    let session = match matches.as_slice() {
        [] => bail!("{NOT_FOUND}"),
        [session] => session,
        several => bail!("the ids of {} sessions start like that: give more of the id", several.len()),
    };
    let mut account = store.account_as_operator(&session.user).await?;
    if let Removal::NotFound = account.end_session(&session.id).await? {
        bail!("{NOT_FOUND}");
    }
    account.commit().await?;
    Ok(1)
}
