//! `[[apps]]`.

use serde::Deserialize;
use toml::Spanned;

use super::file::File;
use crate::{
    error::{Result, bail},
    request::{Origin, path::Reading},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[apps]] table")]
pub(super) struct RawApp {
    name: String,
    url: String,
    address: Option<String>,
}

#[derive(Clone)]
pub(crate) struct App {
    pub name: String,
    /// As it was written, which is also how the app expects it as a JWT's audience.
    pub url: String,
    pub origin: Origin,
    /// Such as `/grafana`, with no slash at its end. It is empty for an app that has its whole host.
    pub path: String,
    /// Where the proxy reaches it. Only `proxy-config` reads it.
    pub address: Option<String>,
}

impl App {
    /// The parts of an app's `url`. The path goes into the files of four proxies, so it may hold nothing
    /// that is syntax to one of them.
    pub fn origin_and_path(url: &str) -> Option<(Origin, String)> {
        let (scheme, rest) = url.split_once("://")?;
        let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let path = path.strip_suffix('/').unwrap_or(path);
        let is_plain = |segment: &str| {
            !matches!(segment, "" | "." | ".." | "_auth")
                && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        };
        let is_http = scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https");
        let origin = Origin::parse_typed(&format!("{scheme}://{host}"))?;
        (is_http && path.split('/').skip(1).all(is_plain)).then(|| (origin, path.into()))
    }

    /// Whether a path is the app's own, or below it.
    pub fn has_path(&self, path: &Reading<'_>) -> bool {
        let mut segments = path.segments.iter();
        self.path.split('/').skip(1).all(|ours| match segments.next() {
            Some(theirs) if path.ignore_case => theirs.eq_ignore_ascii_case(ours.as_bytes()),
            Some(theirs) => **theirs == *ours.as_bytes(),
            None => false,
        })
    }
}

pub(super) fn compile(raw: Vec<Spanned<RawApp>>, file: &File<'_>) -> Result<Vec<App>> {
    let mut apps: Vec<App> = Vec::new();
    for raw in raw {
        let app = file.check(raw, |raw| {
            let app = raw.checked()?;
            let is_same_place = |other: &&App| other.origin == app.origin && other.path.eq_ignore_ascii_case(&app.path);
            if let Some(other) = apps.iter().find(is_same_place) {
                bail!(
                    "apps.url: {:?} and {:?} are both at {}: give each app a host or a path of its own",
                    other.name,
                    app.name,
                    app.url
                );
            }
            Ok(app)
        })?;
        apps.push(app);
    }
    Ok(apps)
}

impl RawApp {
    fn checked(self) -> Result<App> {
        let name = self.name.trim();
        if name.is_empty() || name.contains(char::is_control) {
            bail!("apps.name: give each app a name of one line, such as \"Grafana\"");
        }
        let url = self.url.trim();
        let Some((origin, path)) = App::origin_and_path(url) else {
            bail!(
                "apps.url: {url:?} is not where people reach an app: write https://app.example.com or \
                 https://example.com/app, with only letters, digits and `-._~` in the path"
            );
        };
        Ok(App { name: name.into(), url: url.into(), origin, path, address: self.address })
    }
}
