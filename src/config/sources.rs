//! `[[sources]]`.

use ring::hmac;
use serde::Deserialize;
use toml::Spanned;

use super::{
    file::File,
    session::check_cookie_name,
    values::{Env, List, SecretSource, some_word},
};
use crate::{
    error::{Result, bail},
    request::is_token,
    store::source::{Carrier, Decode, Encoding, Format, Hash, Recipe, sql},
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[sources]] table")]
pub(super) struct RawSource {
    name: String,
    database: SecretSource,
    header: Option<String>,
    cookie: Option<List>,
    scheme: Option<String>,
    prefix: Option<String>,
    hmac_secret: Option<SecretSource>,
    #[serde(default)]
    hmac_optional: bool,
    split: Option<char>,
    #[serde(default)]
    split_optional: bool,
    #[serde(default, deserialize_with = "some_word")]
    decode: Option<Decode>,
    #[serde(default, deserialize_with = "some_word")]
    hash: Option<Hash>,
    #[serde(default, deserialize_with = "some_word")]
    encoding: Option<Encoding>,
    query: Option<String>,
    touch: Option<String>,
    email_query: Option<String>,
}

pub(super) fn compile(raw: Vec<Spanned<RawSource>>, env: Env<'_>, file: &File<'_>) -> Result<Vec<Recipe>> {
    let mut recipes: Vec<Recipe> = Vec::new();
    for source in raw {
        let recipe = file.check(source, |source| {
            let name = source.name.clone();
            if name.trim().is_empty() || recipes.iter().any(|known| known.name == name) {
                bail!("each source needs a name of its own, and {name:?} is empty or taken");
            }
            source.checked(env).map_err(|error| error.context(format_args!("source {name:?}")))
        })?;
        recipes.push(recipe);
    }
    Ok(recipes)
}

impl RawSource {
    fn checked(self, env: Env<'_>) -> Result<Recipe> {
        let carrier = self.carrier()?;
        match (&carrier, &self.query) {
            (Some(_), Some(_)) => {}
            (None, None) if self.email_query.is_some() && self.touch.is_none() => {}
            (None, _) => bail!("say where the credential is: `header` or `cookie`"),
            (_, None) => bail!("`query` is missing"),
        }
        self.check_parameters()?;
        if self.split_optional && self.split.is_none() {
            bail!("`split_optional` needs `split`");
        }
        if self.hmac_optional && self.hmac_secret.is_none() {
            bail!("`hmac_optional` needs `hmac_secret`");
        }
        let secret = self.hmac_secret.map(|secret| secret.read(env)).transpose();
        let secret = secret.map_err(|error| error.context("hmac_secret"))?;
        let database = self.database.database(env).map_err(|error| error.context("database"))?;
        let adapt = |text: String| if database.is_postgres() { text } else { sql::for_sqlite(&text) };
        Ok(Recipe {
            name: self.name,
            carrier,
            format: Format {
                prefix: self.prefix.unwrap_or_default(),
                hmac_key: secret.map(|secret| hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes())),
                hmac_optional: self.hmac_optional,
                split: self.split,
                split_optional: self.split_optional,
                decode: self.decode,
                hash: self.hash.unwrap_or(Hash::Sha256),
                encoding: self.encoding.unwrap_or(Encoding::Hex),
            },
            query: self.query.map(adapt),
            touch: self.touch.map(adapt),
            email_query: self.email_query.map(adapt),
            database,
        })
    }

    fn carrier(&self) -> Result<Option<Carrier>> {
        let scheme = self.scheme.as_deref().map(str::trim);
        Ok(Some(match (&self.header, &self.cookie) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => bail!("give `header` or `cookie`, not both: make two sources"),
            (Some(name), None) => match name.trim().parse::<http::HeaderName>() {
                // It would pass for a token, which no CSRF check applies to.
                Ok(name) if name == "cookie" => bail!("name the cookie with `cookie`, in the place of `header`"),
                Ok(name) if scheme.is_none_or(is_token) => Carrier::Header { name, scheme: scheme.map(String::from) },
                Ok(_) => bail!("`scheme` must be one word, such as Bearer"),
                Err(_) => bail!("{name:?} is not a header name"),
            },
            (None, Some(_)) if scheme.is_some() => bail!("`scheme` goes with `header`, not with `cookie`"),
            (None, Some(List(names))) if names.is_empty() => bail!("`cookie` names no cookie"),
            (None, Some(List(names))) => {
                names.iter().try_for_each(|name| check_cookie_name(name))?;
                Carrier::Cookie(names.clone())
            }
        }))
    }

    /// A query that ignores `$1` would give every credential the same row.
    fn check_parameters(&self) -> Result<()> {
        let two = self.split.is_some();
        for (key, statement, has_second) in
            [("query", &self.query, two), ("touch", &self.touch, two), ("email_query", &self.email_query, false)]
        {
            let Some(statement) = statement else { continue };
            let used = sql::parameters(statement);
            if !(used.contains(&1) || (key == "touch" && used.contains(&2))) {
                bail!("`{key}` must compare a column with $1, written without quotes");
            }
            if let Some(number) = used.iter().find(|&&number| !(number == 1 || (number == 2 && has_second))) {
                bail!("`{key}` uses ${number}: there is only $1, and with `split` $2 in `query` and `touch`");
            }
            if !sql::is_one_statement(statement) {
                bail!("`{key}` must be one statement");
            }
        }
        Ok(())
    }
}
