CREATE TABLE admin_auth_passkeys (
    -- In base64url, as are the COSE key and the handle.
    id              text NOT NULL PRIMARY KEY,
    user_id         bigint NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    host            text NOT NULL,
    name            text NOT NULL,
    public_key      text NOT NULL,
    user_handle     text NOT NULL,
    sign_count      bigint NOT NULL,
    -- Whether it asked for a PIN or a fingerprint when it was made.
    verifies_user   boolean NOT NULL,
    -- Whether it has ever been used as one factor alone.
    used_unverified boolean NOT NULL DEFAULT false,
    created_at      timestamptz NOT NULL,
    last_used_at    timestamptz
);
CREATE INDEX admin_auth_passkeys_user ON admin_auth_passkeys (user_id);

-- The challenges that passkeys have answered, until they expire.
CREATE TABLE admin_auth_passkey_challenges (
    digest     text NOT NULL PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- A cookie that stands for a session on one host. It has no life of its own: a look-up reads the session's row.
-- No foreign key names the session, since it would forbid TRUNCATE.
CREATE TABLE admin_auth_host_cookies (
    digest     text NOT NULL PRIMARY KEY,
    session_id text NOT NULL,
    host       text NOT NULL,
    created_at timestamptz NOT NULL
);
CREATE INDEX admin_auth_host_cookies_session ON admin_auth_host_cookies (session_id);

-- For the code that becomes such a cookie: a digest of the origin and the browser that it is for.
ALTER TABLE admin_auth_tickets ADD COLUMN bound_to text;

-- As before, but what changes a session changes each of its hosts' cookies too.
CREATE OR REPLACE FUNCTION admin_auth_record_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    user_id bigint;
    digest  text;
BEGIN
    IF TG_LEVEL = 'STATEMENT' THEN NULL;
    ELSIF TG_TABLE_NAME = 'admin_users' THEN user_id := OLD.id;
    ELSIF TG_TABLE_NAME = 'admin_sessions' THEN
        EXECUTE format('INSERT INTO %1$I.admin_auth_changes (digest) SELECT $1 UNION ALL '
                       'SELECT digest FROM %1$I.admin_auth_host_cookies WHERE session_id = $1', TG_TABLE_SCHEMA)
        USING OLD.id::text;
        RETURN NULL;
    ELSIF TG_TABLE_NAME = 'admin_auth_host_cookies' THEN digest := OLD.digest;
    ELSE digest := OLD.token_hash;
    END IF;
    EXECUTE format('INSERT INTO %I.admin_auth_changes (user_id, digest) VALUES ($1, $2)', TG_TABLE_SCHEMA)
    USING user_id, digest;
    RETURN NULL;
END
$$;

CREATE TRIGGER admin_auth_change AFTER UPDATE OR DELETE ON admin_auth_host_cookies
FOR EACH ROW EXECUTE FUNCTION admin_auth_record_change();
CREATE TRIGGER admin_auth_truncate AFTER TRUNCATE ON admin_auth_host_cookies
EXECUTE FUNCTION admin_auth_record_change();
ALTER TABLE admin_auth_host_cookies
    ENABLE ALWAYS TRIGGER admin_auth_change, ENABLE ALWAYS TRIGGER admin_auth_truncate;
