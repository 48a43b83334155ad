//! The embedded migrations, and the triggers and functions that they define.
//!
//! The definitions are read from the SQL itself, so the poll watches a later migration's triggers and
//! `migrate` restores them with no list to keep. For that, such a statement starts a line with
//! `CREATE TRIGGER`, `DROP TRIGGER` or `CREATE [OR REPLACE] FUNCTION`.

pub(super) struct Migration {
    sqlite: &'static str,
    postgres: &'static str,
}

macro_rules! migration {
    ($name:literal) => {
        Migration {
            sqlite: include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
            postgres: include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
        }
    };
}

/// A migration's version is its place here, from 1.
pub(super) const MIGRATIONS: &[Migration] = &[
    migration!("0001_store"),
    migration!("0002_changes"),
    migration!("0003_sign_in"),
    // From here on, internal tables have no default grants.
    migration!("0004_integrity"),
    migration!("0005_accounts"),
    migration!("0006_groups"),
    migration!("0007_providers"),
    migration!("0008_passkeys_and_hosts"),
];

impl Migration {
    pub fn sql(&self, is_postgres: bool) -> &'static str {
        if is_postgres { self.postgres } else { self.sqlite }
    }
}

pub(super) struct Trigger {
    pub name: &'static str,
    pub table: &'static str,
    pub sql: &'static str,
}

pub(super) struct Function {
    pub name: &'static str,
    pub sql: &'static str,
}

/// For each line of each migration, the text from that line to the migration's end.
fn from_each_line(is_postgres: bool) -> impl Iterator<Item = &'static str> {
    MIGRATIONS.iter().flat_map(move |migration| {
        let sql = migration.sql(is_postgres);
        let later_lines = sql.match_indices('\n').map(move |(newline, _)| &sql[newline + 1..]);
        std::iter::once(sql).chain(later_lines)
    })
}

fn up_to_and_including(text: &'static str, end: &str) -> &'static str {
    text.split_inclusive(end).next().unwrap_or(text)
}

fn word_after(statement: &'static str, keyword: &str) -> &'static str {
    let words = statement.split(|letter: char| letter.is_whitespace() || "(;".contains(letter));
    let mut from_keyword = words.skip_while(|word| *word != keyword).skip(1);
    from_keyword.find(|word| !matches!(*word, "" | "IF" | "NOT" | "EXISTS")).unwrap_or_default()
}

/// The triggers that exist after the last migration.
pub(super) fn triggers(is_postgres: bool) -> Vec<Trigger> {
    let mut triggers: Vec<Trigger> = Vec::new();
    for text in from_each_line(is_postgres) {
        let creates = text.starts_with("CREATE TRIGGER ");
        if !creates && !text.starts_with("DROP TRIGGER ") {
            continue;
        }
        let sql = up_to_and_including(text, if creates && !is_postgres { "END;" } else { ";" });
        let (name, table) = (word_after(sql, "TRIGGER"), word_after(sql, "ON"));
        // A trigger's name is unique in its table on Postgres, and in the database on SQLite.
        triggers.retain(|known| known.name != name || (is_postgres && known.table != table));
        if creates {
            triggers.push(Trigger { name, table, sql });
        }
    }
    triggers
}

/// The latest definition of each Postgres function.
pub(super) fn functions() -> Vec<Function> {
    let mut functions: Vec<Function> = Vec::new();
    for text in from_each_line(true) {
        if text.starts_with("CREATE FUNCTION ") || text.starts_with("CREATE OR REPLACE FUNCTION ") {
            let name = word_after(text, "FUNCTION");
            functions.retain(|known| known.name != name);
            functions.push(Function { name, sql: up_to_and_including(text, "$$;") });
        }
    }
    functions
}
