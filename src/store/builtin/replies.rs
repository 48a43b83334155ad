//! The replies to forms that were just sent, which all replicas share.

use std::time::SystemTime;

use super::handle::Builtin;
use crate::{error::Result, store::db::params};

#[must_use]
pub(crate) enum Reservation {
    Reserved,
    /// The same form has been sent before.
    Taken,
}

pub(crate) enum StoredReply {
    None,
    /// The first request is under way.
    Pending,
    /// Encrypted.
    Ready(String),
}

impl Builtin {
    pub async fn reserve_reply(&self, id: &str, until: SystemTime) -> Result<Reservation> {
        let sql = "INSERT INTO admin_auth_replies (id, expires_at) VALUES ($1, $2) \
            ON CONFLICT (id) DO UPDATE SET reply = NULL, expires_at = $2 WHERE admin_auth_replies.expires_at <= $3 \
            RETURNING 1";
        let rows = self.db.query(sql, params![id, until, SystemTime::now()]).await?;
        Ok(if rows.is_empty() { Reservation::Taken } else { Reservation::Reserved })
    }

    pub async fn stored_reply(&self, id: &str) -> Result<StoredReply> {
        let sql = "SELECT reply FROM admin_auth_replies WHERE id = $1 AND expires_at > $2";
        let rows = self.db.query(sql, params![id, SystemTime::now()]).await?;
        let Some(row) = rows.first() else { return Ok(StoredReply::None) };
        Ok(row.optional_text("reply")?.map_or(StoredReply::Pending, StoredReply::Ready))
    }

    /// Pairs of an id and a reply. Those that have expired go.
    pub async fn store_replies(&self, replies: &[(String, String)], until: SystemTime) -> Result<()> {
        let mut tx = self.db.begin().await?;
        for (id, reply) in replies {
            let sql = "INSERT INTO admin_auth_replies (id, reply, expires_at) VALUES ($1, $2, $3) \
                ON CONFLICT (id) DO UPDATE SET reply = $2, expires_at = $3";
            tx.query(sql, params![id.as_str(), reply.as_str(), until]).await?;
        }
        let sql = format!(
            "DELETE FROM admin_auth_replies WHERE id IN (SELECT id FROM admin_auth_replies WHERE expires_at <= $1 {})",
            self.either("", "FOR UPDATE SKIP LOCKED")
        );
        tx.query(&sql, params![SystemTime::now()]).await?;
        tx.commit().await
    }

    pub async fn release_reply(&self, id: &str) -> Result<()> {
        self.db.query("DELETE FROM admin_auth_replies WHERE id = $1", params![id]).await?;
        Ok(())
    }
}
