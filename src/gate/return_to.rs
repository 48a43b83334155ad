//! How the address of our sign-in page carries the page to return to.

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use crate::request::QUERY_VALUE;

/// All that follows this in a query is the address itself.
pub(crate) const RAW_RETURN_TO: &str = "return_to_raw=";
/// Encoding can triple an address, and a proxy that took the address may then refuse ours.
const MAX_ENCODED: usize = 3000;
const NOT_IN_A_QUERY: &AsciiSet = &CONTROLS.add(b' ');

/// The last field of a query.
pub(crate) fn return_to_query(target: &[u8]) -> String {
    let encoded = percent_encode(target, QUERY_VALUE).to_string();
    if encoded.len() <= MAX_ENCODED || target.contains(&b'#') {
        return format!("return_to={encoded}");
    }
    format!("{RAW_RETURN_TO}{}", percent_encode(target, NOT_IN_A_QUERY))
}
