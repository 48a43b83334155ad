//! An empty database of either kind, and plain SQL on it, as an app beside the sidecar would send.

use std::{
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{
        LazyLock, Mutex,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, SqliteConnection};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::{Process, free_port, project_file};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Db {
    Sqlite,
    Postgres,
}

impl Db {
    pub fn either<T>(self, sqlite: T, postgres: T) -> T {
        if self == Self::Sqlite { sqlite } else { postgres }
    }
}

/// A Postgres server. It ends with this value, or with the test process.
pub struct Cluster {
    pub port: u16,
    pub data: PathBuf,
    script: Mutex<Child>,
}

impl Cluster {
    pub const PASSWORD: &str = "test-password";

    pub fn start() -> Self {
        let port = free_port();
        let mut command = Command::new("bash");
        command.arg(project_file("tests/suite/harness/postgres.sh")).arg(port.to_string());
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let cluster = Self { port, data: answer(&mut script).into(), script: Mutex::new(script) };
        cluster.control("start");
        cluster
    }

    /// `start`, `stop` or `restart`. It returns when that is done.
    pub fn control(&self, command: &str) {
        let mut script = self.script.lock().unwrap();
        writeln!(script.stdin.as_mut().unwrap(), "{command}").unwrap();
        answer(&mut script);
    }

    /// A streaming standby of this server.
    pub fn standby(&self) -> Self {
        let standby = Self::start();
        standby.control("stop");
        self.control("stop");
        let script = r#"
            rm -r ./*
            cp -a "$1"/. .
            touch standby.signal
            echo "port = $2" >>postgresql.conf
            echo "primary_conninfo = 'host=127.0.0.1 port=$3 user=test password=$4'" >>postgresql.conf"#;
        let (primary_data, ports) =
            (self.data.display().to_string(), [standby.port, self.port].map(|port| port.to_string()));
        standby.shell(script, &[&primary_data, &ports[0], &ports[1], Self::PASSWORD]);
        self.control("start");
        standby.control("start");
        standby
    }

    /// Runs a script in the data folder.
    #[track_caller]
    pub fn shell(&self, script: &str, arguments: &[&str]) {
        let mut shell = Command::new("sh");
        let output = shell.args(["-ec", script, "sh"]).args(arguments).current_dir(&self.data).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    pub fn database(&self) -> Database {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let url = |name| format!("postgres://test:{}@127.0.0.1:{}/{name}", Self::PASSWORD, self.port);
        let name = format!("test{}", COUNT.fetch_add(1, Relaxed));
        Sql::connect(&url("postgres")).run(&format!("CREATE DATABASE {name}"));
        Database { url: url(&name), kind: Db::Postgres, folder: None }
    }
}

fn answer(script: &mut Child) -> String {
    let line = BufReader::new(script.stdout.as_mut().unwrap()).lines().next();
    line.expect("Postgres did not start: run scripts/test, which installs it").unwrap()
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        self.script.get_mut().unwrap().wait().unwrap();
    }
}

/// PgBouncer in transaction mode, for every database of one server.
pub struct PgBouncer {
    port: u16,
    _process: Process,
    _folder: TempDir,
}

impl PgBouncer {
    /// `settings` go into its `[pgbouncer]` section.
    pub fn before(db: &Database, settings: &str) -> Self {
        let (port, server) = (free_port(), url::Url::parse(&db.url).unwrap().port().unwrap());
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={server}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = plain\nauth_file = users\n\
             pool_mode = transaction\ndefault_pool_size = 3\nmin_pool_size = 3\nserver_round_robin = 1\n{settings}\n"
        );
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();
        std::fs::write(folder.path().join("users"), format!("\"test\" \"{}\"\n", Cluster::PASSWORD)).unwrap();
        let mut command = Command::new("pgbouncer");
        if rustix::process::geteuid().is_root() {
            command.args(["--user", "nobody"]);
        }
        let process = Process::start(command.arg("pgbouncer.ini").current_dir(folder.path()));
        process.wait_for_log("process up");
        Self { port, _process: process, _folder: folder }
    }

    pub fn url(&self, db: &Database) -> String {
        let mut url = url::Url::parse(&db.url).unwrap();
        url.set_port(Some(self.port)).unwrap();
        url.into()
    }
}

pub struct Database {
    pub url: String,
    pub kind: Db,
    folder: Option<TempDir>,
}

impl Database {
    /// The SQLite file is made by whoever first connects.
    pub fn new(kind: Db) -> Self {
        static SHARED: LazyLock<Cluster> = LazyLock::new(Cluster::start);
        if kind == Db::Postgres {
            return SHARED.database();
        }
        let folder = tempfile::tempdir().unwrap();
        Self { url: format!("sqlite://{}/test.db", folder.path().display()), kind, folder: Some(folder) }
    }

    pub fn file(&self) -> PathBuf {
        self.folder.as_ref().expect("an SQLite database").path().join("test.db")
    }

    pub fn connect(&self) -> Sql {
        Sql::connect(&self.url)
    }

    /// One or more statements, on a connection of their own.
    #[track_caller]
    pub fn run(&self, sql: &str) -> Vec<Vec<String>> {
        self.connect().run(sql)
    }

    /// The one value that a query returns.
    #[track_caller]
    pub fn value(&self, sql: &str) -> String {
        let rows = self.run(sql).concat();
        assert_eq!(rows.len(), 1, "{sql}: {rows:?}");
        rows.concat()
    }

    /// Every value in every table.
    pub fn dump(&self) -> String {
        let tables = self.run(self.kind.either(
            "SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY 1",
            "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1",
        ));
        let rows = |table: &String| format!("{table}: {:?}\n", self.run(&format!("SELECT * FROM \"{table}\"")));
        tables.concat().iter().map(rows).collect()
    }
}

enum Link {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// One connection, for a transaction that stays open.
pub struct Sql {
    link: Option<Link>,
    runtime: Runtime,
}

impl Sql {
    pub fn connect(url: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let link = match url.starts_with("sqlite") {
            true => Link::Sqlite(runtime.block_on(SqliteConnection::connect(&format!("{url}?mode=rwc"))).unwrap()),
            false => {
                // PgBouncer refuses this parameter.
                let options = url.parse::<sqlx::postgres::PgConnectOptions>().unwrap().extra_float_digits(None);
                Link::Postgres(runtime.block_on(PgConnection::connect_with(&options)).unwrap())
            }
        };
        Self { link: Some(link), runtime }
    }

    /// The rows as text, with NULL as "NULL".
    #[track_caller]
    pub fn run(&mut self, sql: &str) -> Vec<Vec<String>> {
        match self.try_run(sql) {
            Ok(rows) => rows,
            Err(error) => panic!("{sql}: {error}"),
        }
    }

    pub fn try_run(&mut self, sql: &str) -> sqlx::Result<Vec<Vec<String>>> {
        let query = sqlx::raw_sql(AssertSqlSafe(sql));
        match self.link.as_mut().unwrap() {
            Link::Sqlite(link) => self.runtime.block_on(query.fetch_all(link)).map(|rows| {
                texts(&rows, |row, at| {
                    row.get_unchecked::<Option<&[u8]>, _>(at).map(|v| String::from_utf8_lossy(v).into())
                })
            }),
            Link::Postgres(link) => {
                self.runtime.block_on(query.fetch_all(link)).map(|rows| texts(&rows, |row, at| row.get_unchecked(at)))
            }
        }
    }
}

fn texts<R: Row>(rows: &[R], text: impl Fn(&R, usize) -> Option<String>) -> Vec<Vec<String>> {
    rows.iter().map(|row| (0..row.len()).map(|at| text(row, at).unwrap_or("NULL".into())).collect()).collect()
}

impl Drop for Sql {
    fn drop(&mut self) {
        let _server_gone = match self.link.take().unwrap() {
            Link::Sqlite(link) => self.runtime.block_on(link.close()),
            Link::Postgres(link) => self.runtime.block_on(link.close()),
        };
    }
}
