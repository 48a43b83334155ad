//! Running a source's statements.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;

use super::{format::Bound, recipe::Recipe, row, sql};
use crate::{
    error::{Error, Kind, Result, bail},
    store::{
        db::{Access, LOOKUP_TIMEOUT, Lease, Param, Pool, Shape, Type},
        record::{Question, Record},
    },
};

pub(crate) enum Found {
    /// The value could be no row's, for this reason.
    Malformed(&'static str),
    Nothing,
    Unreadable(Error),
    Row(Record),
}

impl Found {
    pub(in crate::store) fn record(self, source: &str) -> Option<Record> {
        match self {
            Self::Row(record) => return Some(record),
            Self::Unreadable(error) => tracing::warn!("source {source:?}: a row is refused: {error}"),
            Self::Malformed(_) | Self::Nothing => {}
        }
        None
    }
}

pub(crate) struct SqlSource {
    pub recipe: Recipe,
    reads: Pool,
    /// Connects only for `touch`.
    writes: Pool,
    /// What Postgres expects each statement's parameters to be.
    types: Mutex<HashMap<String, Arc<[Type]>>>,
}

impl SqlSource {
    pub fn new(recipe: Recipe) -> Self {
        Self {
            reads: Pool::new(&recipe.database, Access::ReadOnly, 4, LOOKUP_TIMEOUT),
            writes: Pool::new(&recipe.database, Access::AppWrite, 1, LOOKUP_TIMEOUT),
            types: Mutex::default(),
            recipe,
        }
    }

    pub async fn find(&self, question: Question<'_>) -> Result<Found> {
        let (sql, bound) = match question {
            Question::Email(email) => (&self.recipe.email_query, Ok(vec![email.into()])),
            Question::Session(value) | Question::Token(value) => (&self.recipe.query, self.recipe.format.bind(value)),
        };
        let Some(sql) = sql else { return Ok(Found::Nothing) };
        let bound = match bound {
            Ok(bound) => bound,
            Err(reason) => return Ok(Found::Malformed(reason)),
        };
        let Some(params) = self.convert_params(sql, &bound).await? else {
            return Ok(Found::Malformed("it does not fit the type of the column that it is compared with"));
        };
        let rows = match self.reads.query_at_most(2, sql, &params).await {
            Ok(rows) => rows,
            Err(error) => {
                // A column's type may have changed.
                self.types.lock().clear();
                return Err(error);
            }
        };
        let row = match rows.as_slice() {
            [] => return Ok(Found::Nothing),
            [row] => row,
            _ => bail!("the query returned more than one row: make it pick one"),
        };
        row::check_columns(&row.columns().collect::<Vec<_>>()).map_err(|error| error.context("the query"))?;
        Ok(match row::read(row, &self.recipe) {
            Ok(record) => Found::Row(record),
            Err(error) => Found::Unreadable(error),
        })
    }

    pub(in crate::store) async fn touch(&self, rows: &[&Bound]) -> Result<()> {
        let Some(sql) = &self.recipe.touch else { return Ok(()) };
        // Each on its own: the app's writers never wait for more than one row.
        for bound in rows {
            if let Some(params) = self.convert_params(sql, bound).await? {
                self.writes.query(sql, &params).await?;
            }
        }
        Ok(())
    }

    pub async fn ping(&self) -> Result<()> {
        let sql = if self.recipe.database.is_postgres() { "SELECT 1" } else { "PRAGMA schema_version" };
        match self.reads.query(sql, &[]).await {
            Ok(_) => Ok(()),
            Err(error) => Err(error.context(format_args!("source {:?}", self.recipe.name))),
        }
    }

    /// Postgres does not compare text with a number or a uuid, so it is asked what it expects.
    async fn convert_params(&self, sql: &str, bound: &[Param]) -> Result<Option<Vec<Param>>> {
        if !self.recipe.database.is_postgres() {
            return Ok(Some(bound.into()));
        }
        let known = self.types.lock().get(sql).cloned();
        let types = match known {
            Some(types) => types,
            None => {
                let (shape, _lease) = self.describe(sql).await?;
                let types: Arc<[Type]> = shape.params.unwrap_or_default().into();
                self.types.lock().insert(sql.into(), types.clone());
                types
            }
        };
        Ok(types.iter().zip(bound).map(|(wanted, param)| wanted.convert(param)).collect())
    }

    /// A parameter whose type Postgres cannot infer is text. See [`Pool::describe`] for the lease.
    pub(super) async fn describe(&self, sql: &str) -> Result<(Shape, Lease<'_>)> {
        let param_count = sql::parameters(sql).into_iter().max().unwrap_or(0);
        let mut text_params = 0;
        loop {
            match self.reads.describe(sql, text_params).await {
                Err(error) if error.kind == Kind::Untyped && text_params < param_count => text_params += 1,
                // As where `$1` stands inside Postgres's `$$` quotes.
                Ok((Shape { params: Some(params), .. }, _)) if params.is_empty() => bail!("it does not use $1"),
                described => return described,
            }
        }
    }
}
