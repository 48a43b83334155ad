//! `user`.

use super::{
    opener::Opener,
    output::{Format, print, say},
};
use crate::{
    config::{Listen, SignIn},
    error::{Result, bail},
    policy::role,
    portal::invite_link,
    store::builtin::{Actor, Email, UserChange},
    time::show_duration,
};

const ROLE_HELP: &str = "viewer (10), support (20), editor (30), manager (40), owner (50), or any number";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add a user
    Add {
        /// Their address; case is ignored when it is compared
        #[arg(value_parser = Email::parse)]
        email: Email,
        #[arg(long, value_parser = role::parse, allow_negative_numbers = true, help = ROLE_HELP)]
        role: i64,
        /// The name that apps receive in X-Admin-Name
        #[arg(long, default_value = "", hide_default_value = true)]
        name: String,
    },
    /// Print a single-use link that sets a first password, or resets a lost one
    Invite {
        /// The user
        #[arg(value_parser = Email::parse)]
        email: Email,
        /// Add the user first, with this role
        #[arg(long, value_parser = role::parse)]
        role: Option<i64>,
        /// The protected site, such as https://app.example.com [default: sign_in.invite_url]
        #[arg(long, value_name = "SITE", value_parser = SignIn::site_url)]
        url: Option<String>,
    },
    /// Remove a user's second factor and recovery codes, when they have lost both
    ResetSecondFactor(Named),
    /// List the users
    List(Format),
    /// Change a user's role
    SetRole {
        /// The user
        email: String,
        #[arg(value_parser = role::parse, allow_negative_numbers = true, help = ROLE_HELP)]
        role: i64,
    },
    /// Shut a user out, and keep their sessions and tokens for `enable`
    Disable(Named),
    /// Let a disabled user in again
    Enable(Named),
    /// Delete a user, with their sessions and tokens
    Remove(Named),
}

#[derive(clap::Args)]
pub(super) struct Named {
    /// The user
    email: String,
}

pub(super) async fn run(command: Command, open: &Opener<'_>) -> Result<()> {
    match command {
        Command::Add { email, role, name } => {
            let user = open.store_or_create().await?.add_user(&Actor::Operator, &email, &name, role).await?;
            open.wait_until_known().await;
            say!("added {} as {}", user.email, role::show(role));
            Ok(())
        }
        Command::Invite { email, role, url } => invite(open, &email, role, url).await,
        Command::ResetSecondFactor(Named { email }) => {
            let store = open.store().await?;
            if !store.remove_second_factor(&Actor::Operator, &store.user(&email).await?).await? {
                bail!("{email} has no second factor; to reset a password, use `admin-auth user invite`");
            }
            say!("removed the second factor of {email}");
            Ok(())
        }
        Command::List(format) => {
            let users = open.store_or_create().await?.users().await?.into_iter().map(|user| {
                let role = if format.json { user.role.into() } else { role::show(user.role).into() };
                [user.id.into(), user.email.into(), user.name.into(), role, user.disabled.into()]
            });
            format.print(["id", "email", "name", "role", "disabled"], users)
        }
        Command::SetRole { email, role } => change(open, &email, UserChange::Role(role), &role::show(role)).await,
        Command::Disable(Named { email }) => change(open, &email, UserChange::Disabled(true), "disabled").await,
        Command::Enable(Named { email }) => change(open, &email, UserChange::Disabled(false), "enabled").await,
        Command::Remove(Named { email }) => change(open, &email, UserChange::Remove, "removed").await,
    }
}

async fn invite(open: &Opener<'_>, email: &Email, role: Option<i64>, site: Option<String>) -> Result<()> {
    let Some(settings) = open.config.pages() else {
        bail!("the link would lead nowhere: put [sign_in], with no `url`, in the config to turn the pages on");
    };
    let store = if role.is_some() { open.store_or_create().await? } else { open.store().await? };
    let user = match (store.find_user(email.as_str()).await?, role) {
        (Some(user), Some(role)) if role != user.role => {
            bail!("{} is already {}: leave out --role, or use `user set-role`", user.email, role::show(user.role))
        }
        (Some(user), _) => user.enabled()?,
        (None, Some(role)) => store.add_user(&Actor::Operator, email, "", role).await?,
        (None, None) => bail!("there is no user {}: give --role to add them, or see `user list`", email.as_str()),
    };
    let ticket = store.invite(&Actor::Operator, &user, settings.invite_lifetime).await?;
    say!("send this link to {}; it works once, within {}", user.email, show_duration(settings.invite_lifetime));
    let site = site.or(settings.invite_url.clone()).unwrap_or_else(|| {
        say!("its path works on any protected site; name one with --url or sign_in.invite_url");
        match &open.config.server.listen {
            Listen::Tcp(address) if address.ip().is_unspecified() => format!("http://localhost:{}", address.port()),
            Listen::Tcp(address) => format!("http://{address}"),
            Listen::Unix(_) => "http://localhost".into(),
        }
    });
    print(invite_link(&site, &ticket))
}

async fn change(open: &Opener<'_>, email: &str, change: UserChange, state: &str) -> Result<()> {
    let store = open.store().await?;
    let user = store.user(email).await?;
    store.change_user(&Actor::Operator, &user, change).await?;
    match change {
        UserChange::Disabled(false) => open.wait_until_known().await,
        _ => open.wait_for_replicas().await,
    }
    say!("{} is now {state}", user.email);
    Ok(())
}
