//! Our own tables, on either database.

mod attempts;
mod audit;
mod bulk;
mod credentials;
mod failures;
mod grants;
mod groups;
mod handle;
mod host_cookies;
mod key;
mod logins;
mod lookup;
mod migrate;
mod migrations;
mod open;
mod paging;
mod passkeys;
mod provider_links;
mod provider_sessions;
mod removed_users;
mod replies;
mod session_limit;
mod session_use;
mod sessions;
mod tickets;
mod tokens;
mod transaction;
mod triggers;
mod upkeep;
mod user_changes;
mod usernames;
mod users;
mod warnings;
mod watch;

pub(super) use self::watch::watch;
pub(crate) use self::{
    attempts::Failures,
    audit::{AuditFilter, AuditRow},
    credentials::{Code, NewAuthenticator, PasswordChange},
    failures::WrongCode,
    handle::Builtin,
    key::{KeyMatch, StoredSecret},
    logins::{LiveSession, Login, ProviderSession, Purpose, SignInMethods},
    paging::{PageRequest, Paged},
    passkeys::{Passkey, PasskeyChange},
    provider_links::{Linking, ProviderAccount},
    replies::{Reservation, StoredReply},
    sessions::{Factors, SessionRow},
    tickets::Redeemed,
    tokens::{CreatedToken, NewToken, TokenRow},
    transaction::{Access, Account, Actor, Device, NewUser, Proof, Removal, Target, Transaction},
    user_changes::UserChange,
    usernames::{Username, UsernameChange},
    users::{Email, UserRow},
};
