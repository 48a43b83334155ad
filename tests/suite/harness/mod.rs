//! What every test builds on. Each test has its own folder, database, ports and processes.

mod database;
mod http;
mod process;
mod proxy;
mod relay;
pub mod sample;
pub mod signing;
mod site;
mod stub;

use std::{
    net::TcpListener,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};

pub use self::{database::*, http::*, process::*, proxy::*, relay::*, site::*, stub::*};

/// Makes two tests of `fn name(db: Db)`, one for each database.
macro_rules! on_both {
    ($name:ident) => {
        mod $name {
            #[test]
            fn sqlite() {
                super::$name($crate::harness::Db::Sqlite);
            }

            #[test]
            #[ignore = "needs Postgres: run scripts/test"]
            fn postgres() {
                super::$name($crate::harness::Db::Postgres);
            }
        }
    };
}

/// How long a test waits for something that should happen. Only a failing test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let end = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(Instant::now() < end, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// For programs that cannot choose a port themselves. It lies below the range that the kernel
/// hands out, so no outgoing connection takes it before the program does.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    static NEXT: AtomicU32 = AtomicU32::new(0);
    wait_for("a free port", || {
        let port = 10_000 + (std::process::id().wrapping_mul(997) + NEXT.fetch_add(1, Relaxed)) % 22_000;
        TcpListener::bind(("127.0.0.1", port as u16)).ok().map(|_| port as u16)
    })
}

/// A file of this project.
pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// What the built-in tables hold for a credential.
pub fn digest(credential: &str) -> String {
    URL_SAFE_NO_PAD.encode(Sha256::digest(credential))
}

/// The text between two marks.
#[track_caller]
pub fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let Some((_, rest)) = text.split_once(start) else { panic!("no {start} in {text}") };
    rest.split(end).next().unwrap()
}
