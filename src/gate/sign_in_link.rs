//! The address at which a refused browser can sign in.

use percent_encoding::percent_encode;

use super::{options::Options, return_to::return_to_query};
use crate::{
    config::Config,
    request::{Host, QUERY_VALUE, Request, split_url},
};

/// The field by which somebody who is signed in asks for the sign-in form.
pub(crate) const AS_ANOTHER: &str = "another";
/// nginx answers 500 when the headers of our reply pass 4 kB.
const MAX_LOCATION: usize = 3300;
/// For a proxy that has more room, which it says with `?long_location`. Those that ask for `?redirect` all have.
const MAX_LONG_LOCATION: usize = 16 * 1024;

/// For a `Location`, which leads back to the page that was asked for.
pub(super) fn for_redirect(request: &Request<'_>, config: &Config, options: Options) -> Option<String> {
    // What the app's own sign-in page can take is not known.
    let has_room = (options.long_location || options.redirect) && config.pages().is_some();
    returning_to(request.target, request, config, if has_room { MAX_LONG_LOCATION } else { MAX_LOCATION })
}

/// For a link on a page. A form cannot be sent again, so after one it leads back to the page that had the form.
pub(super) fn for_page(request: &Request<'_>, config: &Config, is_signed_in: bool) -> Option<String> {
    let target = if matches!(&*request.method, "GET" | "HEAD") { request.target } else { referring_page(request) };
    let link = returning_to(target, request, config, MAX_LOCATION)?;
    // The sign-in site would otherwise send them straight back as who they are.
    if is_signed_in && config.sign_in_site().is_some() {
        return Some(link.replacen('?', &format!("?{AS_ANOTHER}=1&"), 1));
    }
    Some(link)
}

fn referring_page<'a>(request: &Request<'a>) -> Option<&'a [u8]> {
    let (_, host, target) = split_url(request.headers.get(http::header::REFERER)?.as_bytes())?;
    (Host::parse(host)?.name == request.site()?.name).then_some(target)
}

/// If the target is too long to carry along, its query is left out, and then its path.
fn returning_to(target: Option<&[u8]>, request: &Request<'_>, config: &Config, max_length: usize) -> Option<String> {
    let custom_page = config.sign_in.as_ref()?.url.as_deref();
    let path = target.and_then(|target| target.split(|&byte| byte == b'?').next());
    for target in [target, path, Some(b"/")].into_iter().flatten().filter(|target| target.starts_with(b"/")) {
        let url = sign_in_url(request, custom_page, target)?;
        if url.len() <= max_length {
            return Some(url);
        }
    }
    None
}

/// It is absolute, or Traefik would point it at us.
fn sign_in_url(request: &Request<'_>, custom_page: Option<&str>, target: &[u8]) -> Option<String> {
    let scheme = if request.https { "https" } else { "http" };
    let origin = request.site().map(|site| format!("{scheme}://{site}"));
    let Some(custom_page) = custom_page else {
        return Some(format!("{}/_auth/sign-in?{}", origin?, return_to_query(target)));
    };
    let return_to = match origin {
        Some(origin) => [origin.as_bytes(), target].concat(),
        None => b"/".to_vec(),
    };
    Some(custom_page.replace("{return_to}", &percent_encode(&return_to, QUERY_VALUE).to_string()))
}
