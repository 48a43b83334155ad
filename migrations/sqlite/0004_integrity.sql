-- A note from one trigger to the next: the row that is being inserted replaces the same user.
-- The triggers list every table that holds a user's rows, so admin-auth writes them after the last migration.
CREATE TABLE admin_auth_replaced_user (
    id INTEGER
);
