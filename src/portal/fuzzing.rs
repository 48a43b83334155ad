//! Properties of the pages' parsers, which `crate::fuzzing` runs.

use http::HeaderValue;
use url::Url;

use super::{
    form::Form,
    paths::{SIGN_IN, returning_to, safe_return_address},
};

/// A return address stays on its host, as a browser reads it, and survives its way through the sign-in page.
pub(crate) fn return_address(input: &[u8]) {
    let Some(address) = safe_return_address(&String::from_utf8_lossy(input)) else { return };
    assert!(HeaderValue::from_str(&address).is_ok());
    let page = Url::parse("https://app.test/_auth/sign-in").unwrap();
    let reached = page.join(&address).unwrap();
    assert_eq!(reached.origin(), page.origin());
    // An app may send the browser on to the path that it sees.
    assert_eq!(page.join(reached.path()).map(|again| again.origin()), Ok(page.origin()));

    let link = returning_to(SIGN_IN, &address);
    assert_eq!(Form::from_query(link.split_once('?').unwrap().1).get("return_to"), address);
}

/// No field holds a NUL, and a browser that sends the fields again sends the same ones.
pub(crate) fn form(input: &[u8]) {
    let form = Form::parse(input);
    assert!(form.fields().iter().all(|(_, value)| !value.contains('\0')));
    let sent_again = form_urlencoded::Serializer::new(String::new()).extend_pairs(form.fields()).finish();
    assert_eq!(Form::parse(sent_again.as_bytes()).fields(), form.fields());

    // Nothing in a return address can pose as another field.
    let query = format!("a=1&{}{}", crate::gate::RAW_RETURN_TO, String::from_utf8_lossy(input));
    let names: Vec<_> = Form::from_query(&query).fields().iter().map(|(name, _)| name.clone()).collect();
    assert_eq!(names, ["a", "return_to"]);
}
