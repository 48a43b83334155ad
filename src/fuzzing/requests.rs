//! Properties of the parsers that a check runs.

use std::sync::LazyLock;

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, HeaderName, HeaderValue, header::COOKIE, request::Parts};
use percent_encoding::percent_decode;

use crate::{
    config::Config,
    policy::requirements::Requirements,
    refusal::Reason,
    request::{
        Family, Host, IDENTITY_HEADERS, Request,
        authorization::{Basic, mentions_token},
        client::{self, Peer},
        cookies, is_token,
    },
};

/// Everything is public but `/admin` and what is below it, and any DELETE.
static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let rules = "rules = [{ path = '/admin/**', access = 'deny' }, { methods = 'DELETE', access = 'deny' }, \
        { access = 'public' }]";
    Config::from_toml(rules, |_| None).unwrap()
});

fn with_headers(headers: HeaderMap) -> Parts {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    parts.headers = headers;
    parts
}

fn is_let_in(request: &Request<'_>) -> bool {
    Requirements::of(CONFIG.policy(), request, None).is_ok()
}

/// The input is lines of `NAME:VALUE`. What is read is what was sent once, and nothing ambiguous is let in.
pub(super) fn forwarded_request(input: &[u8]) {
    let mut headers = HeaderMap::new();
    for line in input.split(|&byte| byte == b'\n').take(256) {
        let mut halves = line.splitn(2, |&byte| byte == b':');
        let name = HeaderName::from_bytes(halves.next().unwrap_or_default());
        if let (Ok(name), Ok(value)) = (name, HeaderValue::from_bytes(halves.next().unwrap_or_default())) {
            headers.append(name, value);
        }
    }
    let parts = with_headers(headers);
    let proxies = ["10.0.0.0/8".parse().unwrap()];
    let client = client::proven_address(&parts.headers, Peer::UnixSocket, &proxies);
    assert!(client.is_none_or(|client| !proxies[0].contains(&client)), "a proxy stands in for the client");

    for family in [Family::XForwarded, Family::XOriginalUri, Family::XOriginalUrl] {
        let request = match Request::read(&parts, family) {
            Ok(request) => request,
            Err(refusal) => {
                assert_eq!(refusal.reason(), Reason::AmbiguousRequest);
                continue;
            }
        };
        assert!(request.methods().all(|method| is_token(method) && method == method.to_uppercase()));
        if let Some(host) = &request.host {
            assert_eq!(Host::parse(host.to_string().as_bytes()).as_ref(), Some(host), "a host has two normal forms");
        }
        for name in parts.headers.keys().map(HeaderName::as_str) {
            let as_cgi_reads_it = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
            assert!(as_cgi_reads_it == name || !IDENTITY_HEADERS.contains(&&*as_cgi_reads_it), "{name} got through");
        }
        if family == Family::XForwarded && is_let_in(&request) {
            assert_nothing_guarded_is_named(&request);
        }
    }
}

fn assert_nothing_guarded_is_named(request: &Request<'_>) {
    let lines = |name| request.headers.get_all(name).iter().map(HeaderValue::as_bytes).collect::<Vec<_>>();
    assert_eq!(lines("x-forwarded-uri"), [request.target.unwrap()]);
    for method in [lines("x-forwarded-method"), lines("x-http-method-override")].concat() {
        assert!(!method.trim_ascii().eq_ignore_ascii_case(b"DELETE"));
    }
    let query = request.target.unwrap().splitn(2, |&byte| byte == b'?').nth(1).unwrap_or_default();
    for (name, value) in form_urlencoded::parse(query) {
        assert!(!(request.method == "POST" && name == "_method" && value.eq_ignore_ascii_case("DELETE")));
    }
    if request.method == "MOVE" {
        let destination = url::Url::parse("http://app.test/").unwrap();
        let destination = destination.join(&String::from_utf8_lossy(lines("destination")[0]));
        assert!(!destination.is_ok_and(|destination| is_below_admin(destination.path().as_bytes())));
    }
}

fn is_below_admin(path: &[u8]) -> bool {
    path.split(|&byte| byte == b'/').nth(1).is_some_and(|first| first.eq_ignore_ascii_case(b"admin"))
}

/// No spelling gets a weaker rule: what is let in is `/admin` to none of these apps, which share no code with us.
pub(super) fn path(input: &[u8]) {
    let Ok(target) = HeaderValue::from_bytes(input) else { return };
    let parts = with_headers(HeaderMap::from_iter([
        (HeaderName::from_static("x-forwarded-method"), HeaderValue::from_static("GET")),
        (HeaderName::from_static("x-forwarded-uri"), target),
    ]));
    if !is_let_in(&Request::read(&parts, Family::XForwarded).unwrap()) {
        return;
    }
    let path = input.split(|&byte| byte == b'?').next().unwrap();
    let decode = |path: &[u8]| percent_decode(path).collect::<Vec<u8>>();
    let like_a_browser = url::Url::parse(&format!("http://app.test{}", String::from_utf8_lossy(path))).unwrap();
    for (app, reading) in [
        ("nginx", resolve(&decode(path), b"/")),
        ("IIS", resolve(&decode(path), b"/\\")),
        ("Tomcat", resolve(&decode(&without_parameters(path)), b"/")),
        ("Jetty", resolve(&without_parameters(&decode(path)), b"/")),
        ("Node", decode(like_a_browser.path().as_bytes())),
    ] {
        // The proxies refuse a raw tab in a path, which a browser's parser would drop.
        assert!(!is_below_admin(&reading) || path.contains(&b'\t'), "{app} reads it as /admin");
    }
}

/// Merges separators and resolves dot segments.
fn resolve(path: &[u8], separators: &[u8]) -> Vec<u8> {
    let mut segments: Vec<&[u8]> = Vec::new();
    for segment in path.split(|byte| separators.contains(byte)) {
        match segment {
            b"" | b"." => {}
            b".." => _ = segments.pop(),
            _ => segments.push(segment),
        }
    }
    [b"/".to_vec(), segments.join(&b'/')].concat()
}

fn without_parameters(path: &[u8]) -> Vec<u8> {
    let segments = path.split(|&byte| byte == b'/');
    segments.map(|segment| segment.split(|&byte| byte == b';').next().unwrap()).collect::<Vec<_>>().join(&b'/')
}

/// No neighbour hides our cookie, none plants a prefixed one, and hiding ours leaves none behind.
pub(super) fn cookies(input: &[u8]) {
    let headers_of = |line: &[u8]| Some(HeaderMap::from_iter([(COOKIE, HeaderValue::from_bytes(line).ok()?)]));
    let Some(headers) = headers_of(input) else { return };
    let name = String::from("sid");

    let remaining = headers_of(&cookies::without(&headers, Some(&name))).unwrap();
    assert_eq!(cookies::values(&remaining, &name).count(), 0, "our cookie reaches the app");
    let count_planted = |headers| cookies::values(headers, "__Host-app").count();
    assert!(count_planted(&remaining) <= count_planted(&headers), "hiding our cookie planted another");
    if !input.windows(3).any(|window| window == b"sid") {
        assert_eq!(remaining[COOKIE].as_bytes(), input.trim_ascii(), "the app's cookies were changed");
        let with_ours = headers_of(&[input, b"; sid=value; ", input].concat()).unwrap();
        assert!(cookies::values(&with_ours, &name).eq([b"value"]));
    }
    if !input.contains(&b';') {
        let one_cookie = headers_of(&[b"theme=", input].concat()).unwrap();
        assert_eq!(cookies::values(&one_cookie, "__Host-sid").count(), 0, "one cookie counts as another");
    }
}

/// What a client encodes is what we read, and a token that would be accepted is also hidden from the app.
pub(super) fn basic(input: &[u8]) {
    let encoded = format!("Basic {}", STANDARD.encode(input));
    let read = Basic::parse(encoded.as_bytes()).unwrap();
    assert!(!read.user_name.contains(&b':'));
    assert!(read.user_name == input || [&read.user_name[..], b":", &read.password].concat() == input);

    for line in [input, encoded.as_bytes()] {
        let has_token = |basic: Basic| basic.user_name.starts_with(b"sc_") || basic.password.starts_with(b"sc_");
        assert!(!Basic::parse(line).is_some_and(has_token) || mentions_token(line, "sc_"));
    }
}
