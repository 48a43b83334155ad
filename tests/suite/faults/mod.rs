//! What goes wrong around a running sidecar: its database, its disk and its clients.

mod database;
mod limits;
mod other_users;
mod postgres_tls;
mod postgres_urls;
mod shared_tables;
mod sqlite;
