//! One user's sessions, tokens and activity, as they and an owner see them.

use std::time::SystemTime;

use crate::{
    credential::short_id,
    portal::{error::PageResult, visit::Visit},
    store::builtin::{Account, AuditRow, Device, PageRequest, Paged, Removal, SessionRow, TokenRow, UserRow},
};

const CREDENTIALS_PER_PAGE: u16 = 50;
const EVENTS_PER_PAGE: u16 = 10;

/// Browsers name each other in User-Agent, so the order matters.
const BROWSERS: [(&str, &str); 4] =
    [("Edg", "Edge"), ("Firefox/", "Firefox"), ("Chrome/", "Chrome"), ("Safari/", "Safari")];
const SYSTEMS: [(&str, &str); 5] =
    [("Android", "Android"), ("like Mac", "iOS"), ("Mac", "macOS"), ("Windows", "Windows"), ("Linux", "Linux")];

pub(super) struct Lists {
    pub sessions: Paged<SessionRow>,
    pub tokens: Paged<TokenRow>,
    pub activity: Paged<AuditRow>,
}

impl Lists {
    pub async fn of(visit: &Visit<'_>, user: &UserRow) -> PageResult<Self> {
        let sessions = requested_page(visit, "sessions", CREDENTIALS_PER_PAGE);
        Ok(Self {
            sessions: visit.store.session_page(user, visit.config.session.idle_timeout, sessions).await?,
            tokens: visit.store.token_page(user, requested_page(visit, "tokens", CREDENTIALS_PER_PAGE)).await?,
            activity: visit.store.activity(user, requested_page(visit, "activity", EVENTS_PER_PAGE)).await?,
        })
    }

    pub fn has_expired(&self, token: &TokenRow) -> bool {
        token.expires_at.is_some_and(|end| end <= SystemTime::now())
    }

    pub fn short_id(&self, session: &SessionRow) -> String {
        short_id(&session.id)
    }

    pub fn browser(&self, device: &Device) -> String {
        let agent = device.user_agent.as_deref().unwrap_or_default();
        let browser = BROWSERS.iter().find(|(mark, _)| agent.contains(mark));
        let system = SYSTEMS.iter().find(|(mark, _)| agent.contains(mark));
        match (browser, system) {
            (Some((_, browser)), Some((_, system))) => format!("{browser} on {system}"),
            _ if agent.is_empty() => "Unknown device".into(),
            _ => agent.chars().take(40).collect(),
        }
    }

    pub fn is_failure(&self, event: &AuditRow) -> bool {
        matches!(
            &*event.action,
            "user.wrong-password" | "user.wrong-code" | "user.void-password" | "user.void-providers"
        )
    }

    /// Where an owner was when they changed this account is no business of its user.
    pub fn is_by_somebody_else(&self, event: &AuditRow) -> bool {
        event.actor != event.email && !self.is_failure(event)
    }

    pub fn describe<'a>(&self, event: &'a AuditRow) -> &'a str {
        match &*event.action {
            "session.create" if self.is_by_somebody_else(event) => "Session created",
            "session.create" => "Signed in",
            "session.revoke" => "Signed out",
            "token.create" => "Token created",
            "token.revoke" => "Token revoked",
            "user.add" => "Account created",
            "user.add-passkey" => "Passkey added",
            "user.disable" => "Account disabled",
            "user.enable" => "Account enabled",
            "user.invite" => "Invitation link created",
            "user.link-provider" => "Account at a provider linked",
            "user.remove-passkey" => "Passkey removed",
            "user.rename-passkey" => "Passkey renamed",
            "user.reset" => "Account reset",
            "user.reset-second-factor" => "Two-factor authentication turned off",
            "user.set-groups" => "Groups changed",
            "user.set-username" => "User name changed",
            "user.set-password" => "Password set",
            "user.set-role" => "Role changed",
            "user.set-second-factor" => "Two-factor authentication set up",
            "user.unlink-provider" => "Account at a provider unlinked",
            "user.use-recovery-code" => "Recovery code used",
            "user.void-password" => "Password removed after too many wrong codes",
            "user.void-providers" => "Linked accounts removed after too many wrong codes",
            "user.wrong-code" => "Failed attempt: wrong code",
            "user.wrong-password" => "Failed attempt: wrong password",
            other => other,
        }
    }
}

/// The page that the query's `LIST_page` asks for.
pub(super) fn requested_page(visit: &Visit<'_>, list: &str, size: u16) -> PageRequest {
    let number = visit.form.get(&format!("{list}_page")).parse().unwrap_or(1);
    PageRequest { number: number.max(1), size }
}

/// Ends the session that a list shows under this id.
pub(super) async fn end_listed_session(account: &mut Account<'_>, short_id: &str) -> PageResult<Removal> {
    match account.find_session(short_id).await? {
        Some(id) => Ok(account.end_session(&id).await?),
        None => Ok(Removal::NotFound),
    }
}
