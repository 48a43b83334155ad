//! `audit`.

use std::time::SystemTime;

use super::{
    opener::Opener,
    output::{Format, say, time},
};
use crate::{
    error::{Result, bail},
    store::builtin::AuditFilter,
    time::{parse_duration, parse_time},
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Only changes to this user, or to their tokens and sessions
    #[arg(long, value_name = "EMAIL")]
    user: Option<String>,
    /// Only changes made by this person, or by `cli`
    #[arg(long, value_name = "EMAIL")]
    actor: Option<String>,
    /// Only this action, such as token.create, or this kind: user, token or session
    #[arg(long, value_parser = action)]
    action: Option<String>,
    /// Only changes since then: 7d, or 2030-01-31
    #[arg(long, value_name = "WHEN", value_parser = since)]
    since: Option<SystemTime>,
    /// At most this many
    #[arg(long, default_value_t = 1000, value_parser = limit, allow_negative_numbers = true)]
    limit: u32,
    #[command(flatten)]
    format: Format,
}

/// A misspelt kind would list nothing, which reads as "nothing happened".
fn action(text: &str) -> Result<String> {
    match text.to_lowercase().split('.').next() {
        Some("user" | "token" | "session") => Ok(text.into()),
        _ => bail!("{text:?} is no action: write user, token or session, or a whole one such as token.create"),
    }
}

fn limit(text: &str) -> Result<u32> {
    text.parse().or_else(|_| bail!("--limit takes a number such as 100, not {text:?}"))
}

fn since(text: &str) -> Result<SystemTime> {
    let ago = || SystemTime::now().checked_sub(parse_duration(text).ok()?);
    match ago().or_else(|| parse_time(text).filter(|_| text.contains('-'))) {
        Some(time) => Ok(time),
        None => bail!("{text:?} is neither a duration such as 7d nor a time such as 2030-01-31T12:00:00Z"),
    }
}

pub(super) async fn run(arguments: Arguments, open: &Opener<'_>) -> Result<()> {
    let Arguments { user, actor, action, since, limit, format } = arguments;
    let (email, actor, action) = (user.as_deref(), actor.as_deref(), action.as_deref());
    let filter = AuditFilter { email, actor, action, since, before: None, limit: i64::from(limit) + 1 };
    let entries = open.store_or_create().await?.audit(&filter).await?;
    if entries.len() > limit as usize {
        say!("there are more than these {limit}: raise --limit to see them");
    }
    let rows = entries.into_iter().take(limit as usize).map(|entry| {
        [
            entry.id.into(),
            time(entry.at),
            entry.actor.into(),
            entry.action.into(),
            entry.email.into(),
            entry.detail.into(),
            entry.device.address.into(),
        ]
    });
    format.print(["id", "at", "actor", "action", "email", "detail", "address"], rows)
}
