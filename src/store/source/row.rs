//! What a source's query must return, and how it is read.

use serde_json::Value as Json;

use super::recipe::Recipe;
use crate::{
    error::{Result, bail},
    store::{
        db::{Class, Row, Value},
        mapping::lists,
        record::Record,
        user_row::read_user,
    },
};

pub(super) struct Output {
    pub name: &'static str,
    pub required: bool,
    pub types: &'static [Class],
}

pub(super) const OUTPUTS: [Output; 7] = [
    Output { name: "id", required: true, types: &[Class::Int, Class::Text, Class::Uuid, Class::Real] },
    Output { name: "email", required: true, types: &[Class::Text] },
    Output { name: "role", required: true, types: &[Class::Int, Class::Text, Class::Real] },
    Output { name: "name", required: false, types: &[Class::Text] },
    Output { name: "disabled", required: false, types: &[Class::Bool, Class::Int, Class::Text, Class::Real] },
    Output { name: "expires_at", required: false, types: &[Class::Time, Class::Text, Class::Int, Class::Real] },
    Output { name: "scopes", required: false, types: &[Class::Text, Class::Json, Class::List] },
];

pub(super) fn check_columns(columns: &[&str]) -> Result<()> {
    for Output { name, required, .. } in OUTPUTS {
        match columns.iter().filter(|column| column.eq_ignore_ascii_case(name)).count() {
            0 if required => bail!("it returns no `{name}` column: name one with `AS {name}`"),
            2.. => bail!("it returns `{name}` more than once: list the columns, and name each once"),
            _ => {}
        }
    }
    Ok(())
}

pub(super) fn read(row: &Row, recipe: &Recipe) -> Result<Record> {
    let mut user = read_user(row)?;
    if let Some(column) = &recipe.columns.groups {
        user.groups = groups(row, column)?;
    }
    if let Some(column) = &recipe.columns.username {
        user.username = row.optional_text(column)?;
    }
    let mut record = Record::from_source(&recipe.name, user);
    record.expires_at = row.optional_time("expires_at")?;
    if row.get("scopes").is_some() {
        record.scopes = Some(scopes(row)?.into());
    }
    Ok(record)
}

fn scopes(row: &Row) -> Result<Vec<String>> {
    if let Some(Value::List(scopes)) = row.get("scopes") {
        return Ok(scopes.clone());
    }
    let text = row.optional_text("scopes")?.unwrap_or_default();
    let text = text.trim();
    if !text.starts_with(['[', '{', '"']) && text != "null" {
        return Ok(lists::split_scopes(text));
    }
    match serde_json::from_str(text).ok().as_ref().and_then(lists::scopes) {
        Some(scopes) => Ok(scopes),
        None => bail!("`scopes` starts like JSON, but is neither a list of strings nor an object of such lists"),
    }
}

fn groups(row: &Row, column: &str) -> Result<Vec<String>> {
    if let Some(Value::List(groups)) = row.get(column) {
        return Ok(groups.iter().filter(|group| !group.is_empty()).cloned().collect());
    }
    let text = row.optional_text(column)?.unwrap_or_default();
    Ok(match serde_json::from_str(&text) {
        Ok(json @ (Json::Array(_) | Json::Null)) => lists::groups(&json),
        _ => lists::split_groups(&text),
    })
}
