//! What `check` and `serve` say about the state of the store. It changes nothing.

use super::{grants, handle::Builtin, migrations::MIGRATIONS, removed_users, triggers, watch::ON_STANDBY};
use crate::{
    error::{Error, Kind, Result},
    store::db::{DatabaseUrl, FileUse, explain_denied_database},
};

impl Builtin {
    /// For a store that may not exist yet. It fails where `serve` would, and otherwise returns warnings.
    pub async fn check(url: &DatabaseUrl) -> Result<Vec<String>> {
        if let Some(path) = url.file()
            && path.try_exists().is_ok_and(|exists| !exists)
        {
            return Ok(explain_denied_database(path, FileUse::Write).into_iter().collect());
        }
        let store = Self::new(url);
        let findings = store.inspect().await;
        store.close().await;
        let mut warnings = url.warnings();
        match findings {
            Ok(findings) => warnings.extend(findings),
            // A config is often checked before its database is up.
            Err(error) if error.kind == Kind::Unreachable => warnings.push(not_checked(&error)),
            Err(error) => return Err(error),
        }
        Ok(warnings)
    }

    /// For a store that is open, which a failure here is no reason to close.
    pub async fn warnings(&self) -> Vec<String> {
        let mut warnings = self.url().warnings();
        match self.inspect().await {
            Ok(findings) => warnings.extend(findings),
            Err(error) => warnings.push(not_checked(&error)),
        }
        warnings
    }

    async fn inspect(&self) -> Result<Vec<String>> {
        let mut db = self.db.lease().await?;
        let is_migrated = self.version(&mut db).await? == MIGRATIONS.len();
        let mut warnings = Vec::new();
        if let Some(path) = self.url().file() {
            warnings.extend(explain_denied_database(path, FileUse::Write));
        } else {
            if db.row("SELECT 1 WHERE pg_is_in_recovery()", &[]).await?.is_some() {
                warnings.push(ON_STANDBY.into());
            }
            warnings.extend(grants::warnings(&mut db).await?);
        }
        if is_migrated {
            let mut names: Vec<_> = triggers::broken(&mut db).await?.iter().map(|trigger| trigger.name).collect();
            names.extend(removed_users::outdated_triggers(&mut db).await?.iter().map(|(name, _)| name));
            names.sort_unstable();
            names.dedup();
            if !names.is_empty() {
                warnings.push(format!(
                    "a trigger is missing or disabled ({}): run `admin-auth migrate` to restore it",
                    names.join(", ")
                ));
            }
        }
        Ok(warnings)
    }
}

fn not_checked(error: &Error) -> String {
    format!("the store was not checked: {error}")
}
