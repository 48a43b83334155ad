-- Who a user is at a sign-in provider. Only issuer and subject count.
CREATE TABLE admin_auth_provider_links (
    issuer     text NOT NULL,
    subject    text NOT NULL,
    user_id    bigint NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    -- Their name there, for the account page.
    label      text NOT NULL,
    created_at timestamptz NOT NULL,
    -- An invitation made it for a user with a second factor, who has not given a code through it yet.
    owes_code  boolean NOT NULL DEFAULT false,
    PRIMARY KEY (issuer, subject),
    UNIQUE (user_id, issuer)
);

-- The callbacks and logout tokens that have been acted on, for as long as they could be sent again.
CREATE TABLE admin_auth_provider_messages (
    digest     text NOT NULL PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- The issuer that created this user, and so gives them their role and groups.
ALTER TABLE admin_auth_logins ADD COLUMN created_by_issuer text;
-- From a reset until an invitation is used, no provider finds this user by address.
ALTER TABLE admin_auth_logins ADD COLUMN was_reset boolean NOT NULL DEFAULT false;

-- The provider through which a session, or a sign-in that still owes its second factor, came about.
ALTER TABLE admin_auth_session_state ADD COLUMN provider text;
ALTER TABLE admin_auth_session_state ADD COLUMN provider_issuer text;
ALTER TABLE admin_auth_session_state ADD COLUMN provider_sid text;
CREATE INDEX admin_auth_session_state_sid ON admin_auth_session_state (provider_sid) WHERE provider_sid IS NOT NULL;
ALTER TABLE admin_auth_tickets ADD COLUMN provider text;
ALTER TABLE admin_auth_tickets ADD COLUMN provider_issuer text;
ALTER TABLE admin_auth_tickets ADD COLUMN provider_sid text;
