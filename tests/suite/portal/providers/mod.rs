//! Signing in through a provider.

mod config;
mod confirm;
pub mod fake;
mod first_sign_in;
mod flow;
mod github;
mod links;
mod logout;
mod real;
mod real_servers;
mod refusals;
mod second_factor;

use serde_json::{Value, json};

use self::fake::{Fake, parameters, person};
use super::*;
use crate::harness::signing::{Key, changed, now};

const START: &str = "/_auth/providers/company";
const ACCOUNT: &str = "/_auth/account";
const NOT_ACCEPTED: &str = "was not accepted";
const NOT_LINKED: &str = "not linked to a user here";
const IS_OVER: &str = "This sign-in is over";
const MATCH: &str = "match_by_email = true";

/// A site whose provider is `company`, and whose owner Ann has no way to sign in yet.
struct World {
    fake: Fake,
    site: Site,
    sidecar: Sidecar,
}

impl World {
    /// `settings` go into `[sign_in]`, and `provider` into the provider's table.
    fn start(db: Db, settings: &str, provider: &str) -> Self {
        let fake = Fake::start();
        let site = site(db, &format!("{KEY}\n{settings}\n{}", fake.config("company", provider)));
        site.user(ANN, "owner");
        Self { sidecar: site.serve(), site, fake }
    }

    /// The same database, with a new sidecar on another config.
    fn restart(&mut self, settings: &str, provider: &str) {
        let provider = self.fake.config("company", provider);
        self.site.configure(format!("[sign_in]\n{KEY}\n{settings}\n{provider}\n{PERMISSIONS}"));
        self.sidecar = self.site.serve();
    }

    fn visitor(&self) -> Visitor {
        Visitor::new(&self.sidecar)
    }

    /// A new browser, which must get in.
    #[track_caller]
    fn signed_in(&self) -> Visitor {
        let mut visitor = self.visitor();
        visitor.through(&self.fake, START).leads_to(ACCOUNT);
        visitor
    }

    /// A new browser must get these words and no session, and the log must get the cause.
    #[track_caller]
    fn refuses(&self, words: &str, cause: &str) {
        let (mut visitor, logged) = (self.visitor(), self.sidecar.log().len());
        visitor.through(&self.fake, START).says(403, words);
        assert_eq!(visitor.identity(), None);
        wait_until(cause, || self.sidecar.log()[logged..].contains(cause));
    }

    fn link_count(&self) -> String {
        self.site.db.value("SELECT count(*) FROM admin_auth_provider_links")
    }
}

/// The address of the first link on the page that starts like this.
#[track_caller]
fn link_on(page: &Reply, start: &str) -> String {
    format!("{start}{}", between(&page.body, &format!("href=\"{start}"), "\"")).replace("&#38;", "&")
}

impl Visitor {
    /// Goes to the provider, and returns the callback that it gives, unopened.
    #[track_caller]
    fn leave_for(&mut self, fake: &Fake, start: &str) -> String {
        fake.authorize(&self.get(start).header("location"))
    }

    /// To the provider and back.
    #[track_caller]
    pub(super) fn through(&mut self, fake: &Fake, start: &str) -> Reply {
        let callback = self.leave_for(fake, start);
        self.get(&callback)
    }

    #[track_caller]
    fn accept_through(&mut self, fake: &Fake, invitation: &str) -> Reply {
        let start = link_on(&self.open(invitation), START);
        self.through(fake, &start)
    }

    /// From the account page, with the password.
    #[track_caller]
    fn link(&mut self, fake: &Fake, name: &str) -> Reply {
        let page = self.account("link-provider", &[("provider", name)]);
        self.get(&fake.authorize(&link_on(&page, &fake.issuer)))
    }

    /// Signs in at the provider anew, and returns the ticket that takes the place of the password.
    #[track_caller]
    fn confirm(&mut self, fake: &Fake) -> String {
        let start = link_on(&self.get(ACCOUNT), START);
        let form = self.through(fake, &start).header("location");
        let page = self.get(form.split('#').next().unwrap());
        between(&page.body, "name=\"confirmation\" value=\"", "\"").into()
    }

    #[track_caller]
    fn confirmed(&mut self, ticket: &str, action: &str, fields: &[(&str, &str)]) -> Reply {
        self.submit(ACCOUNT, &[fields, &[("action", action), ("confirmation", ticket)]].concat())
    }

    #[track_caller]
    fn is(&self, email: &str) {
        assert_eq!(self.identity().as_deref(), Some(email));
    }
}
