CREATE TABLE admin_auth_passkeys (
    -- In base64url, as are the COSE key and the handle.
    id              TEXT NOT NULL PRIMARY KEY,
    user_id         INTEGER NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    host            TEXT NOT NULL,
    name            TEXT NOT NULL,
    public_key      TEXT NOT NULL,
    user_handle     TEXT NOT NULL,
    sign_count      INTEGER NOT NULL,
    -- Whether it asked for a PIN or a fingerprint when it was made.
    verifies_user   INTEGER NOT NULL,
    -- Whether it has ever been used as one factor alone.
    used_unverified INTEGER NOT NULL DEFAULT false,
    created_at      TEXT NOT NULL,
    last_used_at    TEXT
);
CREATE INDEX admin_auth_passkeys_user ON admin_auth_passkeys (user_id);

-- The challenges that passkeys have answered, until they expire.
CREATE TABLE admin_auth_passkey_challenges (
    digest     TEXT NOT NULL PRIMARY KEY,
    expires_at TEXT NOT NULL
);

-- A cookie that stands for a session on one host. It has no life of its own: a look-up reads the session's row.
-- No foreign key names the session, since it would forbid TRUNCATE.
CREATE TABLE admin_auth_host_cookies (
    digest     TEXT NOT NULL PRIMARY KEY,
    session_id TEXT NOT NULL,
    host       TEXT NOT NULL,
    created_at TEXT NOT NULL
);
CREATE INDEX admin_auth_host_cookies_session ON admin_auth_host_cookies (session_id);

-- For the code that becomes such a cookie: a digest of the origin and the browser that it is for.
ALTER TABLE admin_auth_tickets ADD COLUMN bound_to TEXT;

-- What changes a session changes each of its hosts' cookies.
CREATE TRIGGER admin_auth_hosts_insert BEFORE INSERT ON admin_sessions BEGIN
    INSERT INTO admin_auth_changes (digest) SELECT digest FROM admin_auth_host_cookies
    WHERE session_id IN (NEW.id, (SELECT id FROM admin_sessions WHERE rowid = NEW.rowid));
END;
CREATE TRIGGER admin_auth_hosts_update BEFORE UPDATE ON admin_sessions BEGIN
    INSERT INTO admin_auth_changes (digest) SELECT digest FROM admin_auth_host_cookies
    WHERE session_id IN (OLD.id, NEW.id, (SELECT id FROM admin_sessions WHERE rowid = NEW.rowid));
END;
CREATE TRIGGER admin_auth_hosts_delete AFTER DELETE ON admin_sessions BEGIN
    INSERT INTO admin_auth_changes (digest) SELECT digest FROM admin_auth_host_cookies WHERE session_id = OLD.id;
END;

CREATE TRIGGER admin_auth_host_cookie_update AFTER UPDATE ON admin_auth_host_cookies BEGIN
    INSERT INTO admin_auth_changes (digest) VALUES (OLD.digest);
END;
CREATE TRIGGER admin_auth_host_cookie_delete AFTER DELETE ON admin_auth_host_cookies BEGIN
    INSERT INTO admin_auth_changes (digest) VALUES (OLD.digest);
END;
