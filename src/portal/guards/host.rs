//! Somebody on an app's host, while people sign in at `sign_in.site`.

use std::time::{Duration, SystemTime};

use super::caller::Caller;
use crate::{
    credential::Digest,
    portal::{csrf::FormToken, error::PageResult, handover, visit::Visit},
    request::Origin,
    store::builtin::{Access, Actor, Login, Proof},
};

/// Has brought a code from the site, to the host and in the browser that it was made for.
pub(in crate::portal) struct HandedOver<'a> {
    visit: &'a Visit<'a>,
    app: &'a Origin,
    login: Login,
    session: Digest,
}

impl<'a> HandedOver<'a> {
    /// A refusal has its cause, for the log. The code is used up either way: one that has reached the wrong browser
    /// may have been asked for by a stranger who hopes to read it in a log.
    pub async fn admit(visit: &'a Visit<'a>, app: &'a Origin) -> PageResult<Result<Self, &'static str>> {
        let Some(code) = visit.store.take_host_code(&Digest::of(visit.form.get("code"))).await? else {
            return Ok(Err("the code is unknown, has been used or has expired"));
        };
        if visit.cookies.form_cookies().is_empty() {
            return Ok(Err("the browser has not kept the cookie that this host set first"));
        }
        let is_bound = |token: &str| handover::binding(app, &handover::state(token)) == code.bound_to;
        if !FormToken::for_browser(visit)?.accepts(is_bound) {
            return Ok(Err("the code is for another host or another browser"));
        }
        Ok(match visit.store.live_session(&code.session, visit.config.session.idle_timeout).await? {
            Some(live) => Ok(Self { visit, app, login: live.login, session: code.session }),
            None => Err(SESSION_HAS_ENDED),
        })
    }

    pub async fn set_cookie(&self) -> PageResult<Result<(), &'static str>> {
        let visit = self.visit;
        let proof = Proof::Session { id: self.session, idle_timeout: visit.config.session.idle_timeout };
        let actor = Actor { login: &self.login, proof, device: &visit.device };
        let Access::Granted(mut account) = visit.store.begin_on_own_account(&actor).await? else {
            return Ok(Err(SESSION_HAS_ENDED));
        };
        let new = account.add_host_cookie(&self.session, &self.app.host.name).await?;
        account.commit().await?;
        let time_left = new.expires_at.duration_since(SystemTime::now()).unwrap_or_default();
        visit.cookies.set_session_for(&new.cookie, time_left + Duration::from_secs(1));
        Ok(Ok(()))
    }
}

const SESSION_HAS_ENDED: &str = "the session has ended since the code was made";

/// Has this host's cookie for a live session. All that they can do with it here is sign out.
pub(in crate::portal) struct OnHost<'a> {
    visit: &'a Visit<'a>,
    form_token: FormToken,
}

impl<'a> OnHost<'a> {
    pub async fn find(visit: &'a Visit<'a>) -> PageResult<Option<Self>> {
        for cookie in visit.cookies.sessions() {
            let session = visit.session_of(cookie).await?;
            if visit.store.live_session(&session, visit.config.session.idle_timeout).await?.is_some() {
                return Ok(Some(Self { visit, form_token: FormToken::for_session(cookie)? }));
            }
        }
        Ok(None)
    }
}

impl Caller for OnHost<'_> {
    fn visit(&self) -> &Visit<'_> {
        self.visit
    }

    fn form_token(&self) -> &FormToken {
        &self.form_token
    }
}
