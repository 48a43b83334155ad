//! A SQL source's settings.

use std::sync::Arc;

use super::format::Format;
use crate::store::db::DatabaseUrl;

#[derive(Clone)]
pub(crate) struct Recipe {
    pub name: Arc<str>,
    pub database: DatabaseUrl,
    pub format: Format,
    pub columns: NamedColumns,
    /// A source without it only knows users by e-mail.
    pub query: Option<String>,
    pub touch: Option<String>,
    pub email_query: Option<String>,
}

/// Columns that are read only where `fields` names them, since that trusts the app with every group and user name.
#[derive(Clone)]
pub(crate) struct NamedColumns {
    pub groups: Option<String>,
    pub username: Option<String>,
}

impl NamedColumns {
    /// Each field that is named, with its column.
    pub fn all(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let fields = [("groups", &self.groups), ("username", &self.username)];
        fields.into_iter().filter_map(|(field, column)| Some((field, column.as_deref()?)))
    }
}
