//! A refusal as a page, for a person whose browser was on its way somewhere.

use std::sync::LazyLock;

use askama::Template;
use base64::{Engine, engine::general_purpose::STANDARD};

use bytes::Bytes;

use crate::{
    credential::Digest,
    refusal::{Reason, Refusal},
};

/// On one line, since nginx gets the page in a header.
const STYLE: &str = "\
    :root{color-scheme:light dark}\
    body{max-width:30rem;margin:0 auto;padding:min(12vh,6rem) 1rem;background:#f5f6f8;color:#1a1f29;\
    font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}\
    main{padding:1.5rem 2rem;border:1px solid #dfe2e8;border-radius:.85rem;background:#fff}\
    h1{margin:.5rem 0;font-size:1.5rem;line-height:1.3}small{color:#596273}\
    .button{display:block;padding:.65rem;border-radius:.5rem;background:#2f54c9;color:#fff;font-weight:600;\
    text-align:center;text-decoration:none}\
    @media(prefers-color-scheme:dark){body{background:#111419;color:#e8ebf1}\
    main{border-color:#2d3340;background:#1a1e26}small{color:#a0a9ba}.button{background:#93adff;color:#111419}}";

/// The page repeats it in a `meta` element, for proxies that drop our headers.
pub(super) static CONTENT_SECURITY_POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = STANDARD.encode(Digest::of(STYLE).as_bytes());
    format!("default-src 'none'; style-src 'sha256-{style}'; img-src data:; base-uri 'none'")
});

#[derive(Template)]
#[template(path = "refusal.html")]
struct Page<'a> {
    // The first three are our own text, which needs no escaping.
    policy: &'static str,
    heading: &'static str,
    explanation: &'static str,
    was_form: bool,
    email: Option<&'a str>,
    sign_in: Option<&'a str>,
    status: u16,
    error: &'a str,
    hint: Option<&'a str>,
}

pub(super) struct Context<'a> {
    pub status: u16,
    /// Whether the browser was sending a form, and not loading a page.
    pub was_form: bool,
    /// Who is signed in.
    pub email: Option<&'a str>,
    /// The address of the sign-in page, if there is one.
    pub sign_in: Option<&'a str>,
}

/// One line of ASCII, which a header can carry.
pub(super) fn render(refusal: &Refusal, context: &Context<'_>) -> Option<Bytes> {
    let reason = refusal.reason();
    let (heading, explanation) = words_for(reason);
    let another_account_may_help = matches!(
        reason,
        Reason::Unauthorized | Reason::InvalidToken | Reason::NotAdmin | Reason::Forbidden | Reason::InsufficientScope
    );
    let page = Page {
        policy: &CONTENT_SECURITY_POLICY,
        heading,
        explanation,
        was_form: context.was_form,
        email: context.email,
        sign_in: context.sign_in.filter(|_| another_account_may_help),
        status: context.status,
        error: reason.message(),
        hint: refusal.hint(),
    };
    let mut line = ascii_only(page.render().ok()?).into_bytes();
    for byte in &mut line {
        *byte = if byte.is_ascii_control() { b' ' } else { *byte };
    }
    Some(line.into())
}

fn ascii_only(html: String) -> String {
    if html.is_ascii() {
        return html;
    }
    let reference = |letter: char| format!("&#{};", u32::from(letter));
    html.chars().map(|letter| if letter.is_ascii() { letter.to_string() } else { reference(letter) }).collect()
}

fn words_for(reason: Reason) -> (&'static str, &'static str) {
    match reason {
        Reason::Unauthorized => ("Sign in to continue", "You are not signed in, or your session has ended."),
        Reason::InvalidToken => ("The token does not work", "It is unknown, has expired, or has been revoked."),
        Reason::NotAdmin => ("You have no account here", "Ask the people who run this site to add you."),
        Reason::Forbidden => {
            ("You do not have access to this page", "If you need it, ask the people who run this site.")
        }
        Reason::InsufficientScope => ("The token does not allow this", "Use a token with wider access, or sign in."),
        Reason::Csrf => ("The request was blocked", "It could not be told apart from one that another site had sent."),
        Reason::AmbiguousPath => ("This address cannot be opened", "It could be read in more than one way."),
        Reason::AmbiguousRequest => ("The request was blocked", "It could be read in more than one way."),
        Reason::ProxyMisconfigured => ("This site is not set up correctly", "Tell the people who run it."),
        Reason::Unavailable => ("This site is unavailable", "It cannot check who you are. Try again in a moment."),
    }
}
