//! `explain`: the server's own policy code, with each step printed.

use http::{HeaderName, HeaderValue, request::Parts};

use super::{
    opener::with_store,
    output::{plain, print},
    token::scope,
};
use crate::{
    config::Config,
    error::{Context, Error, Result, bail},
    gate::reply,
    identity::AuthMethod,
    policy::{
        demands::{Demands, Step},
        role,
        rules::Access,
    },
    refusal::{Reason, Refusal},
    request::{Family, Part, Request, split_url},
    store::{
        Question, Record, User,
        source::{Found, Source},
    },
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
    /// Also demand this permission, as /verify/PERMISSION does
    #[arg(long)]
    permission: Option<String>,
    /// Send this header; repeat it for more [default: "X-Requested-With: explain", which passes CSRF]
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE")]
    headers: Vec<String>,
}

pub(super) async fn run(arguments: Arguments, config: &Config) -> Result<()> {
    if arguments.url.starts_with('/') && config.rules.uses_host() {
        bail!("the rules depend on the host: give a whole URL, such as https://app.example.com/path");
    }
    let parts = forwarded(&arguments, config.server.proxy_headers)?;
    let user = match (&arguments.user, arguments.role) {
        (Some(email), _) => Some(find_user(email, config).await?),
        (None, role) => role.map(|role| User::new("", "somebody", role)),
    };
    let scopes = Some(arguments.scopes.clone()).filter(|scopes| !scopes.is_empty());
    let record = user.map(|user| Record { scopes: scopes.map(Into::into), ..Record::of(user) });

    let mut lines = vec![("request", format!("{} {}", arguments.method.to_uppercase(), arguments.url))];
    let verdict = match decide(config, &parts, &arguments, record.as_ref(), &mut lines) {
        Ok(method) => format!("200 allow ({})", method.as_str()),
        Err(refusal) => {
            let hint = refusal.hint().map(|hint| format!(": {hint}")).unwrap_or_default();
            format!("{} {}{hint}", reply::status(refusal.reason()).as_u16(), refusal.reason().message())
        }
    };
    lines.push(("verdict", verdict));
    lines.iter().try_for_each(|(step, text)| print(format_args!("{step:<11}{}", plain(text))))
}

type Lines = Vec<(&'static str, String)>;

fn decide(
    config: &Config,
    parts: &Parts,
    arguments: &Arguments,
    who: Option<&Record>,
    lines: &mut Lines,
) -> Result<AuthMethod, Refusal> {
    let request = Request::read(parts, config.server.proxy_headers)?;
    if config.rules.all().is_empty() {
        lines.push(("rule", "there are no rules, so any identity passes".into()));
    }
    let permission = arguments.permission.as_deref();
    let demands = Demands::of(config, &request, permission, &mut |step| describe(step, config, who, lines))?;
    let judged = match who {
        Some(Record { user, scopes, .. }) if !user.disabled => {
            let method = if scopes.is_some() { AuthMethod::Token } else { AuthMethod::Session };
            lines.push(("identity", format!("{}, {}, by {}", user.email, role::show(user.role), method.as_str())));
            let observe = &mut |step: Step<'_>| describe(step, config, who, lines);
            demands.judge(method, user.role, scopes.as_deref(), observe).map(|()| method)
        }
        Some(Record { user, scopes, .. }) => {
            lines.push(("identity", format!("none: {} is disabled", user.email)));
            Err(if scopes.is_some() { Reason::InvalidToken } else { Reason::Unauthorized }.into())
        }
        None => {
            lines.push(("identity", "none; give --user or --role to ask as somebody".into()));
            Err(Reason::Unauthorized.into())
        }
    };
    judged.or_else(|refusal| if demands.is_public() { Ok(AuthMethod::Anonymous) } else { Err(refusal) })
}

fn describe(step: Step<'_>, config: &Config, who: Option<&Record>, lines: &mut Lines) {
    match step {
        Step::Matched { method, reading, rule } => {
            lines.extend(reading.map(|reading| ("reading", format!("{method} {reading}"))));
            lines.push((
                "rule",
                rule.map_or("none matches".into(), |rule| match &rule.access {
                    Access::Public => format!("{rule} is public"),
                    Access::Authenticated => format!("{rule} needs any identity"),
                    Access::Permission(name) => format!("{rule} needs the permission {name}"),
                    Access::Deny => format!("{rule} denies"),
                }),
            ));
        }
        Step::Denied(_) => {}
        Step::Csrf { mode, passed } => {
            let mode = format!("{mode:?}").to_lowercase();
            let line = ("csrf", format!("{} in mode {mode}", if passed { "passes" } else { "fails" }));
            if !lines.contains(&line) {
                lines.push(line);
            }
        }
        Step::Permission { name, refusal, .. } => {
            let covers = if refusal == Some(Reason::InsufficientScope) { "does not cover" } else { "covers" };
            lines.push((
                "scope",
                match who.and_then(|record| record.scopes.as_ref()) {
                    Some(scopes) => format!("{} {covers} {name}", scopes.join(",")),
                    None => "a session is not limited by scopes".into(),
                },
            ));
            let reached = if refusal.is_none() { "which the user reaches" } else { "which the user does not reach" };
            match (refusal, config.permissions.lowest_role(name)) {
                (Some(Reason::InsufficientScope), _) => {}
                (_, Some(lowest)) => lines.push(("role", format!("{name} needs {}, {reached}", role::show(lowest)))),
                (_, None) => lines.push(("role", format!("{name} is not in [permissions], so nobody holds it"))),
            }
        }
    }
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
        host.map_or(Ok(()), |host| send(family.header(Part::Host), host))?;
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
        return Ok(User { disabled: user.disabled, ..User::new(user.id, user.email, user.role) });
    }
    for recipe in &config.sources {
        if let Found::Row(record) =
            Source::new(recipe.clone()).find(Question::Email(&email.to_ascii_lowercase())).await?
        {
            return Ok(record.user);
        }
    }
    bail!("there is no user {email:?}: see `admin-auth user list`, or ask with --role instead")
}
