-- A table that a publication covers cannot be deleted from without a replica identity.
ALTER TABLE admin_auth_changes ADD COLUMN id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY;
