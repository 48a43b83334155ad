//! Which other Postgres roles can reach our tables.
//!
//! Every table named `admin_auth_*` is internal, unless it is listed here as one that an app may write.

use crate::{error::Result, store::db::Lease};

const PUBLIC_TABLES: &str = "'admin_users', 'admin_sessions', 'api_tokens', 'admin_auth_groups'";

/// A condition on `pg_class c`.
fn is_internal() -> String {
    format!("(c.relname ^@ 'admin_auth_' AND c.relname NOT IN ({PUBLIC_TABLES}))")
}

/// The internal tables and sequences that exist.
pub(super) async fn internal_objects(db: &mut Lease<'_>) -> Result<Vec<String>> {
    let is_internal = is_internal();
    db.names(&format!("SELECT c.relname AS name FROM pg_class c WHERE {is_internal} AND pg_table_is_visible(c.oid)"))
        .await
}

/// Takes back what `ALTER DEFAULT PRIVILEGES` gave to other roles on internal tables, except on those in
/// `settled`: a grant that is on one of them now was made on purpose. Returns those roles.
pub(super) async fn revoke_defaults(tx: &mut Lease<'_>, settled: &[String]) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT DISTINCT c.relname, c.oid::regclass::text AS object,
                CASE WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END AS role
         FROM pg_class c, aclexplode(c.relacl) a
         WHERE {} AND pg_table_is_visible(c.oid) AND a.grantee <> c.relowner
         AND pg_has_role(c.relowner, 'USAGE') AND pg_get_userbyid(a.grantee) <> current_user
         AND a.grantee IN (SELECT (aclexplode(d.defaclacl)).grantee FROM pg_default_acl d
                           WHERE d.defaclrole = c.relowner AND d.defaclnamespace IN (0, c.relnamespace))",
        is_internal()
    );
    let mut roles = Vec::new();
    for row in tx.query(&sql, &[]).await? {
        if settled.contains(&row.text("relname")?) {
            continue;
        }
        let role = row.text("role")?;
        tx.query(&format!("REVOKE ALL ON {} FROM {role} CASCADE", row.text("object")?), &[]).await?;
        if !roles.contains(&role) {
            roles.push(role);
        }
    }
    Ok(roles)
}

/// Our trigger functions run with their owner's rights. A trigger fires without any grant, and whoever
/// has one could attach them to a table of their own.
pub(super) async fn revoke_functions(tx: &mut Lease<'_>) -> Result<()> {
    let sql = "
        SELECT DISTINCT format('REVOKE ALL ON FUNCTION %s FROM %s CASCADE', p.oid::regprocedure,
                               CASE WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END) AS name
        FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a
        WHERE p.proname ^@ 'admin_auth_' AND p.prorettype = 'trigger'::regtype AND pg_function_is_visible(p.oid)
        AND a.grantee <> p.proowner AND pg_has_role(p.proowner, 'USAGE')";
    for statement in tx.names(sql).await? {
        tx.query(&statement, &[]).await?;
    }
    Ok(())
}

/// A line for each role that can write the public tables, or use the internal ones, and for row-level security.
pub(super) async fn warnings(db: &mut Lease<'_>) -> Result<Vec<String>> {
    let is_internal = is_internal();
    let mut warnings = Vec::new();
    for (role, tables) in roles_with(db, &format!("c.relname IN ({PUBLIC_TABLES})"), "INSERT, UPDATE").await? {
        warnings.push(format!(
            "the Postgres role {role} can write {tables}, and so decide who gets in: \
             unless that is your app, run REVOKE ALL ON {tables} FROM {role}"
        ));
    }
    for (role, tables) in roles_with(db, &is_internal, "SELECT, INSERT, UPDATE").await? {
        warnings.push(format!(
            "the Postgres role {role} has rights on internal tables, which hold password hashes: \
             unless it is for admin-auth or for backups, run REVOKE ALL ON {tables} FROM {role}"
        ));
    }
    let sql = format!(
        "SELECT c.relname AS name FROM pg_class c WHERE (c.relname IN ({PUBLIC_TABLES}) OR {is_internal}) \
         AND pg_table_is_visible(c.oid) AND row_security_active(c.oid) ORDER BY 1"
    );
    let filtered = db.names(&sql).await?;
    if !filtered.is_empty() {
        warnings.push(format!(
            "row-level security can hide rows of {} from admin-auth: connect as the tables' owner, \
             without FORCE ROW LEVEL SECURITY, or give our role BYPASSRLS",
            filtered.join(", ")
        ));
    }
    Ok(warnings)
}

/// Each role, with a list of the tables on which it holds one of these privileges or can delete.
/// It leaves out ourselves, superusers, Postgres's own roles, and those that merely share in `PUBLIC`.
async fn roles_with(db: &mut Lease<'_>, tables: &str, privileges: &str) -> Result<Vec<(String, String)>> {
    let holds = |role: &str| {
        format!(
            "(has_any_column_privilege({role}, c.oid, '{privileges}') \
             OR has_table_privilege({role}, c.oid, 'DELETE, TRUNCATE'))"
        )
    };
    let sql = format!(
        "WITH roles AS (SELECT rolname AS name, quote_ident(rolname) AS shown FROM pg_roles
                        WHERE NOT rolsuper AND rolname <> current_user AND NOT rolname ^@ 'pg_'
                        UNION ALL SELECT 'public', 'PUBLIC'),
              ours AS MATERIALIZED (SELECT c.oid, c.relname FROM pg_class c
                                    WHERE {tables} AND c.relkind = 'r' AND pg_table_is_visible(c.oid))
         SELECT r.shown, string_agg(c.relname, ', ' ORDER BY c.relname) AS tables FROM roles r, ours c
         WHERE {} AND (r.name = 'public' OR NOT {}) GROUP BY 1 ORDER BY 1",
        holds("r.name"),
        holds("'public'")
    );
    let rows = db.query(&sql, &[]).await?;
    rows.iter().map(|row| Ok((row.text("shown")?, row.text("tables")?))).collect()
}
