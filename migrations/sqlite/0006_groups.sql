-- The new columns have our prefix, since an app may have added a `username` or `hosts` of its own.
ALTER TABLE admin_users ADD COLUMN admin_auth_username TEXT
    CHECK (admin_auth_username <> '' AND admin_auth_username NOT GLOB '*[^A-Za-z0-9._-]*');
-- Apps know somebody without a user name by their e-mail, so one that could pass for a user name counts too.
CREATE UNIQUE INDEX admin_auth_usernames ON admin_users (lower(coalesce(admin_auth_username, email)))
WHERE admin_auth_username IS NOT NULL OR instr(email, '@') = 0;

-- That index gives REPLACE one more way to remove a user without firing a delete trigger.
CREATE TRIGGER admin_auth_username_insert BEFORE INSERT ON admin_users BEGIN
    INSERT INTO admin_auth_changes (user_id)
    SELECT id FROM admin_users WHERE (admin_auth_username IS NOT NULL OR instr(email, '@') = 0)
    AND lower(coalesce(admin_auth_username, email)) = lower(coalesce(NEW.admin_auth_username, NEW.email));
END;
CREATE TRIGGER admin_auth_username_update BEFORE UPDATE OF admin_auth_username, email ON admin_users BEGIN
    INSERT INTO admin_auth_changes (user_id)
    SELECT id FROM admin_users WHERE (admin_auth_username IS NOT NULL OR instr(email, '@') = 0)
    AND lower(coalesce(admin_auth_username, email)) = lower(coalesce(NEW.admin_auth_username, NEW.email));
END;

CREATE TABLE admin_auth_groups (
    user_id INTEGER NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    name    TEXT NOT NULL,
    PRIMARY KEY (user_id, name)
);

-- A new row changes what a cached user may do. A REPLACE by rowid also removes another user's row.
CREATE TRIGGER admin_auth_group_insert BEFORE INSERT ON admin_auth_groups BEGIN
    INSERT INTO admin_auth_changes (user_id)
    SELECT NEW.user_id UNION SELECT user_id FROM admin_auth_groups WHERE rowid = NEW.rowid;
END;
CREATE TRIGGER admin_auth_group_update BEFORE UPDATE ON admin_auth_groups BEGIN
    INSERT INTO admin_auth_changes (user_id)
    SELECT NEW.user_id UNION SELECT user_id FROM admin_auth_groups WHERE rowid IN (OLD.rowid, NEW.rowid);
END;
CREATE TRIGGER admin_auth_group_delete AFTER DELETE ON admin_auth_groups BEGIN
    INSERT INTO admin_auth_changes (user_id) VALUES (OLD.user_id);
END;

-- A token's limits are in its own row, so that it is never there without them. NULL allows any host.
ALTER TABLE api_tokens ADD COLUMN admin_auth_hosts TEXT;
ALTER TABLE api_tokens ADD COLUMN admin_auth_read_only INTEGER NOT NULL DEFAULT 0;

CREATE TRIGGER admin_auth_token_limits AFTER UPDATE ON api_tokens
WHEN (OLD.admin_auth_hosts, OLD.admin_auth_read_only) IS NOT (NEW.admin_auth_hosts, NEW.admin_auth_read_only)
BEGIN
    INSERT INTO admin_auth_changes (digest) VALUES (OLD.token_hash);
END;
