-- The new columns have our prefix, since an app may have added a `username` or `hosts` of its own.
ALTER TABLE admin_users ADD COLUMN admin_auth_username text
    CHECK (admin_auth_username COLLATE "C" ~ '^[A-Za-z0-9._-]+$');
-- Apps know somebody without a user name by their e-mail, so one that could pass for a user name counts too.
CREATE UNIQUE INDEX admin_auth_usernames ON admin_users (lower(coalesce(admin_auth_username, email) COLLATE "C"))
WHERE admin_auth_username IS NOT NULL OR strpos(email, '@') = 0;

CREATE TABLE admin_auth_groups (
    user_id bigint NOT NULL REFERENCES admin_users (id) ON DELETE CASCADE,
    name    text NOT NULL,
    PRIMARY KEY (user_id, name)
);

-- As admin_auth_record_change, but a new row counts too, since it changes what a cached user may do.
CREATE FUNCTION admin_auth_record_group_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format('INSERT INTO %I.admin_auth_changes (user_id) '
                   'SELECT DISTINCT id FROM unnest($1) id WHERE id IS NOT NULL', TG_TABLE_SCHEMA)
    USING ARRAY[OLD.user_id, NEW.user_id];
    RETURN NULL;
END
$$;
REVOKE EXECUTE ON FUNCTION admin_auth_record_group_change() FROM PUBLIC;

CREATE TRIGGER admin_auth_change AFTER INSERT OR UPDATE OR DELETE ON admin_auth_groups
FOR EACH ROW EXECUTE FUNCTION admin_auth_record_group_change();
CREATE TRIGGER admin_auth_truncate AFTER TRUNCATE ON admin_auth_groups
EXECUTE FUNCTION admin_auth_record_change();
ALTER TABLE admin_auth_groups
    ENABLE ALWAYS TRIGGER admin_auth_change, ENABLE ALWAYS TRIGGER admin_auth_truncate;

-- A token's limits are in its own row, so that it is never there without them. NULL allows any host.
ALTER TABLE api_tokens
    ADD COLUMN admin_auth_hosts text,
    ADD COLUMN admin_auth_read_only boolean NOT NULL DEFAULT false;

CREATE TRIGGER admin_auth_limits AFTER UPDATE ON api_tokens FOR EACH ROW
WHEN ((OLD.admin_auth_hosts, OLD.admin_auth_read_only) IS DISTINCT FROM (NEW.admin_auth_hosts, NEW.admin_auth_read_only))
EXECUTE FUNCTION admin_auth_record_change();
ALTER TABLE api_tokens ENABLE ALWAYS TRIGGER admin_auth_limits;
