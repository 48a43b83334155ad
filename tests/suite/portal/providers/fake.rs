//! An OpenID provider on loopback that signs anybody in at once, and misbehaves when it is told to.

use std::{
    collections::HashMap,
    io::Write,
    sync::{Arc, Mutex, MutexGuard},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::harness::{
    signing::{Key, changed, now},
    *,
};

pub const CLIENT_ID: &str = "admin-auth";
/// It changes when it is form-encoded, as Basic requires here.
pub const CLIENT_SECRET: &str = "the client's+secret";
const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

pub type Parameters = HashMap<String, String>;
type Forge = Box<dyn Fn(&Key, &Value) -> String + Send>;

/// Each `Value` holds changes to what an honest provider would say. A null removes a member.
pub struct Behaviour {
    /// The claims of whoever signs in next.
    pub person: Value,
    pub id_token: Value,
    pub userinfo: Value,
    pub discovery: Value,
    /// The only one that is published.
    pub key: Key,
    /// Makes the ID token from its claims.
    pub forge: Option<Forge>,
    /// Paths that start with the text get this answer.
    pub broken: Option<(&'static str, u16, String)>,
    pub takes_codes_again: bool,
    /// Every code and token that it has handed out.
    pub secrets: Vec<String>,
    issuer: String,
    /// By code: the request, and the person.
    grants: HashMap<String, (Parameters, Value)>,
    /// By access token.
    people: HashMap<String, Value>,
}

pub struct Fake {
    pub issuer: String,
    pub stub: Stub,
    behaviour: Arc<Mutex<Behaviour>>,
}

pub fn parameters(text: &str) -> Parameters {
    let query = text.split_once('?').map_or(text, |(_, query)| query);
    form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}

/// The claims of somebody whose address is verified.
pub fn person(subject: &str, email: &str) -> Value {
    json!({ "sub": subject, "email": email, "email_verified": true })
}

impl Fake {
    pub fn start() -> Self {
        let behaviour = Arc::new(Mutex::new(Behaviour {
            person: person("ann-1", sample::ANN),
            id_token: json!({}),
            userinfo: json!({}),
            discovery: json!({}),
            key: Key::p256("first"),
            forge: None,
            broken: None,
            takes_codes_again: false,
            secrets: Vec::new(),
            issuer: String::new(),
            grants: HashMap::new(),
            people: HashMap::new(),
        }));
        let shared = behaviour.clone();
        let stub = Stub::start(move |request, socket| {
            let (status, body) = shared.lock().unwrap().answer(request);
            let location = if status == 302 { format!("Location: {body}\r\n") } else { String::new() };
            let head =
                format!("HTTP/1.1 {status} Fake\r\n{location}Connection: close\r\nContent-Length: {}", body.len());
            let _client_gone = write!(socket.get_mut(), "{head}\r\n\r\n{body}");
        });
        // A browser of these tests reaches loopback by name only.
        let issuer = format!("http://{}", stub.address.replace("127.0.0.1", "localhost"));
        behaviour.lock().unwrap().issuer.clone_from(&issuer);
        Self { issuer, stub, behaviour }
    }

    pub fn behaviour(&self) -> MutexGuard<'_, Behaviour> {
        self.behaviour.lock().unwrap()
    }

    pub fn signs_in(&self, person: Value) {
        self.behaviour().person = person;
    }

    /// Its table in the config, with more keys.
    pub fn config(&self, name: &str, more: &str) -> String {
        format!(
            "[[sign_in.providers]]\nname = '{name}'\nissuer = '{}'\nclient_id = '{CLIENT_ID}'\n\
             client_secret = \"{CLIENT_SECRET}\"\n{more}\n",
            self.issuer
        )
    }

    /// Follows a link to it, and returns the path and query of the callback.
    #[track_caller]
    pub fn authorize(&self, url: &str) -> String {
        let Some(target) = url.strip_prefix(&self.issuer) else { panic!("{url} is not at {}", self.issuer) };
        let callback = Request::new(&self.stub.address, "GET", target).send().header("location");
        callback[callback.find("/_auth/").unwrap()..].into()
    }

    pub fn logout_claims(&self, changes: Value) -> Value {
        let mut behaviour = self.behaviour();
        let usual = json!({
            "iss": self.issuer, "aud": CLIENT_ID, "iat": now(), "jti": behaviour.new_secret("jti"),
            "events": { LOGOUT_EVENT: {} },
        });
        changed(&usual, &changes)
    }

    pub fn logout_token(&self, changes: Value) -> String {
        let claims = self.logout_claims(changes);
        self.behaviour().key.sign(&claims)
    }
}

impl Behaviour {
    fn answer(&mut self, request: &Request) -> (u16, String) {
        if let Some((_, status, body)) = self.broken.as_ref().filter(|(path, ..)| request.target.starts_with(path)) {
            return (*status, body.clone());
        }
        let at = |path| format!("{}/{path}", self.issuer);
        let answer = match request.target.split('?').next().unwrap() {
            "/.well-known/openid-configuration" => {
                let usual = json!({
                    "issuer": self.issuer, "authorization_endpoint": at("authorize"), "token_endpoint": at("token"),
                    "userinfo_endpoint": at("userinfo"), "jwks_uri": at("keys"),
                });
                Ok(changed(&usual, &self.discovery))
            }
            "/keys" => Ok(json!({ "keys": [self.key.jwk] })),
            "/authorize" => return (302, self.authorize(parameters(&request.target))),
            "/token" => self.redeem(request),
            "/userinfo" => {
                let token = request.headers.get("authorization").unwrap().replace("Bearer ", "");
                self.people.get(&token).map(|person| changed(person, &self.userinfo)).ok_or("invalid_token")
            }
            _ => Err("not_found"),
        };
        match answer {
            Ok(json) => (200, json.to_string()),
            Err(error) => (400, json!({ "error": error }).to_string()),
        }
    }

    fn authorize(&mut self, asked: Parameters) -> String {
        let code = self.new_secret("code");
        let callback = format!("{}?code={code}&state={}", asked["redirect_uri"], asked["state"]);
        self.grants.insert(code, (asked, self.person.clone()));
        callback
    }

    fn redeem(&mut self, request: &Request) -> Result<Value, &'static str> {
        let sent = parameters(str::from_utf8(&request.body).unwrap());
        if !self.knows_client(request, &sent) {
            return Err("invalid_client");
        }
        let (asked, person) = self.grants.get(&sent["code"]).cloned().ok_or("invalid_grant")?;
        if !self.takes_codes_again {
            self.grants.remove(&sent["code"]);
            let proves_pkce =
                asked["code_challenge_method"] == "S256" && digest(&sent["code_verifier"]) == asked["code_challenge"];
            if !proves_pkce || sent["redirect_uri"] != asked["redirect_uri"] {
                return Err("invalid_grant");
            }
        }
        let usual =
            json!({ "iss": self.issuer, "aud": CLIENT_ID, "iat": now(), "exp": now() + 600, "nonce": asked["nonce"] });
        let claims = changed(&changed(&usual, &person), &self.id_token);
        let id_token = self.forge.as_ref().map_or_else(|| self.key.sign(&claims), |forge| forge(&self.key, &claims));
        self.secrets.push(id_token.clone());
        let (access, refresh) = (self.new_secret("access"), self.new_secret("refresh"));
        self.people.insert(access.clone(), person);
        Ok(json!({ "token_type": "Bearer", "access_token": access, "refresh_token": refresh, "id_token": id_token }))
    }

    fn knows_client(&self, request: &Request, sent: &Parameters) -> bool {
        if self.discovery["token_endpoint_auth_methods_supported"] == json!(["client_secret_post"]) {
            return sent.get("client_secret").is_some_and(|secret| secret == CLIENT_SECRET);
        }
        let basic = STANDARD.decode(request.headers.get("authorization").unwrap().replace("Basic ", "")).unwrap();
        let pair = parameters(&String::from_utf8(basic).unwrap().replacen(':', "=", 1));
        pair.get(CLIENT_ID).is_some_and(|secret| secret == CLIENT_SECRET)
    }

    fn new_secret(&mut self, kind: &str) -> String {
        let secret = format!("provider-{kind}-{}", self.secrets.len());
        self.secrets.push(secret.clone());
        secret
    }
}
