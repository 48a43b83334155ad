//! A removed user's rows must not pass to the next user with that id, also where foreign keys are off.
//!
//! This covers each table of ours that references `admin_users` with `ON DELETE CASCADE`. Postgres has
//! a trigger that looks them up. An SQLite trigger cannot, so those are written here.

use crate::{error::Result, store::db::Lease};

const SQLITE_CHILDREN: &str = r#"
    SELECT m.name AS child, k."from" AS child_key FROM sqlite_master m, pragma_foreign_key_list(m.name) k
    WHERE m.type = 'table' AND k."table" = 'admin_users' AND k.on_delete = 'CASCADE'
    AND (m.name GLOB 'admin_auth_*' OR m.name IN ('admin_sessions', 'api_tokens')) ORDER BY 1, 2"#;
const POSTGRES_CHILDREN: &str = "
    SELECT c.relname AS child, a.attname AS child_key FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
    JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.conkey[1]
    WHERE k.confrelid = 'admin_users'::regclass AND k.confdeltype = 'c' AND pg_table_is_visible(c.oid)
    AND (c.relname ^@ 'admin_auth_' OR c.relname IN ('admin_sessions', 'api_tokens'))";

const TRIGGER_NAMES: [&str; 4] =
    ["admin_auth_rows_delete", "admin_auth_rows_replace", "admin_auth_rows_insert", "admin_auth_rows_renumber"];

/// A table that holds users' rows, and its column for the user's id. Both are quoted.
struct Child {
    table: String,
    key: String,
}

async fn children(db: &mut Lease<'_>) -> Result<Vec<Child>> {
    let sql = if db.is_postgres() { POSTGRES_CHILDREN } else { SQLITE_CHILDREN };
    let quote = |name: String| format!("\"{}\"", name.replace('"', "\"\""));
    let mut children = Vec::new();
    for row in db.query(sql, &[]).await? {
        children.push(Child { table: quote(row.text("child")?), key: quote(row.text("child_key")?) });
    }
    Ok(children)
}

/// Deletes what users left who were removed while nothing cleaned up after them.
pub(super) async fn delete_leftovers(tx: &mut Lease<'_>) -> Result<()> {
    // A user whom a policy hides would look removed.
    if tx.is_postgres() && tx.row("SELECT 1 WHERE row_security_active('admin_users')", &[]).await?.is_some() {
        return Ok(());
    }
    for Child { table, key } in children(tx).await? {
        let has_user = format!("EXISTS (SELECT 1 FROM admin_users u WHERE u.id = {table}.{key})");
        tx.query(&format!("DELETE FROM {table} WHERE {key} IS NOT NULL AND NOT {has_user}"), &[]).await?;
    }
    Ok(())
}

/// In the order of [`TRIGGER_NAMES`].
fn definitions(children: &[Child]) -> [String; 4] {
    let delete_rows_of = |id: &str| {
        let statements = children.iter().map(|Child { table, key }| format!("DELETE FROM {table} WHERE {key} = {id};"));
        statements.collect::<Vec<_>>().join("\n")
    };
    let (of_old, of_new) = (delete_rows_of("OLD.id"), delete_rows_of("NEW.id"));
    [
        format!("AFTER DELETE ON admin_users BEGIN\n{of_old}\nEND"),
        // REPLACE fires no delete trigger. The rows stay only where it writes the same id and e-mail again.
        "BEFORE INSERT ON admin_users BEGIN\n\
         DELETE FROM admin_auth_replaced_user;\n\
         INSERT INTO admin_auth_replaced_user SELECT id FROM admin_users WHERE id = NEW.id AND email = NEW.email;\nEND"
            .into(),
        format!(
            "AFTER INSERT ON admin_users WHEN NEW.id NOT IN (SELECT id FROM admin_auth_replaced_user) \
             BEGIN\n{of_new}\nEND"
        ),
        format!("AFTER UPDATE OF id ON admin_users WHEN NEW.id <> OLD.id BEGIN\n{of_new}\nEND"),
    ]
}

/// The name and the statement of each SQLite trigger that is missing or leaves out a table.
pub(super) async fn outdated_triggers(db: &mut Lease<'_>) -> Result<Vec<(&'static str, String)>> {
    if db.is_postgres() {
        return Ok(Vec::new());
    }
    let existing = db.names("SELECT sql AS name FROM sqlite_master WHERE type = 'trigger'").await?;
    let mut outdated = Vec::new();
    for (name, definition) in TRIGGER_NAMES.into_iter().zip(definitions(&children(db).await?)) {
        let sql = format!("CREATE TRIGGER {name} {definition}");
        if !existing.contains(&sql) {
            outdated.push((name, sql));
        }
    }
    Ok(outdated)
}

/// Returns the names of the triggers that it wrote.
pub(super) async fn write_triggers(tx: &mut Lease<'_>) -> Result<Vec<String>> {
    let mut written = Vec::new();
    for (name, sql) in outdated_triggers(tx).await? {
        tx.query(&format!("DROP TRIGGER IF EXISTS {name}; {sql}"), &[]).await?;
        written.push(format!("{name} on admin_users"));
    }
    Ok(written)
}

/// SQLite lets no migration rebuild a table that a trigger names.
pub(super) async fn drop_triggers(tx: &mut Lease<'_>) -> Result<()> {
    if !tx.is_postgres() {
        for name in TRIGGER_NAMES {
            tx.query(&format!("DROP TRIGGER IF EXISTS {name}"), &[]).await?;
        }
    }
    Ok(())
}
