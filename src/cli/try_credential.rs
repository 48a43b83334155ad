//! `try-credential`. The credential comes on standard input, to stay out of `ps` and the shell's history.

use std::{
    io::{BufRead, IsTerminal, Read},
    time::SystemTime,
};

use percent_encoding::percent_decode;

use super::{
    opener::with_store,
    output::{plain, print, say},
};
use crate::{
    config::Config,
    credential::Digest,
    error::{Context, Result, bail, nearest},
    identity::why_not_live,
    policy::role,
    store::{
        Question, Record, Store, Token,
        source::{Carrier, Found, Recipe, Source},
    },
    time::iso,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Ask only the source of this name [default: the built-in store and every source]
    source: Option<String>,
}

pub(super) async fn run(Arguments { source: only }: Arguments, config: &Config) -> Result<()> {
    let names = || config.sources.iter().map(|recipe| recipe.name.as_str());
    if let Some(name) = only.as_deref().filter(|name| names().all(|known| known != *name)) {
        bail!(
            "there is no source of that name{}",
            nearest(name, names()).map(|known| format!("; did you mean {known:?}?")).unwrap_or_default()
        );
    }
    let value = read_credential()?;
    let mut passes = false;
    if only.is_none() && config.database_url.is_some() {
        let value = without_name(&value, std::slice::from_ref(&config.session.cookie_name));
        let digest = Digest::of(value);
        let mut found = None;
        let asked = with_store(config, async |open| {
            let store = open.store().await?;
            found = if value.starts_with(&config.token.prefix) {
                store.token(&digest).await?.map(Token::record)
            } else {
                store.session(&digest).await?.map(|session| session.record(&digest))
            };
            Ok(())
        });
        let found = asked.await.map(|()| found.map_or(Found::Nothing, Found::Row));
        passes |= report("the built-in store", found, config)?;
    }
    for recipe in config.sources.iter().filter(|recipe| only.as_ref().is_none_or(|name| *name == recipe.name)) {
        passes |= report(&format!("source {:?}", recipe.name), ask(recipe, &value).await, config)?;
    }
    if !passes {
        bail!("this credential does not pass");
    }
    Ok(())
}

fn read_credential() -> Result<String> {
    if std::io::stdin().is_terminal() {
        say!("paste the cookie's value or the token, and press Enter:");
    }
    let mut line = String::new();
    std::io::stdin().lock().take(64 * 1024).read_line(&mut line).context("cannot read standard input")?;
    // Whatever was copied along in front of it, such as `Authorization: Bearer`, ends in a space.
    match line.trim_start_matches('\u{feff}').split_whitespace().last() {
        Some(value) => Ok(value.into()),
        None => bail!("no credential came on standard input: try `printf %s \"$TOKEN\" | admin-auth try-credential`"),
    }
}

/// A cookie may be pasted as `NAME=VALUE;`.
fn without_name<'a>(pasted: &'a str, names: &[String]) -> &'a str {
    let bare = names.iter().find_map(|name| pasted.strip_prefix(name)?.strip_prefix('='));
    bare.unwrap_or(pasted).trim_end_matches(';').trim_matches('"')
}

async fn ask(recipe: &Recipe, value: &str) -> Result<Found> {
    let value: Vec<u8> = match &recipe.carrier {
        Some(Carrier::Cookie(names)) => percent_decode(without_name(value, names).as_bytes()).collect(),
        Some(Carrier::Header { .. }) => value.into(),
        None => return Ok(Found::Malformed("this source only looks users up by e-mail")),
    };
    if !recipe.format.claims(&value) {
        return Ok(Found::Malformed("it does not start with `prefix`"));
    }
    Source::new(recipe.clone()).find(Question::Token(&value)).await
}

fn report(place: &str, found: Result<Found>, config: &Config) -> Result<bool> {
    let (record, fault) = match &found {
        Ok(Found::Row(record)) => (Some(record), why_not_live(record, SystemTime::now()).map(String::from)),
        Ok(Found::Nothing) => (None, Some("no row has it".into())),
        Ok(Found::Malformed(fault)) => (None, Some(fault.to_string())),
        Ok(Found::Unreadable(error)) => (None, Some(format!("a row has it, but {error}"))),
        Err(error) => (None, Some(format!("the look-up failed, which gives 503: {error}"))),
    };
    match &fault {
        Some(fault) => print(plain(&format!("{place}: refused: {fault}")))?,
        None => print(plain(&format!("{place}: passes")))?,
    }
    if let Some(Record { user, credential, scopes, expires_at, .. }) = record {
        let held: Vec<_> = config.permissions.held_by(user.into(), scopes.as_deref()).collect();
        for (key, value) in [
            ("credential", credential.clone()),
            ("user", format!("{} (id {})", user.email, user.id)),
            ("name", user.name.clone()),
            ("role", role::show(user.role)),
            ("user name", user.username.clone().unwrap_or_default()),
            ("groups", user.groups.join(", ")),
            ("expires", expires_at.map_or("never".into(), iso)),
            ("scopes", scopes.as_ref().map_or("not limited".into(), |scopes| format!("[{}]", scopes.join(", ")))),
            ("permissions", format!("[{}]", held.join(", "))),
        ] {
            if !value.is_empty() {
                print(format_args!("  {key:<13}{}", plain(&value)))?;
            }
        }
    }
    Ok(fault.is_none())
}
