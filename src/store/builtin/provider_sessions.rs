//! Ending the sessions that came from a provider, and acting on each of its messages only once.

use std::time::SystemTime;

use super::{
    handle::Builtin,
    logins::ProviderSession,
    tickets::Redeemed,
    transaction::{Account, Device, Target},
};
use crate::{credential::Digest, error::Result, store::db::params};

impl Builtin {
    pub async fn has_seen_provider_message(&self, digest: &Digest) -> Result<bool> {
        let sql = "SELECT 1 FROM admin_auth_provider_messages WHERE digest = $1";
        Ok(!self.db.query(sql, params![digest]).await?.is_empty())
    }

    /// Only for a message that has been verified, so that a stranger cannot fill the table.
    pub async fn redeem_provider_message(&self, digest: &Digest, expires_at: SystemTime) -> Result<Redeemed> {
        let sql = "INSERT INTO admin_auth_provider_messages (digest, expires_at) VALUES ($1, $2) \
            ON CONFLICT DO NOTHING RETURNING 1";
        Ok(Redeemed::if_found(self.db.query(sql, params![digest, expires_at]).await?.first()))
    }

    /// Ends what came from one session at a provider, or with no `sid` from any of this subject's. Sign-ins that wait
    /// for a second factor end too. Returns how many sessions there were.
    pub async fn end_provider_sessions(&self, ended: &ProviderSession, subject: Option<&str>) -> Result<usize> {
        let linked = "SELECT user_id FROM admin_auth_provider_links WHERE issuer = $1 AND subject = $2";
        let mut users = self.db.query(linked, params![&*ended.issuer, subject]).await?;
        // A session whose ID token had no `sid` may be the one that a subject's token means.
        let mut sid_matches = "($3 = '' OR provider_sid = $3 OR provider_sid IS NULL)";
        // The token names no subject, or one who has unlinked the provider and kept the session in which they did it.
        if users.is_empty() {
            let by_sid = "SELECT user_id FROM admin_auth_session_state WHERE provider_issuer = $1 AND provider_sid = $2 \
                UNION SELECT user_id FROM admin_auth_tickets WHERE provider_issuer = $1 AND provider_sid = $2";
            users = self.db.query(by_sid, params![&*ended.issuer, ended.sid.as_deref()]).await?;
            sid_matches = "provider_sid = $3";
        }
        let came_from_there = format!("user_id = $1 AND provider_issuer = $2 AND {sid_matches}");
        let mut count = 0;
        for row in users {
            let user_id = row.int("user_id")?;
            let transaction = self.begin_as_provider(&ended.provider, &Device::default()).await?;
            let Target::Locked(mut account) = transaction.lock_account(user_id).await? else { continue };
            let values = params![user_id, &*ended.issuer, ended.sid.as_deref().unwrap_or_default()];
            account.tx.db.query(&format!("DELETE FROM admin_auth_tickets WHERE {came_from_there}"), values).await?;
            count += account.end_sessions(&sessions_whose_state(&came_from_there), values).await?;
            account.commit().await?;
        }
        Ok(count)
    }
}

impl Account<'_> {
    /// The session or ticket that this transaction makes comes from this sign-in at a provider.
    pub fn arrive_through(&mut self, session: ProviderSession) {
        self.login.provider_session = Some(session);
    }

    pub async fn end_other_provider_sessions(&mut self, issuer: &str, kept: &Digest) -> Result<usize> {
        self.end_pending_sign_ins().await?;
        let condition = sessions_whose_state("user_id = $1 AND provider_issuer = $2 AND session_id <> $3");
        self.end_sessions(&condition, params![self.login.user.id, issuer, kept]).await
    }
}

fn sessions_whose_state(condition: &str) -> String {
    format!("user_id = $1 AND id IN (SELECT session_id FROM admin_auth_session_state WHERE {condition})")
}
