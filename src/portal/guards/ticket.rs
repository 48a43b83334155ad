//! The holder of a ticket: an invitation link, or the cookie between the password and the second factor.

use std::ops::Deref;

use http::StatusCode;

use super::{caller::Caller, signed_in::SignedIn};
use crate::{
    credential::Digest,
    portal::{
        cookies::STEP,
        csrf::FormToken,
        error::{PageError, PageResult},
        paths::{ACCOUNT, sign_in_again},
        visit::Visit,
    },
    store::builtin::{Access, Account, Actor, Login, Proof, Purpose, Redeemed},
};

const LINK_IS_OVER: PageError = PageError::Refused {
    status: StatusCode::GONE,
    heading: "This link no longer works",
    text: "It has been used, has expired or was withdrawn. If you have used it, sign in. If not, ask an owner \
        for a new link.",
};

/// Holds an invitation link.
pub(in crate::portal) struct Invited<'a>(TicketHolder<'a>);
/// Has given their password, and must give a code.
pub(in crate::portal) struct AwaitingCode<'a>(TicketHolder<'a>);
/// Has given their password, and is setting up an authenticator.
pub(in crate::portal) struct Enrolling<'a>(TicketHolder<'a>);

impl<'a> Invited<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        TicketHolder::admit(visit, Purpose::SetPassword, visit.form.get("token").trim()).await.map(Self)
    }
}

impl<'a> AwaitingCode<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        TicketHolder::admit(visit, Purpose::GiveCode, visit.cookies.get(STEP).unwrap_or_default()).await.map(Self)
    }
}

impl<'a> Enrolling<'a> {
    pub async fn admit(visit: &'a Visit<'a>) -> PageResult<Self> {
        TicketHolder::admit(visit, Purpose::Enrol, visit.cookies.get(STEP).unwrap_or_default()).await.map(Self)
    }
}

pub(in crate::portal) struct TicketHolder<'a> {
    visit: &'a Visit<'a>,
    form_token: FormToken,
    login: Login,
    purpose: Purpose,
    ticket: &'a str,
}

impl<'a> TicketHolder<'a> {
    async fn admit(visit: &'a Visit<'a>, purpose: Purpose, ticket: &'a str) -> PageResult<Self> {
        let form_token = FormToken::for_browser(visit)?;
        match visit.store.login_by_ticket(purpose, &Digest::of(ticket)).await? {
            Some(login) if purpose != Purpose::GiveCode || login.has_second_factor() => {
                Ok(Self { visit, form_token, login, purpose, ticket })
            }
            _ => Err(ticket_is_over(visit, purpose).await?),
        }
    }

    pub fn login(&self) -> &Login {
        &self.login
    }

    pub fn ticket(&self) -> &str {
        self.ticket
    }

    /// A transaction on their account, which uses the ticket up if it commits.
    pub async fn redeem_and_begin(&self) -> PageResult<Account<'a>> {
        let ticket = Digest::of(self.ticket);
        let actor =
            Actor { login: &self.login, proof: Proof::Ticket(self.purpose, ticket), device: &self.visit.device };
        if let Access::Granted(mut account) = self.visit.store.begin_on_own_account(&actor).await?
            && account.redeem_ticket(&ticket).await? == Redeemed::Accepted
        {
            return Ok(account);
        }
        Err(ticket_is_over(self.visit, self.purpose).await?)
    }
}

/// A reload or the back button can bring somebody here who has already finished.
async fn ticket_is_over(visit: &Visit<'_>, purpose: Purpose) -> PageResult<PageError> {
    if purpose == Purpose::SetPassword {
        return Ok(LINK_IS_OVER);
    }
    let target = match SignedIn::find(visit).await? {
        Some(me) if purpose == Purpose::GiveCode && me.login().has_second_factor() => visit.return_to(),
        Some(_) => format!("{ACCOUNT}?done=set-up-over"),
        None => sign_in_again(&visit.return_to()),
    };
    Ok(PageError::Redirect(target))
}

macro_rules! ticket_guards {
    ($($guard:ident),*) => {$(
        impl<'a> Deref for $guard<'a> {
            type Target = TicketHolder<'a>;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl Caller for $guard<'_> {
            fn visit(&self) -> &Visit<'_> {
                self.0.visit
            }

            fn form_token(&self) -> &FormToken {
                &self.0.form_token
            }
        }
    )*};
}
ticket_guards!(Invited, AwaitingCode, Enrolling);
