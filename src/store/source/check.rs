//! Tries a source's statements against its database without running them.

use super::{
    format::Encoding,
    lookup::SqlSource,
    recipe::NamedColumns,
    row::{OUTPUTS, check_columns},
};
use crate::{
    error::{Error, Kind, Result, bail, nearest},
    store::db::{Class, Lease, Shape, stray_log_file},
};

/// Preparing a statement locks the tables that it reads. These are the ones that filter rows for our role.
const TABLES_WITH_ROW_SECURITY: &str = "
    SELECT DISTINCT c.oid::regclass::text AS name, pg_relation_size(c.oid) > 0 AS has_rows, current_user AS role
    FROM pg_locks l JOIN pg_class c ON c.oid = l.relation
    WHERE l.pid = pg_backend_pid() AND row_security_active(c.oid) AND has_any_column_privilege(c.oid, 'SELECT')
    AND has_schema_privilege(c.relnamespace, 'USAGE') ORDER BY 1";

#[derive(Clone, Copy, PartialEq)]
enum Statement {
    Query,
    EmailQuery,
    Touch,
}

impl SqlSource {
    /// Returns warnings.
    pub async fn check(&self) -> Result<Vec<String>> {
        let recipe = &self.recipe;
        let name = format!("source {:?}", recipe.name);
        let mut warnings = Vec::new();
        if recipe.format.is_raw() && recipe.query.is_some() {
            warnings.push(format!("{name} stores raw credentials (hash = \"none\"): guard its tables and backups"));
        }
        for warning in recipe.database.warnings().into_iter().chain(recipe.database.file().and_then(stray_log_file)) {
            warnings.push(format!("{name}: {warning}"));
        }
        for (statement, key, sql) in [
            (Statement::Query, "query", &recipe.query),
            (Statement::EmailQuery, "email_query", &recipe.email_query),
            (Statement::Touch, "touch", &recipe.touch),
        ] {
            let Some(sql) = sql else { continue };
            let place = format!("{name}, `{key}`");
            for warning in self.check_statement(statement, sql).await.map_err(|error| error.context(&place))? {
                warnings.push(format!("{place}: {warning}"));
            }
        }
        Ok(warnings)
    }

    async fn check_statement(&self, statement: Statement, sql: &str) -> Result<Vec<String>> {
        let (shape, mut lease) = self.describe(sql).await?;
        let binds_bytes = statement != Statement::EmailQuery && self.recipe.format.encoding == Encoding::Bytes;
        check_params(&shape, binds_bytes)?;
        if statement == Statement::Touch {
            return Ok(Vec::new());
        }
        if statement == Statement::Query {
            check_named_columns(&shape, &self.recipe.columns)?;
        }
        let mut warnings = check_outputs(&shape, &self.recipe.columns)?;
        if lease.is_postgres() {
            warnings.extend(check_row_security(&mut lease).await?);
        }
        Ok(warnings)
    }
}

/// A policy that hides every row raises no error, so every credential would merely be unknown.
async fn check_row_security(tx: &mut Lease<'_>) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    for table in tx.query(TABLES_WITH_ROW_SECURITY, &[]).await? {
        let (name, role) = (table.text("name")?, table.text("role")?);
        let visible = tx.row(&format!("SELECT 1 FROM {name} LIMIT 1"), &[]).await;
        if visible.map_err(|error| error.context(format_args!("row-level security on {name}")))?.is_some() {
            continue;
        }
        let fix = format!("run CREATE POLICY admin_auth_reads ON {name} FOR SELECT TO \"{role}\" USING (true)");
        if table.flag("has_rows")? {
            let message = format!("row-level security leaves the role {role} no row of {name} to see: {fix}");
            return Err(Error::of_kind(Kind::HiddenRows, message));
        }
        warnings.push(format!(
            "row-level security applies to {name}, which is empty so far: unless a policy lets {role} read it, {fix}"
        ));
    }
    Ok(warnings)
}

fn check_params(shape: &Shape, binds_bytes: bool) -> Result<()> {
    for (wanted, number) in shape.params.iter().flatten().zip(1..) {
        let is_bytes = binds_bytes && number == 1;
        match wanted.class {
            Class::Bytes if is_bytes => {}
            _ if is_bytes => {
                bail!("$1 is compared with {}, but encoding is \"bytes\": use hex or base64url", wanted.name)
            }
            Class::Bytes if number == 1 => bail!("$1 is compared with bytea: set encoding = \"bytes\""),
            Class::Text | Class::Int | Class::Uuid if number <= 2 => {}
            _ => bail!("nothing can be bound to ${number} as {}", wanted.name),
        }
    }
    Ok(())
}

fn check_named_columns(shape: &Shape, named: &NamedColumns) -> Result<()> {
    for (field, column) in named.all() {
        let Some((_, kind)) = shape.columns.iter().find(|(name, _)| name.eq_ignore_ascii_case(column)) else {
            bail!("it returns no `{column}` column, which fields.{field} names: name one with `AS {column}`");
        };
        let is_usable = |class| match class {
            Class::Text | Class::Int | Class::Uuid => true,
            Class::Json | Class::List => field == "groups",
            _ => false,
        };
        if let Some(kind) = kind.as_ref().filter(|kind| !is_usable(kind.class)) {
            bail!("`{column}` has the unusable type {}: cast it, or return another column", kind.name);
        }
    }
    Ok(())
}

fn check_outputs(shape: &Shape, named: &NamedColumns) -> Result<Vec<String>> {
    check_columns(&shape.columns.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>())?;
    let mut warnings = Vec::new();
    for (name, kind) in &shape.columns {
        match (OUTPUTS.iter().find(|output| name.eq_ignore_ascii_case(output.name)), kind) {
            (Some(output), Some(kind)) if !output.types.contains(&kind.class) => {
                bail!("`{name}` has the unusable type {}: cast it, or return another column", kind.name)
            }
            (Some(_), _) => {}
            (None, _) if named.all().any(|(_, column)| name.eq_ignore_ascii_case(column)) => {}
            (None, _) if name == "groups" || name == "username" => {
                warnings.push(format!("the column `{name}` is not read without fields = {{ {name} = \"{name}\" }}"));
            }
            // `expiry` in place of `expires_at` would let expired rows in.
            (None, _) => {
                let known = nearest(name, OUTPUTS.map(|output| output.name)).unwrap_or_default();
                warnings.push(format!("the column `{name}` is not read; did you mean `AS {known}`?"));
            }
        }
    }
    Ok(warnings)
}
