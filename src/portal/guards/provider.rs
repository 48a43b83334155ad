//! Somebody whom a provider has just identified, and the user that this makes them.

use std::time::{Duration, SystemTime};

use super::{caller::granted_or_sign_in, signed_in::SignedIn};
use crate::{
    config::Provider,
    credential::Digest,
    policy::group,
    portal::{
        provider_flow::{self, Flow},
        provider_refusal::{Reason, Stop},
        providers::{Callback, Profile},
        visit::Visit,
    },
    store::{
        builtin::{
            Access, Account, Actor, Email, Linking, Login, NewUser, Proof, ProviderAccount, ProviderSession, Purpose,
            Redeemed, Target, Transaction, UserChange, UserRow,
        },
        mapping::Person,
    },
};

/// How far a provider's clock may be behind ours.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

pub(in crate::portal) struct Identified<'a> {
    visit: &'a Visit<'a>,
    provider: &'a Provider,
    flow: &'a Flow<'a>,
    profile: Profile,
    person: Person,
}

impl<'a> Identified<'a> {
    /// Each flow admits somebody once, whatever the provider does with a code that is sent twice.
    pub async fn admit(visit: &'a Visit<'a>, flow: &'a Flow<'a>) -> Result<Self, Stop> {
        let (provider, form) = (flow.provider, &visit.form);
        let callback = Callback {
            code: form.get("code"),
            issuer: form.get("iss"),
            error: form.get("error"),
            error_description: form.get("error_description"),
        };
        let profile = provider_flow::client(visit, provider)?.identify(&flow.authorization(visit), &callback).await?;
        let forget_at = flow.started_at() + 2 * provider_flow::LIFETIME;
        if visit.store.redeem_provider_message(&flow.id(), forget_at).await? == Redeemed::Refused {
            return Err(Reason::Expired.because("the callback has come before"));
        }
        let person = profile.read(provider).map_err(|error| Reason::Invalid.because(error))?;
        let this = Self { visit, provider, flow, profile, person };
        if this.person.disabled || this.person.expires_at.is_some_and(|end| end <= SystemTime::now()) {
            return Err(this.refuse(Reason::NoRole, "the provider says that they are disabled or have expired"));
        }
        if provider.mapping.gives_roles() && this.person.role.is_none() {
            return Err(this.refuse(Reason::NoRole, "no entry of `roles` matches"));
        }
        Ok(this)
    }

    /// A transaction on the account that they sign in to.
    pub async fn begin_sign_in(&self) -> Result<Account<'a>, Stop> {
        let login = match self.linked_login().await? {
            Some(login) => login,
            None => {
                let first = self.link_at_first_sign_in().await;
                // Another tab may have got there first.
                match (self.linked_login().await?, first) {
                    (Some(login), _) => login,
                    (None, Err(stop)) => return Err(stop),
                    (None, Ok(())) => return Err(self.refuse(Reason::NotLinked, "the link has just been removed")),
                }
            }
        };
        self.begin_as(login).await
    }

    /// Uses up an invitation, and links its user. As with a new password, their other sessions end.
    pub async fn accept_invitation(&self, ticket: &str) -> Result<(), Stop> {
        let mut account = self.redeem_and_link(Purpose::SetPassword, ticket).await?;
        let has_second_factor = account.login().has_second_factor();
        account.set_link_owes_code(self.issuer(), has_second_factor).await?;
        account.sign_out_everywhere().await?;
        Ok(account.commit().await?)
    }

    /// Links the user who asked for it on their account page, if they are still the one who is signed in here.
    pub async fn link(&self, me: &SignedIn<'_>, ticket: &str) -> Result<(), Stop> {
        let account = self.redeem_and_link(Purpose::LinkProvider, ticket).await?;
        if account.user().id != me.user().id {
            return Err(self.refuse(Reason::Expired, "another user has signed in since the link was asked for"));
        }
        Ok(account.commit().await?)
    }

    /// Whether this was a new sign-in by this very user. A provider that does not say when it was is believed.
    pub async fn confirm(&self, me: &SignedIn<'_>) -> Result<(), Stop> {
        if self.linked_login().await?.is_none_or(|login| login.user.id != me.user().id) {
            return Err(self.refuse(Reason::AnotherAccount, &format!("not linked to {}", me.user().email)));
        }
        if self.profile.authenticated_at.is_some_and(|at| at < self.flow.started_at() - CLOCK_SKEW) {
            return Err(self.refuse(Reason::NotFresh, "`auth_time` is from before they were asked to sign in again"));
        }
        Ok(())
    }

    async fn begin_as(&self, mut login: Login) -> Result<Account<'a>, Stop> {
        if login.user.disabled {
            return Err(self.refuse(Reason::Disabled, &format!("{} is disabled", login.user.email)));
        }
        if login.created_by_issuer.as_deref() == Some(self.issuer()) {
            login.user = self.update_role_and_groups(&login.user).await?;
        }
        let actor = Actor { login: &login, proof: Proof::FirstFactor, device: &self.visit.device };
        let access = self.visit.store.begin_on_own_account(&actor).await?;
        let mut account = granted_or_sign_in(access, &self.flow.return_to())?;
        account.arrive_through(ProviderSession {
            provider: self.provider.name.clone(),
            issuer: self.issuer().into(),
            sid: self.profile.session_id.clone(),
        });
        Ok(account)
    }

    async fn link_at_first_sign_in(&self) -> Result<(), Stop> {
        if !self.provider.match_by_email && !self.provider.create_users {
            return Err(self.refuse(Reason::NotLinked, "not linked, and match_by_email and create_users are off"));
        }
        let Some(address) = &self.person.email else {
            return Err(
                self.refuse(Reason::UnverifiedAddress, "no verified address, and trust_email is off or it gave none")
            );
        };
        let email =
            Email::parse(address).map_err(|_| self.refuse(Reason::Invalid, "its address is no e-mail address"))?;
        let mut account = match self.visit.store.find_user(email.as_str()).await? {
            Some(user) => self.match_by_email(&user).await?,
            None => self.create_user(&email).await?,
        };
        self.add_link(&mut account).await?;
        Ok(account.commit().await?)
    }

    /// Some providers call any address verified, so an address never opens an account that is in use.
    async fn match_by_email(&self, user: &UserRow) -> Result<Account<'a>, Stop> {
        let account = self.lock(user).await?;
        let login = account.login();
        let obstacle = if !self.provider.match_by_email {
            "match_by_email is off"
        } else if login.user.disabled {
            "they are disabled"
        } else if login.was_reset {
            "they have been reset, and must use their invitation"
        } else if login.is_linked_to(self.issuer()) {
            "they are linked to another subject"
        } else if self.visit.can_sign_in(login) {
            "they have another way to sign in"
        } else {
            return Ok(account);
        };
        Err(self.refuse(Reason::NotLinked, &format!("it has the address of {}, but {obstacle}", user.email)))
    }

    async fn create_user(&self, email: &Email) -> Result<Account<'a>, Stop> {
        let (true, Some(given)) = (self.provider.create_users, self.person.role) else {
            return Err(self.refuse(Reason::NotLinked, "no user has its address, and create_users is off"));
        };
        let name: String = self.person.name.chars().filter(|letter| !letter.is_control()).take(100).collect();
        let NewUser::Added(mut account) = self.begin().await?.add_user(email, &name, given.role).await? else {
            return Err(self.refuse(Reason::NotLinked, "a user with its address has just been added"));
        };
        account.mark_created_by(self.issuer()).await?;
        Ok(*account)
    }

    /// Returns the user as they are then.
    async fn update_role_and_groups(&self, user: &UserRow) -> Result<UserRow, Stop> {
        let Some(given) = self.person.role else { return Ok(user.clone()) };
        // A name that we would have to tidy could turn into another group's.
        let is_usable = |name: &&String| group::parse(name).is_ok_and(|parsed| parsed == **name);
        let groups: Vec<String> = self.person.groups.iter().filter(is_usable).cloned().collect();
        if groups.len() < self.person.groups.len() {
            let provider = &self.provider.name;
            tracing::warn!(
                provider,
                user = user.email,
                "left out groups whose names have a comma or are not one short line"
            );
        }
        if given.role == user.role && groups == user.groups {
            return Ok(user.clone());
        }
        let mut account = self.lock(user).await?;
        if given.role != account.user().role {
            // Only an owner who changes themselves is told that they are the last.
            let (UserChange::Changed | UserChange::LastOwner) =
                account.set_role(given.role, self.visit.second_factor_from()).await?;
        }
        account.set_groups(&groups).await?;
        let updated = account.user().clone();
        account.commit().await?;
        self.visit.wait_for_replicas().await;
        Ok(updated)
    }

    async fn redeem_and_link(&self, purpose: Purpose, ticket: &str) -> Result<Account<'a>, Stop> {
        let (store, ticket) = (self.visit.store, Digest::of(ticket));
        if let Some(login) = &store.login_by_ticket(purpose, &ticket).await?
            && let actor = (Actor { login, proof: Proof::Ticket(purpose, ticket), device: &self.visit.device })
            && let Access::Granted(mut account) = store.begin_on_own_account(&actor).await?
            && account.redeem_ticket(&ticket).await? == Redeemed::Accepted
        {
            self.add_link(&mut account).await?;
            return Ok(account);
        }
        Err(self.refuse(Reason::Expired, "the invitation, or the request to link, is used or has expired"))
    }

    async fn add_link(&self, account: &mut Account<'_>) -> Result<(), Stop> {
        let theirs = ProviderAccount {
            provider: &self.provider.name,
            issuer: self.issuer(),
            subject: &self.profile.subject,
            label: self.profile.label(),
        };
        match account.link_provider(&theirs).await? {
            Linking::Linked => Ok(()),
            Linking::BelongsToAnotherUser => Err(self.refuse(Reason::LinkedToAnotherUser, "linked to another user")),
        }
    }

    async fn linked_login(&self) -> Result<Option<Login>, Stop> {
        Ok(self.visit.store.login_by_link(self.issuer(), &self.profile.subject).await?)
    }

    async fn begin(&self) -> Result<Transaction<'a>, Stop> {
        Ok(self.visit.store.begin_as_provider(&self.provider.name, &self.visit.device).await?)
    }

    async fn lock(&self, user: &UserRow) -> Result<Account<'a>, Stop> {
        match self.begin().await?.lock_account(user.id).await? {
            Target::Locked(account) => Ok(*account),
            Target::Missing | Target::AboveActor => {
                Err(self.refuse(Reason::NotLinked, "the user has just been removed"))
            }
        }
    }

    fn issuer(&self) -> &'a str {
        &self.provider.registration.issuer
    }

    fn refuse(&self, reason: Reason, cause: &str) -> Stop {
        reason.because(format_args!("subject {:?} ({:?}): {cause}", self.profile.subject, self.profile.label()))
    }
}
