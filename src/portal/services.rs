//! What all requests to the pages share.

use std::sync::Arc;

use super::{key::Key, password::Hasher};
use crate::store::builtin::Builtin;

pub(super) struct Services {
    pub store: Arc<Builtin>,
    pub key: Key,
    pub hasher: Hasher,
}
