//! What all guards have in common.

use crate::{
    portal::{
        csrf::FormToken,
        error::{PageError, PageResult},
        paths::sign_in_again,
        visit::Visit,
    },
    store::builtin::{Access, Login},
};

pub(in crate::portal) trait Caller {
    fn visit(&self) -> &Visit<'_>;

    fn form_token(&self) -> &FormToken;

    /// Somebody with a session, whose pages have the navigation bar.
    fn signed_in_as(&self) -> Option<&Login> {
        None
    }

    /// Whether they would need a code, beside their password, to prove again who they are.
    fn needs_code(&self) -> bool {
        false
    }

    /// The ticket of a fresh sign-in at a provider, if this request has brought one that is still good.
    fn confirmation(&self) -> Option<&str> {
        None
    }
}

/// Somebody who has lost their access in mid-request starts again.
pub(super) fn granted_or_sign_in<T>(access: Access<T>, return_to: &str) -> PageResult<T> {
    match access {
        Access::Granted(transaction) => Ok(transaction),
        Access::Revoked => Err(PageError::Redirect(sign_in_again(return_to))),
    }
}
