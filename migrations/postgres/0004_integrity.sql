-- A table that a publication covers cannot be deleted from without a replica identity.
ALTER TABLE admin_auth_changes REPLICA IDENTITY FULL;

-- Under session_replication_role = replica, foreign keys do not cascade, and the rows of a deleted
-- user would pass to the next user with that id. This does their work, for each of our tables.
CREATE FUNCTION admin_auth_delete_user_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    child record;
BEGIN
    FOR child IN
        SELECT c.oid::regclass AS name, a.attname AS key
        FROM pg_constraint k
        JOIN pg_class c ON c.oid = k.conrelid
        JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.conkey[1]
        WHERE k.confrelid = TG_RELID AND k.confdeltype = 'c'
        AND c.relowner = (SELECT relowner FROM pg_class WHERE oid = TG_RELID)
        AND (starts_with(c.relname, 'admin_auth_') OR c.relname IN ('admin_sessions', 'api_tokens'))
    LOOP
        EXECUTE format('DELETE FROM %s WHERE %I = $1', child.name, child.key) USING OLD.id;
    END LOOP;
    RETURN NULL;
END
$$;
REVOKE EXECUTE ON FUNCTION admin_auth_delete_user_rows() FROM PUBLIC;

CREATE TRIGGER admin_auth_delete_rows AFTER DELETE ON admin_users FOR EACH ROW
WHEN (current_setting('session_replication_role') = 'replica')
EXECUTE FUNCTION admin_auth_delete_user_rows();
ALTER TABLE admin_users ENABLE ALWAYS TRIGGER admin_auth_delete_rows;
