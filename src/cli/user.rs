//! `user`.

use super::{
    opener::Opener,
    output::{Format, print, say},
};
use crate::{
    config::{Listen, SignIn},
    error::{Result, bail},
    policy::{group, role},
    portal::invite_link,
    store::builtin::{Account, Builtin, Email, NewUser, Removal, UserChange, Username, UsernameChange},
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
        #[command(flatten)]
        profile: Profile,
    },
    /// Print a single-use link that gives a user their first way to sign in, or replaces a lost one
    Invite {
        /// The user
        #[arg(value_parser = Email::parse)]
        email: Email,
        /// Add the user first, with this role
        #[arg(long, value_parser = role::parse)]
        role: Option<i64>,
        /// The protected site, such as https://app.example.com [default: sign_in.site or sign_in.invite_url]
        #[arg(long, value_name = "SITE", value_parser = SignIn::site_url)]
        url: Option<String>,
        #[command(flatten)]
        profile: Profile,
    },
    /// For a stolen account: remove every way to sign in, end all sessions and tokens, and print a new link
    Reset {
        /// The user
        email: String,
        /// The protected site, such as https://app.example.com [default: sign_in.site or sign_in.invite_url]
        #[arg(long, value_name = "SITE", value_parser = SignIn::site_url)]
        url: Option<String>,
    },
    /// For a lost phone: remove a user's second factor and recovery codes, and end their sessions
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
    /// Replace a user's groups
    SetGroups {
        /// The user
        email: String,
        /// All of their groups; with none, they leave every group
        #[arg(value_name = "GROUP", value_parser = group::parse)]
        groups: Vec<String>,
    },
    /// Set the short name by which apps know a user
    SetUsername {
        /// The user
        email: String,
        /// ASCII letters, digits and ._-
        #[arg(value_parser = Username::parse, required_unless_present = "clear")]
        name: Option<Username>,
        /// Remove their user name, so that apps know them by their e-mail
        #[arg(long, conflicts_with = "name")]
        clear: bool,
    },
    /// Shut a user out, and keep their sessions and tokens for `enable`
    Disable {
        /// The user
        email: String,
        /// Also end their sessions and invitation links, so that `enable` does not bring them back
        #[arg(long)]
        sign_out: bool,
    },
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

#[derive(clap::Args)]
pub(super) struct Profile {
    /// The short name by which apps know them: ASCII letters, digits and ._- [default: their e-mail]
    #[arg(long, value_name = "NAME", value_parser = Username::parse)]
    username: Option<Username>,
    /// Put them in this group, beside any that they are in; repeat it for more
    #[arg(long = "group", value_name = "NAME", value_parser = group::parse)]
    groups: Vec<String>,
}

impl Profile {
    /// It takes nothing away from a user who exists.
    async fn add_to(self, account: &mut Account<'_>) -> Result<()> {
        let user = account.user().clone();
        match (&user.username, &self.username) {
            (Some(held), Some(asked)) if held != asked.as_str() => {
                bail!(
                    "{} already has the user name {held}: leave out --username, or use `user set-username`",
                    user.email
                )
            }
            (_, Some(asked)) => set_username(account, Some(asked)).await?,
            (_, None) => {}
        }
        account.set_groups(&[user.groups, self.groups].concat()).await
    }
}

pub(super) async fn run(command: Command, open: &Opener<'_>) -> Result<()> {
    match command {
        Command::Add { email, role, name, profile } => {
            let mut account = add(open.store_or_create().await?, &email, &name, role).await?;
            profile.add_to(&mut account).await?;
            account.commit().await?;
            open.wait_until_known().await;
            say!("added {} as {}", email.as_str(), role::show(role));
            Ok(())
        }
        Command::Invite { email, role, url, profile } => invite(open, &email, role, url, profile).await,
        Command::Reset { email, url } => reset(open, &email, url).await,
        Command::ResetSecondFactor(Named { email }) => {
            let mut account = account(open, &email).await?;
            if let Removal::NotFound = account.reset_second_factor().await? {
                bail!("{email} has no second factor; to reset a password, use `admin-auth user invite`");
            }
            account.commit().await?;
            open.wait_for_replicas().await;
            say!("removed the second factor of {email}, and ended their sessions");
            Ok(())
        }
        Command::List(format) => list(open, &format).await,
        Command::SetRole { email, role } => {
            let mut account = account(open, &email).await?;
            let second_factor_from = open.config.pages().and_then(|pages| pages.require_second_factor_from);
            let change = account.set_role(role, second_factor_from.map(|from| from.0)).await?;
            finish(open, account, change, &role::show(role)).await
        }
        Command::SetGroups { email, groups } => {
            let mut account = account(open, &email).await?;
            account.set_groups(&groups).await?;
            let state = match account.user().groups.as_slice() {
                [] => "in no group".into(),
                groups => format!("in {}", groups.join(", ")),
            };
            finish(open, account, UserChange::Changed, &state).await
        }
        Command::SetUsername { email, name, clear: _ } => {
            let mut account = account(open, &email).await?;
            set_username(&mut account, name.as_ref()).await?;
            let known_as = name.as_ref().map_or("their e-mail", Username::as_str);
            finish(open, account, UserChange::Changed, &format!("known to apps by {known_as}")).await
        }
        Command::Disable { email, sign_out } => {
            let mut account = account(open, &email).await?;
            let change = account.disable().await?;
            if sign_out {
                account.sign_out_everywhere().await?;
            }
            finish(open, account, change, "disabled").await
        }
        Command::Enable(Named { email }) => {
            let mut account = account(open, &email).await?;
            let email = account.user().email.clone();
            account.enable().await?;
            account.commit().await?;
            open.wait_until_known().await;
            say!("{email} is now enabled");
            Ok(())
        }
        Command::Remove(Named { email }) => {
            let mut account = account(open, &email).await?;
            let change = account.remove().await?;
            finish(open, account, change, "removed").await
        }
    }
}

async fn list(open: &Opener<'_>, format: &Format) -> Result<()> {
    let users = open.store_or_create().await?.users().await?;
    // Where nobody uses them, the list stays as it was before there were user names and groups.
    let has_profiles = users.iter().any(|user| user.username.is_some() || !user.groups.is_empty());
    let rows = users.into_iter().map(|user| {
        let role = if format.json { user.role.into() } else { role::show(user.role).into() };
        let (username, groups) = (user.username.into(), user.groups.into());
        [user.id.into(), user.email.into(), user.name.into(), role, user.disabled.into(), username, groups]
    });
    if has_profiles {
        return format.print(["id", "email", "name", "role", "disabled", "username", "groups"], rows);
    }
    let rows = rows.map(|[id, email, name, role, disabled, _, _]| [id, email, name, role, disabled]);
    format.print(["id", "email", "name", "role", "disabled"], rows)
}

async fn account<'a>(open: &'a Opener<'_>, email: &str) -> Result<Account<'a>> {
    let store = open.store().await?;
    store.account_as_operator(&store.user(email).await?).await
}

async fn set_username(account: &mut Account<'_>, name: Option<&Username>) -> Result<()> {
    if let UsernameChange::TakenBy(other) = account.set_username(name).await? {
        let name = name.map_or(account.user().email.as_str(), Username::as_str);
        bail!("the user name {name} is taken by {other}, whatever its case: choose another");
    }
    Ok(())
}

/// The new user's account, still to be committed.
pub(super) async fn add<'a>(store: &'a Builtin, email: &Email, name: &str, role: i64) -> Result<Account<'a>> {
    match store.begin_as_operator().await?.add_user(email, name, role).await? {
        NewUser::Added(account) => Ok(*account),
        NewUser::AlreadyExists => {
            bail!("the user {} already exists: change them with `user set-role` or `user enable`", email.as_str())
        }
    }
}

async fn invite(
    open: &Opener<'_>,
    email: &Email,
    role: Option<i64>,
    site: Option<String>,
    profile: Profile,
) -> Result<()> {
    let Some(settings) = open.config.pages() else {
        bail!("the link would lead nowhere: put [sign_in], with no `url`, in the config to turn the pages on");
    };
    let store = if role.is_some() { open.store_or_create().await? } else { open.store().await? };
    let mut account = match (store.find_user(email.as_str()).await?, role) {
        (Some(user), Some(role)) if role != user.role => {
            bail!("{} is already {}: leave out --role, or use `user set-role`", user.email, role::show(user.role))
        }
        (Some(user), _) => store.account_as_operator(&user.enabled()?).await?,
        (None, Some(role)) => add(store, email, "", role).await?,
        (None, None) => bail!("there is no user {}: give --role to add them, or see `user list`", email.as_str()),
    };
    profile.add_to(&mut account).await?;
    let email = account.user().email.clone();
    let ticket = account.invite(settings.invite_lifetime).await?;
    account.commit().await?;
    say!("send this link to {email}; it works once, within {}", show_duration(settings.invite_lifetime));
    print(invite_link(&link_site(open, settings, site), &ticket))
}

async fn reset(open: &Opener<'_>, email: &str, site: Option<String>) -> Result<()> {
    let mut account = account(open, email).await?;
    let user = account.user().clone();
    account.reset().await?;
    let mut invitation = None;
    if let Some(settings) = open.config.pages() {
        invitation = Some((settings, account.invite(settings.invite_lifetime).await?));
    }
    account.commit().await?;
    open.wait_for_replicas().await;
    say!(
        "reset {}: their password, passkeys, second factor, links to providers, sessions, tokens and invitations are gone",
        user.email
    );

    let Some((settings, ticket)) = invitation else {
        say!("there is no new link, since this config has no sign-in pages");
        return Ok(());
    };
    say!("send them this link; it works once, within {}", show_duration(settings.invite_lifetime));
    if user.disabled {
        say!("they are disabled, so it works only after `admin-auth user enable`");
    }
    print(invite_link(&link_site(open, settings, site), &ticket))
}

/// Where an invitation link starts.
fn link_site(open: &Opener<'_>, settings: &SignIn, named: Option<String>) -> String {
    if let Some(site) = named.or(settings.invitation_site()) {
        return site;
    }
    say!("its path works on any protected site; name one with --url or sign_in.invite_url");
    match &open.config.server.listen {
        Listen::Tcp(address) if address.ip().is_unspecified() => format!("http://localhost:{}", address.port()),
        Listen::Tcp(address) => format!("http://{address}"),
        Listen::Unix(_) => "http://localhost".into(),
    }
}

/// Commits a change that may take access away.
async fn finish(open: &Opener<'_>, account: Account<'_>, change: UserChange, state: &str) -> Result<()> {
    let email = account.user().email.clone();
    if let UserChange::LastOwner = change {
        bail!("{email} is the last owner: make somebody else an owner first");
    }
    account.commit().await?;
    open.wait_for_replicas().await;
    say!("{email} is now {state}");
    Ok(())
}
