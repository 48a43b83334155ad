//! Finding and restoring triggers that were dropped or disabled.

use super::migrations::{self, Trigger};
use crate::{error::Result, store::db::Lease};

/// The `FROM` and `WHERE` of a query for those of these triggers that will fire. On Postgres, `t` is
/// the trigger and `r` its table, and only `ALWAYS` fires whatever a session's replication role.
pub(super) fn working(triggers: &[Trigger], is_postgres: bool) -> String {
    let names: Vec<_> = triggers.iter().map(|trigger| format!("'{}.{}'", trigger.table, trigger.name)).collect();
    let names = names.join(", ");
    if !is_postgres {
        return format!("FROM sqlite_master WHERE type = 'trigger' AND tbl_name || '.' || name IN ({names})");
    }
    let mut tables: Vec<_> = triggers.iter().map(|trigger| format!("'{}'::regclass", trigger.table)).collect();
    tables.sort();
    tables.dedup();
    format!(
        "FROM pg_trigger t JOIN pg_class r ON r.oid = t.tgrelid \
         WHERE t.tgrelid IN ({}) AND t.tgenabled = 'A' AND r.relname || '.' || t.tgname IN ({names})",
        tables.join(", ")
    )
}

/// The triggers of the migrations that are missing or will not always fire.
pub(super) async fn broken(db: &mut Lease<'_>) -> Result<Vec<Trigger>> {
    let mut triggers = migrations::triggers(db.is_postgres());
    let full_name = if db.is_postgres() { "r.relname || '.' || t.tgname" } else { "tbl_name || '.' || name" };
    let found = db.names(&format!("SELECT {full_name} AS name {}", working(&triggers, db.is_postgres()))).await?;
    triggers.retain(|trigger| !found.contains(&format!("{}.{}", trigger.table, trigger.name)));
    Ok(triggers)
}

/// Returns the names of the triggers that it restored.
pub(super) async fn restore(tx: &mut Lease<'_>) -> Result<Vec<String>> {
    let triggers = broken(tx).await?;
    if tx.is_postgres() && !triggers.is_empty() {
        restore_functions(tx).await?;
    }
    let mut restored = Vec::new();
    for Trigger { name, table, sql } in triggers {
        let statements = if tx.is_postgres() {
            format!("DROP TRIGGER IF EXISTS {name} ON {table}; {sql} ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name}")
        } else {
            // It may have gone along with a table that was renamed.
            format!("DROP TRIGGER IF EXISTS {name}; {sql}")
        };
        tx.query(&statements, &[]).await?;
        restored.push(format!("{name} on {table}"));
    }
    Ok(restored)
}

async fn restore_functions(tx: &mut Lease<'_>) -> Result<()> {
    let existing = tx
        .names("SELECT proname AS name FROM pg_proc WHERE proname ^@ 'admin_auth_' AND pg_function_is_visible(oid)")
        .await?;
    for function in migrations::functions() {
        if !existing.iter().any(|name| name == function.name) {
            tx.query(function.sql, &[]).await?;
        }
    }
    Ok(())
}
