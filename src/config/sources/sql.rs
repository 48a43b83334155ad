//! A source with `database`.

use ring::hmac;

use super::raw::{NO_CARRIER, RawSource};
use crate::{
    config::{
        mapping::RawFields,
        values::{Env, SecretSource},
    },
    error::{Result, bail},
    identity::source::Kind,
    store::source::{Encoding, Format, Hash, NamedColumns, Recipe, sql},
};

pub(super) fn checked(source: RawSource, database: SecretSource, env: Env<'_>) -> Result<Kind> {
    source.refuse_keys_of_other_kinds("database")?;
    match (source.carrier()?, &source.query) {
        (Some(_), Some(_)) => {}
        (None, None) if source.email_query.is_some() && source.touch.is_none() => {}
        (None, _) => bail!("{NO_CARRIER}"),
        (_, None) => bail!("`query` is missing"),
    }
    check_parameters(&source)?;
    if source.split_optional && source.split.is_none() {
        bail!("`split_optional` needs `split`");
    }
    if source.hmac_optional && source.hmac_secret.is_none() {
        bail!("`hmac_optional` needs `hmac_secret`");
    }
    let secret = source.hmac_secret.map(|secret| secret.read(env)).transpose();
    let secret = secret.map_err(|error| error.context("hmac_secret"))?;
    let database = database.database(env).map_err(|error| error.context("database"))?;
    let adapt = |text: String| if database.is_postgres() { text } else { sql::for_sqlite(&text) };
    Ok(Kind::Sql(Recipe {
        name: source.name.into(),
        format: Format {
            hmac_key: secret.map(|secret| hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes())),
            hmac_optional: source.hmac_optional,
            split: source.split,
            split_optional: source.split_optional,
            decode: source.decode,
            hash: source.hash.unwrap_or(Hash::Sha256),
            encoding: source.encoding.unwrap_or(Encoding::Hex),
        },
        columns: named_columns(source.fields)?,
        query: source.query.map(adapt),
        touch: source.touch.map(adapt),
        email_query: source.email_query.map(adapt),
        database,
    }))
}

fn named_columns(mut fields: RawFields) -> Result<NamedColumns> {
    let columns = NamedColumns { groups: fields.groups.take(), username: fields.username.take() };
    if fields != RawFields::default() {
        bail!(
            "with `database`, `fields` takes only `groups` and `username`: name the other columns with AS in the query"
        );
    }
    if let Some((field, _)) = columns.all().find(|(_, column)| column.is_empty() || column.starts_with('/')) {
        bail!("with `database`, fields.{field} is the name of a column that the query returns");
    }
    Ok(columns)
}

/// A query that ignores `$1` would give every credential the same row.
fn check_parameters(source: &RawSource) -> Result<()> {
    let two = source.split.is_some();
    for (key, statement, has_second) in
        [("query", &source.query, two), ("touch", &source.touch, two), ("email_query", &source.email_query, false)]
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
