//! The forwarded request, the rules, and the commands that explain them.

mod commands;
mod forwarded;
mod known_faults;
mod matching;
mod readings;
mod second_meanings;

use crate::harness::{sample::ANN, *};

/// Goes with `PERMISSIONS`: `/admin` needs a manager.
pub const RULES: &str = r#"
[[rules]]
path = "/public/**"
access = "public"

[[rules]]
path = "/admin/**"
permission = "users:write"

[[rules]]
path = "/**"
access = "authenticated"
"#;

const MAX: &str = "max@example.com";

/// A sidecar, with the cookies of Ann, a viewer, and Max, a manager.
struct Gate {
    sidecar: Sidecar,
    site: Site,
    ann: String,
    max: String,
}

impl Gate {
    /// `PERMISSIONS` follows the config.
    fn start(config: &str) -> Self {
        Self::on(Db::Sqlite, config)
    }

    fn on(db: Db, config: &str) -> Self {
        let site = Site::new(db, &format!("{config}\n{PERMISSIONS}"));
        site.user(ANN, "viewer");
        site.user(MAX, "manager");
        Self { ann: site.session(ANN), max: site.session(MAX), sidecar: site.serve(), site }
    }

    fn anonymous(&self, target: &str) -> Reply {
        self.sidecar.check("GET", target).send()
    }

    fn viewer(&self, target: &str) -> Reply {
        self.sidecar.check("GET", target).cookie(&self.ann).send()
    }

    fn manager(&self, target: &str) -> Reply {
        self.sidecar.check("GET", target).cookie(&self.max).send()
    }
}

/// One rule for each item, whose keys are separated by semicolons.
fn rules(list: &[&str]) -> String {
    list.iter().map(|keys| format!("[[rules]]\n{}\n", keys.replace("; ", "\n"))).collect()
}
