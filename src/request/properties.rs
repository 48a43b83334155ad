//! Whatever bytes come, the parsers answer and do not panic.

use http::{HeaderName, HeaderValue, request::Parts};
use proptest::{collection::vec, prelude::*, sample::select};

use super::*;
use crate::{refusal::Reason, seeded::seeded};

/// Pieces that mean something to a parser, mixed with any bytes.
fn bytes() -> impl Strategy<Value = Vec<u8>> {
    let pieces = "/ // \\ ; , = \" . .. % %2 %2e %2F %5c %3B %25 %00 %ff ? # : :80 @ [ ] ::1 a B é İ http:// sid \t";
    let piece = select(pieces.split(' ').collect::<Vec<_>>()).prop_map(|piece| piece.as_bytes().to_vec());
    vec(prop_oneof![6 => piece, 1 => vec(any::<u8>(), 1..3)], 0..12).prop_map(|pieces| pieces.concat())
}

fn parts<'a>(headers: impl IntoIterator<Item = (&'static str, &'a [u8])>) -> Parts {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    for (name, value) in headers {
        // hyper lets no other value through.
        if let Ok(value) = HeaderValue::from_bytes(value) {
            parts.headers.append(HeaderName::from_static(name), value);
        }
    }
    parts
}

fn header_name() -> impl Strategy<Value = &'static str> {
    let names = "host origin accept sec-fetch-site x-http-method-override x_admin_user x-original-method \
                 x-original-uri x-original-url x-forwarded-method x-forwarded-uri x-forwarded-host x-forwarded-for \
                 x-forwarded-proto";
    select(names.split(' ').collect::<Vec<_>>())
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_headers_give_a_request_or_an_ambiguous_one(headers in vec((header_name(), bytes()), 0..5)) {
        let parts = parts(headers.iter().map(|(name, value)| (*name, &value[..])));
        client::forwarded_for(&parts.headers).for_each(drop);
        for family in [Family::XForwarded, Family::XOriginalUri, Family::XOriginalUrl] {
            match Request::read(&parts, family) {
                Ok(request) => {
                    let _ = (request.is_page_load(), request.origin.value().map(Origin::parse));
                    prop_assert!(request.methods().all(|method| is_token(method) && method == method.to_uppercase()));
                    prop_assert!(request.path().is_none_or(|path| !path.contains(&b'?')));
                }
                Err(refusal) => prop_assert_eq!(refusal.reason(), Reason::AmbiguousRequest),
            }
        }
    }

    #[test]
    fn any_host_is_refused_or_has_one_normal_form(text in bytes()) {
        if let Some(host) = Host::parse(&text) {
            let written = host.to_string();
            prop_assert_eq!(Host::parse(written.as_bytes()), Some(host));
        }
    }

    #[test]
    fn any_path_is_refused_or_has_no_dot_segment_in_any_reading(rest in bytes(), case in any::<bool>()) {
        match path::readings(&[b"/", &rest[..]].concat(), case) {
            Ok(readings) => {
                prop_assert!(!readings.is_empty());
                let mut segments = readings.iter().flat_map(|reading| &reading.segments);
                prop_assert!(segments.all(|segment| !matches!(&**segment, b"." | b"..")));
            }
            Err(refusal) => prop_assert_eq!(refusal.reason(), Reason::AmbiguousPath),
        }
    }

    #[test]
    fn any_neighbours_leave_a_cookie_readable(before in bytes(), after in bytes()) {
        let line = [&before[..], b"; ours=value;", &after].concat();
        let parts = parts([("cookie", &line[..])]);
        prop_assert!(cookies::values(&parts.headers, "sid").count() <= 4);
        prop_assert!(parts.headers.is_empty() || cookies::values(&parts.headers, "ours").eq([b"value"]));
    }
}

#[test]
fn every_letter_folds_like_its_other_cases_and_only_once() {
    let fold = |text: &str| String::from_utf8(path::fold(text.as_bytes()).into()).unwrap();
    // Its lower case has a combining dot, which no app compares as a plain `i`.
    let has_case = |&letter: &char| letter != 'İ' && (letter.is_lowercase() || letter.is_uppercase());
    for letter in ('\0'..'\u{1f000}').filter(has_case).map(String::from) {
        let folded = fold(&letter);
        for other in [letter.to_uppercase(), letter.to_lowercase(), folded.clone()] {
            assert!(other == letter || fold(&other) == folded, "{letter} and {other}");
        }
    }
}
