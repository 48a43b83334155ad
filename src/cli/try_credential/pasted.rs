//! The credential as it was pasted. It comes on standard input, to stay out of `ps` and the shell's history.

use std::io::{BufRead, IsTerminal, Read};

use http::{HeaderMap, HeaderValue, header::COOKIE};

use crate::{
    cli::output::say,
    error::{Context, Result, bail},
    request::cookies::{self, Pair},
};

pub(super) struct Pasted {
    /// Whatever was copied along in front of it, such as `Authorization: Bearer`, ends in a space.
    pub last_word: String,
    /// The whole line, read as a `Cookie` header.
    pub as_cookies: HeaderMap,
}

impl Pasted {
    pub fn read() -> Result<Self> {
        if std::io::stdin().is_terminal() {
            say!("paste the cookie's value or the token, and press Enter:");
        }
        let mut line = String::new();
        std::io::stdin().lock().take(64 * 1024).read_line(&mut line).context("cannot read standard input")?;
        let line = line.trim_start_matches('\u{feff}').trim();
        let Some(last_word) = line.split_whitespace().last() else {
            bail!("no credential came on standard input: try `printf %s \"$TOKEN\" | admin-auth try-credential`");
        };
        let cookies = match line.split_once(':') {
            Some((name, cookies)) if name.to_ascii_lowercase().ends_with("cookie") => cookies,
            _ => line,
        };
        let as_cookies = HeaderValue::try_from(cookies).into_iter().map(|line| (COOKIE, line)).collect();
        Ok(Self { last_word: last_word.into(), as_cookies })
    }

    /// The cookie, if it was pasted with one of these names.
    pub fn named_cookie(&self, names: &[String]) -> Option<Pair<'_>> {
        cookies::pairs(&self.as_cookies).find(|cookie| names.iter().any(|name| name == cookie.name))
    }

    /// A cookie's value, whether it was pasted alone or as `NAME=VALUE;`.
    pub fn cookie_value(&self, names: &[String]) -> &[u8] {
        match self.named_cookie(names) {
            Some(cookie) => cookie.unquoted(),
            None => self.last_word.trim_end_matches(';').trim_matches('"').as_bytes(),
        }
    }
}
