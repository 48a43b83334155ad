//! `explain`: the server's own policy code, with each step printed.

mod steps;

use std::net::IpAddr;

use http::{HeaderName, HeaderValue, request::Parts};

use self::steps::{Asker, Steps};
use super::{
    opener::with_store,
    output::{plain, print},
    token::scope,
};
use crate::{
    config::Config,
    error::{Context, Error, Result, bail},
    gate::reply,
    identity::source::Kind,
    policy::{group, role},
    request::{Family, Host, Part, split_url},
    store::{
        Question,
        source::{Found, SqlSource},
    },
    user::User,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Such as GET
    method: String,
    /// Such as https://app.example.com/admin/users, or a path alone
    url: String,
    /// Ask as this user, with a session cookie [default: nobody]
    #[arg(long, value_name = "EMAIL", group = "who")]
    user: Option<String>,
    /// Ask as somebody with this role, without opening a database
    #[arg(long, value_parser = role::parse, group = "who")]
    role: Option<i64>,
    /// Ask with a token that has this scope instead; repeat it for more
    #[arg(long = "scope", value_name = "SCOPE", value_parser = scope, value_delimiter = ',', requires = "who")]
    scopes: Vec<String>,
    /// Ask as a member of this group too; repeat it for more
    #[arg(long = "group", value_name = "NAME", value_parser = group::parse, requires = "who")]
    groups: Vec<String>,
    /// Ask from this address, for rules with `networks`
    #[arg(long, value_name = "IP", value_parser = address)]
    client: Option<IpAddr>,
    /// Also demand this permission, as /verify/PERMISSION does
    #[arg(long)]
    permission: Option<String>,
    /// Send this header; repeat it for more [default: "X-Requested-With: explain", which passes CSRF]
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE")]
    headers: Vec<String>,
}

fn address(text: &str) -> Result<IpAddr> {
    match text.trim().trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => Ok(address.to_canonical()),
        Err(_) => bail!("--client takes one IP address, such as 192.168.1.20, and not {text:?}"),
    }
}

pub(super) async fn run(arguments: Arguments, config: &Config) -> Result<()> {
    if arguments.url.starts_with('/') && config.rules.uses_host() {
        bail!("the rules depend on the host: give a whole URL, such as https://app.example.com/path");
    }
    let parts = forwarded(&arguments, config.server.proxy_headers)?;
    let mut user = match (&arguments.user, arguments.role) {
        (Some(email), _) => Some(find_user(email, config).await?),
        (None, role) => role.map(|role| User::new("", "somebody", role)),
    };
    if let Some(user) = &mut user {
        user.groups.extend(arguments.groups.iter().cloned());
    }
    let scopes = Some(arguments.scopes.as_slice()).filter(|scopes| !scopes.is_empty());
    let asker = user.as_ref().map(|user| Asker { user, scopes });

    let mut steps = Steps { config, lines: Vec::new() };
    steps.add("request", format!("{} {}", arguments.method.to_uppercase(), arguments.url));
    let verdict = match steps.decide(&parts, arguments.client, arguments.permission.as_deref(), asker) {
        Ok(method) => format!("200 allow ({})", method.as_str()),
        Err(refusal) => {
            let hint = refusal.hint().map(|hint| format!(": {hint}")).unwrap_or_default();
            format!("{} {}{hint}", reply::status(refusal.reason()).as_u16(), refusal.reason().message())
        }
    };
    steps.add("verdict", verdict);
    for (step, text) in &steps.lines {
        print(format_args!("{step:<11}{}", plain(text)))?;
    }
    Ok(())
}

/// What a proxy would send. The URL is not normalised, since the server would not see it so either.
fn forwarded(arguments: &Arguments, family: Family) -> Result<Parts> {
    let url = arguments.url.as_bytes();
    let (host, target) = match split_url(url) {
        _ if url.starts_with(b"/") => (None, url.to_vec()),
        Some((_, host, rest)) if rest.starts_with(b"/") => (Some(host), rest.to_vec()),
        Some((_, host, rest)) => (Some(host), [b"/", rest].concat()),
        None => bail!("{:?} is not a URL: write https://app.example.com/path, or /path", arguments.url),
    };
    // A browser would send an international name in its ASCII form.
    let host = host.map(|typed| match Host::parse_typed(&String::from_utf8_lossy(typed)) {
        Some(host) => host.to_string().into_bytes(),
        None => typed.to_vec(),
    });
    let host = host.as_deref();
    let (mut parts, ()) = http::Request::new(()).into_parts();
    let mut send = |name: &str, value: &[u8]| {
        let header: HeaderName = name.trim().parse().context(format_args!("{name:?}"))?;
        let value = HeaderValue::from_bytes(value.trim_ascii())
            .map_err(|_| Error::new(format!("{name} cannot hold a control character")))?;
        parts.headers.append(header, value);
        Ok::<_, Error>(())
    };
    send(family.header(Part::Method), arguments.method.as_bytes())?;
    if family == Family::XOriginalUrl {
        send(family.header(Part::Path), &[b"https://", host.unwrap_or(b"localhost"), &target].concat())?;
    } else {
        send(family.header(Part::Path), &target)?;
        if let Some(host) = host {
            send(family.header(Part::Host), host)?;
        }
    }
    if arguments.headers.is_empty() {
        send("X-Requested-With", b"explain")?;
    }
    for header in &arguments.headers {
        let Some((name, value)) = header.split_once(':') else { bail!("write --header as \"NAME: VALUE\"") };
        send(name, value.as_bytes())?;
    }
    Ok(parts)
}

async fn find_user(email: &str, config: &Config) -> Result<User> {
    let mut user = None;
    if config.database_url.is_some() {
        with_store(config, async |open| {
            user = open.store().await?.find_user(email).await?;
            Ok(())
        })
        .await?;
    }
    if let Some(user) = user {
        return Ok(User { disabled: user.disabled, groups: user.groups, ..User::new(user.id, user.email, user.role) });
    }
    for source in &config.sources {
        // An app or an issuer knows people only by their credentials.
        let Kind::Sql(recipe) = &source.kind else { continue };
        if let Found::Row(record) =
            SqlSource::new(recipe.clone()).find(Question::Email(&email.to_ascii_lowercase())).await?
        {
            return Ok(record.user);
        }
    }
    bail!("there is no user {email:?}: see `admin-auth user list`, or ask with --role instead")
}
