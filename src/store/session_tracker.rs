//! The last use of built-in sessions, and the idle time-out that follows from it.
//!
//! Uses are written in batches, and a replica learns of the others' by reading the row again. Three fractions of the
//! time-out keep a session that is in use from ever looking idle:
//!
//! - A look-up that finds less than half of it left writes the use at once.
//! - A cached session is read again after a quarter, so at any use the database has at least a quarter left.
//! - A use is written within an eighth and a sixteenth, which is less than that.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{builtin::Builtin, interface::Session};
use crate::{credential::Digest, error::Result};

/// A check waits this long for its own write. The batch writes the same use in any case.
const WRITE_TIMEOUT: Duration = Duration::from_millis(500);

pub(crate) struct SessionTracker {
    pub store: Arc<Builtin>,
    pub idle_timeout: Option<Duration>,
}

impl SessionTracker {
    /// How long a session may stay in the cache.
    pub(super) fn max_cached(&self) -> Option<Duration> {
        self.idle_timeout.map(|timeout| timeout / 4)
    }

    /// How often the uses of one session must be written.
    pub(super) fn write_interval(&self) -> Option<Duration> {
        self.idle_timeout.map(|timeout| timeout / 8)
    }

    /// Brings `expires_at` forward to when the session will have been idle for too long.
    pub(super) async fn apply_idle_timeout(&self, digest: &Digest, session: &mut Session) -> Result<()> {
        let Some(timeout) = self.idle_timeout else { return Ok(()) };
        let mut last_use = self.store.last_use_of_session(digest).await?;
        let now = SystemTime::now();
        let is_live = !session.user.disabled && now < session.expires_at && now < last_use + timeout;
        if is_live && last_use + timeout / 2 < now {
            let used = [(digest.to_string(), now)];
            let _the_batch_reports_errors = tokio::time::timeout(WRITE_TIMEOUT, self.store.sessions_used(&used)).await;
            last_use = now;
        }
        session.expires_at = session.expires_at.min(last_use + timeout);
        Ok(())
    }
}
