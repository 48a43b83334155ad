-- Rows of users who were deleted by a connection that had foreign keys off.
DELETE FROM admin_sessions WHERE user_id NOT IN (SELECT id FROM admin_users);
DELETE FROM api_tokens WHERE user_id NOT IN (SELECT id FROM admin_users);
DELETE FROM admin_auth_logins WHERE user_id NOT IN (SELECT id FROM admin_users);
DELETE FROM admin_auth_recovery_codes WHERE user_id NOT IN (SELECT id FROM admin_users);
DELETE FROM admin_auth_tickets WHERE user_id NOT IN (SELECT id FROM admin_users);
