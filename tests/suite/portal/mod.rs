//! The pages under `/_auth/`.

mod account;
mod apps;
mod authenticator;
mod browser;
mod browser_sso;
mod chromium;
mod domains;
mod double_click;
mod guessing;
mod idle;
mod keys;
mod many_rows;
mod passkeys;
mod passwords;
mod people;
mod providers;
mod races;
mod released;
mod return_address;
mod second_factor;
mod sign_in;
mod stolen;
mod throttle;

use std::{collections::BTreeMap, time::SystemTime};

use crate::harness::{
    sample::{ANN, BOB},
    *,
};

const PASSWORD: &str = "a long enough pässword";
const KEY: &str = "key = 'one key for every replica, long enough'";

/// `settings` go into `[sign_in]`.
fn site(db: Db, settings: &str) -> Site {
    Site::new(db, &format!("[sign_in]\n{settings}\n{PERMISSIONS}"))
}

/// The code of this half minute, or of one some steps later.
fn code(secret: &str, steps_ahead: u64) -> String {
    let secret = totp_rs::Secret::try_from_base32(secret).unwrap();
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    totp_rs::Builder::new().with_secret(secret).build().unwrap().generate(now + 30 * steps_ahead).to_string()
}

/// Calls `send` on this many threads at once.
fn side_by_side<T: Send>(count: usize, send: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let send = &send;
        let threads: Vec<_> = (0..count).map(|turn| scope.spawn(move || send(turn))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Keeps cookies and fills in forms, as a browser does. It follows no redirect by itself.
#[derive(Clone)]
struct Visitor {
    address: String,
    cookies: BTreeMap<String, String>,
    /// Sent with every request, as a proxy would add them.
    headers: Vec<(&'static str, String)>,
}

impl Visitor {
    fn new(sidecar: &Sidecar) -> Self {
        Self { address: sidecar.address.clone(), cookies: BTreeMap::new(), headers: Vec::new() }
    }

    fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    /// The same browser, when the next request goes to another replica.
    fn at(&self, sidecar: &Sidecar) -> Self {
        Self { address: sidecar.address.clone(), ..self.clone() }
    }

    /// A new user who has just set their password by an invitation.
    #[track_caller]
    fn invited(site: &Site, sidecar: &Sidecar, email: &str, role: &str) -> Self {
        let mut visitor = Self::new(sidecar);
        let reply = visitor.accept(&site.run(&format!("user invite {email} --role {role}")), PASSWORD);
        assert_eq!(reply.status, 303, "{reply:?}");
        visitor
    }

    fn send(&mut self, mut request: Request) -> Reply {
        let cookies: Vec<_> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        for (name, value) in self.headers.iter().chain([&("Cookie", cookies.join("; "))]) {
            request = request.header(name, value);
        }
        let reply = request.send();
        for line in reply.headers.all("set-cookie") {
            match line.split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => self.cookies.remove(name),
                (name, value) => self.cookies.insert(name.into(), value.into()),
            };
        }
        reply
    }

    fn get(&mut self, target: &str) -> Reply {
        self.send(Request::new(&self.address, "GET", target))
    }

    /// The token in this page's forms.
    #[track_caller]
    fn csrf(&mut self, target: &str) -> String {
        between(&self.get(target).body, "name=\"csrf\" value=\"", "\"").into()
    }

    /// Exactly these fields.
    fn post(&mut self, path: &str, fields: &[(&str, &str)]) -> Reply {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let request = Request::new(&self.address, "POST", path).body(body);
        self.send(request.header("Content-Type", "application/x-www-form-urlencoded"))
    }

    /// Loads a page, and sends these fields with the hidden ones that all of its forms share.
    #[track_caller]
    fn submit(&mut self, target: &str, fields: &[(&str, &str)]) -> Reply {
        let page = self.get(target);
        assert_eq!(page.status, 200, "{page:?}");
        let hidden = ["csrf", "return_to", "token"].map(|name| (name, format!("name=\"{name}\" value=\"")));
        let hidden: Vec<_> = (hidden.iter().filter(|(_, mark)| page.body.contains(mark)))
            .map(|(name, mark)| (*name, between(&page.body, mark, "\"").replace("&#38;", "&")))
            .collect();
        let all: Vec<_> = fields.iter().copied().chain(hidden.iter().map(|(name, value)| (*name, &**value))).collect();
        self.post(target.split('?').next().unwrap(), &all)
    }

    #[track_caller]
    fn accept(&mut self, link: &str, password: &str) -> Reply {
        self.submit(
            &link[link.find("/_auth/").unwrap()..],
            &[("new_password", password), ("confirm_password", password)],
        )
    }

    #[track_caller]
    fn sign_in(&mut self, email: &str, password: &str) -> Reply {
        self.submit("/_auth/sign-in", &[("email", email), ("password", password)])
    }

    /// A form of the account page, with the right password unless `fields` has another.
    #[track_caller]
    fn account(&mut self, action: &str, fields: &[(&str, &str)]) -> Reply {
        self.submit("/_auth/account", &[fields, &[("action", action), ("password", PASSWORD)]].concat())
    }

    /// A form of a person's page, with the right password unless `fields` has another.
    #[track_caller]
    fn manage(&mut self, id: &str, action: &str, fields: &[(&str, &str)]) -> Reply {
        let usual = [("id", id), ("action", action), ("password", PASSWORD)];
        self.submit(&format!("/_auth/person?id={id}"), &[fields, &usual].concat())
    }

    /// A whole link, at this visitor's replica.
    fn open(&mut self, link: &str) -> Reply {
        self.get(&link[link.find("/_auth/").unwrap()..])
    }

    /// From the account page. Returns the secret and the recovery codes.
    #[track_caller]
    fn turn_on_second_factor(&mut self) -> (String, Vec<String>) {
        self.account("set-second-factor", &[]).leads_to("/_auth/second-factor");
        self.enrol()
    }

    /// Finishes a set-up that has begun, and returns the secret and the recovery codes.
    #[track_caller]
    fn enrol(&mut self) -> (String, Vec<String>) {
        let secret = between(&self.get("/_auth/second-factor").body, "id=\"secret\">", "<").to_owned();
        let page = self.submit("/_auth/second-factor", &[("code", &code(&secret, 0))]);
        let codes = between(&page.body, "id=\"recovery-codes\">", "</ul>").split("<code>").skip(1);
        (secret, codes.map(|item| item.split('<').next().unwrap().into()).collect())
    }

    /// Whom `/verify` takes this browser for. The cookies stay as they are.
    fn identity(&self) -> Option<String> {
        let reply = self.clone().get("/verify");
        assert!(matches!(reply.status, 200 | 401), "{reply:?}");
        reply.headers.get("x-admin-user")
    }
}

impl Reply {
    #[track_caller]
    fn leads_to(&self, start: &str) {
        assert!(self.status == 303 && self.header("location").starts_with(start), "{self:?}");
    }

    #[track_caller]
    fn says(&self, status: u16, text: &str) {
        assert!(self.status == status && self.body.contains(text), "not {status} with {text:?}: {self:?}");
    }
}
