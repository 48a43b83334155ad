-- A user may have a second factor and no password. SQLite drops a NOT NULL only with the table.
CREATE TEMP TABLE old_logins AS SELECT user_id, password_hash, totp_secret, totp_step FROM admin_auth_logins;
DROP TABLE admin_auth_logins;
CREATE TABLE admin_auth_logins (
    user_id       INTEGER PRIMARY KEY REFERENCES admin_users (id) ON DELETE CASCADE,
    password_hash TEXT,
    -- Encrypted with a key that the database never sees.
    totp_secret   TEXT,
    -- The last time step whose code was accepted.
    totp_step     INTEGER NOT NULL DEFAULT 0,
    -- Counts changes to the ways to sign in, so that a sign-in that is under way notices one.
    revision      INTEGER NOT NULL DEFAULT 0,
    -- In a row.
    wrong_codes   INTEGER NOT NULL DEFAULT 0
);
INSERT INTO admin_auth_logins (user_id, password_hash, totp_secret, totp_step)
SELECT user_id, password_hash, totp_secret, totp_step FROM old_logins WHERE user_id IN (SELECT id FROM admin_users);
DROP TABLE old_logins;

-- Apart from admin_sessions, so that an app's inserts stay as they are and a use evicts nothing from a cache.
-- A session may have no row here. No foreign key names the session, since it would forbid TRUNCATE.
CREATE TABLE admin_auth_session_state (
    session_id       TEXT NOT NULL PRIMARY KEY,
    user_id          INTEGER NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    -- Made by a sign-in that asked for no second factor.
    one_factor       INTEGER NOT NULL DEFAULT false,
    -- When a code was last given.
    second_factor_at TEXT,
    last_used_at     TEXT,
    -- Wrong passwords and codes in a row.
    failures         INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX admin_auth_session_state_user ON admin_auth_session_state (user_id);
-- Only the pages wrote an address. Nothing is known of earlier use, so an idle time-out counts from now.
INSERT INTO admin_auth_session_state (session_id, user_id, one_factor, last_used_at)
SELECT s.id, s.user_id, s.address IS NOT NULL AND l.user_id IS NOT NULL AND l.totp_secret IS NULL,
       strftime('%Y-%m-%dT%H:%M:%fZ', 'now')
FROM admin_sessions s JOIN admin_users u ON u.id = s.user_id LEFT JOIN admin_auth_logins l ON l.user_id = u.id;

CREATE INDEX admin_auth_sessions_by_age ON admin_sessions (user_id, created_at, id);
CREATE INDEX admin_auth_tokens_by_age ON api_tokens (user_id, id);

-- The owner who made a link, or NULL for a command. The link works only while they could make it again.
ALTER TABLE admin_auth_tickets ADD COLUMN created_by INTEGER;
-- The session that began a set-up, which ends with it.
ALTER TABLE admin_auth_tickets ADD COLUMN session_id TEXT;
CREATE INDEX IF NOT EXISTS admin_auth_tickets_user ON admin_auth_tickets (user_id);
CREATE INDEX admin_auth_tickets_maker ON admin_auth_tickets (created_by);

ALTER TABLE admin_auth_audit ADD COLUMN user_id INTEGER;
ALTER TABLE admin_auth_audit ADD COLUMN address TEXT;
ALTER TABLE admin_auth_audit ADD COLUMN user_agent TEXT;
CREATE INDEX admin_auth_audit_email ON admin_auth_audit (lower(email), id);
CREATE INDEX admin_auth_audit_actor ON admin_auth_audit (lower(actor), id);
CREATE INDEX admin_auth_audit_action ON admin_auth_audit (action, id);
CREATE INDEX admin_auth_audit_at ON admin_auth_audit (at);

-- The audit trail says who made the links that exist. Nobody has the id -1, so a removed maker's link ends.
UPDATE admin_auth_tickets SET created_by = (
    SELECT CASE WHEN a.actor <> 'cli'
           THEN coalesce((SELECT min(maker.id) FROM admin_users maker WHERE maker.email = a.actor), -1) END
    FROM admin_users u JOIN admin_auth_audit a ON lower(a.email) = lower(u.email)
    WHERE u.id = admin_auth_tickets.user_id AND a.action = 'user.invite' ORDER BY a.id DESC LIMIT 1
) WHERE purpose = 'set-password';

-- The reply to a form, kept for seconds in case a double click sends it again. Only that same request can decrypt it.
CREATE TABLE admin_auth_replies (
    id         TEXT NOT NULL PRIMARY KEY,
    -- NULL while the first request is under way.
    reply      TEXT,
    expires_at TEXT NOT NULL
);
