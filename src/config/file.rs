//! Text files as people save them, and errors that point into them without quoting a secret.

use std::{ops::Range, path::Path};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{
    error::{Error, Result, bail, nearest},
    store::db::{FileUse, explain_denied},
};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let name = path.display();
    let bytes = match std::fs::read(path) {
        Ok(bytes) => bytes,
        Err(error) => bail!("cannot read {name}: {}", explain_denied(path, FileUse::Read).unwrap_or(error.to_string())),
    };
    let unit: fn([u8; 2]) -> u16 = match bytes.as_slice() {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => bail!("{name} is in UTF-32: save it as UTF-8"),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        // As after PowerShell's `>>`.
        _ if bytes.contains(&0) => bail!("{name} is partly in UTF-16, or is not text: save all of it as UTF-8"),
        _ => match str::from_utf8(&bytes) {
            Ok(text) => return Ok(text.trim_start_matches('\u{feff}').into()),
            Err(error) => {
                let line = 1 + bytes.iter().take(error.valid_up_to()).filter(|&&byte| byte == b'\n').count();
                bail!("{name}, line {line}: this is not UTF-8, perhaps an old code page: save the file as UTF-8")
            }
        },
    };
    let (pairs, rest) = bytes.as_chunks();
    // Appended UTF-8 reads as one last line without a single ASCII letter.
    let is_mixed = |text: &str| {
        text.rsplit_once('\n').is_some_and(|(_, last)| !last.is_empty() && !last.contains(|c: char| c.is_ascii()))
    };
    match String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()) {
        Ok(text) if rest.is_empty() && !is_mixed(&text) => Ok(text.trim_start_matches('\u{feff}').into()),
        _ => bail!("{name} starts as UTF-16 but does not go on so: save it as UTF-8"),
    }
}

pub(super) struct File<'a> {
    name: &'a str,
    text: String,
    line_ends: Vec<usize>,
}

impl<'a> File<'a> {
    pub fn new(name: &'a str, text: &str) -> Self {
        // 0x1A is the end-of-file mark that Windows' `copy` appends.
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
        let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        Self { name, line_ends: text.match_indices('\n').map(|(at, _)| at).collect(), text }
    }

    pub fn is_empty(&self) -> bool {
        self.text.trim().is_empty()
    }

    pub fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let line = self.text.lines().nth(self.line(&span) - 1).unwrap_or_default();
            let message = format!("{}{}", reword(error.message()), typing_hint(line));
            match self.key_of(&span) {
                Some(key) if !message.contains(&key) => self.at(&span, Error::new(message).context(key)),
                _ => self.at(&span, Error::new(message)),
            }
        })
    }

    /// Such as `token.challenge`, for the value that stands at `span`.
    fn key_of(&self, span: &Range<usize>) -> Option<String> {
        let root = DeTable::parse(&self.text).ok()?.into_inner();
        key_in_table(&root, span)
    }

    pub fn line(&self, span: &Range<usize>) -> usize {
        1 + self.line_ends.partition_point(|&end| end < span.start)
    }

    pub fn at(&self, span: &Range<usize>, error: Error) -> Error {
        error.context(format_args!("{}, line {}", self.name, self.line(span)))
    }

    /// Runs a check on a value, and blames a failure on the value's line.
    pub fn check<T, U>(&self, value: Spanned<T>, check: impl FnOnce(T) -> Result<U>) -> Result<U> {
        let span = value.span();
        check(value.into_inner()).map_err(|error| self.at(&span, error))
    }

    pub fn check_if_present<T, U>(
        &self,
        value: Option<Spanned<T>>,
        check: impl FnOnce(T) -> Result<U>,
    ) -> Result<Option<U>> {
        value.map(|value| self.check(value, check)).transpose()
    }
}

fn key_in_table(table: &DeTable<'_>, span: &Range<usize>) -> Option<String> {
    for (key, value) in table {
        let key = key.get_ref().escape_debug();
        let items = match value.get_ref() {
            DeValue::Array(items) => &items[..],
            _ => std::slice::from_ref(value),
        };
        if let Some(inner) = items.iter().find_map(|item| key_in_table(item.get_ref().as_table()?, span)) {
            return Some(format!("{key}.{inner}"));
        }
        let is_the_value = |value: &Spanned<DeValue<'_>>| value.span() == *span;
        if is_the_value(value) || items.iter().any(is_the_value) {
            return Some(key.to_string());
        }
    }
    None
}

/// An error quotes a wrong value, which may be a database URL given to the wrong key.
pub(super) fn without_passwords(error: Error) -> Error {
    let mut message = error.to_string();
    for quote in ["\"", "`"] {
        let mut parts: Vec<String> = message.split(quote).map(String::from).collect();
        // Every second part stands between two quotes.
        for quoted in parts.iter_mut().skip(1).step_by(2) {
            if let (Some((scheme, _)), Some((_, host))) = (quoted.split_once("://"), quoted.rsplit_once('@')) {
                *quoted = format!("{scheme}://…@{host}");
            }
        }
        message = parts.join(quote);
    }
    Error::new(message)
}

/// Puts serde's message in the user's terms.
fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.starts_with("unknown field") {
        let key = quoted.next().unwrap_or_default();
        let known: Vec<_> = quoted.collect();
        let nearest = nearest(key, known.iter().copied()).unwrap_or_default();
        return format!("unknown key `{key}`; did you mean `{nearest}`? The keys here are: {}", known.join(", "));
    }
    let message = message.replace("a boolean", "true or false");
    match message.rsplit_once(", expected ") {
        // The string may be a database URL or a secret put in the wrong place.
        Some((found, wanted)) if found.starts_with("invalid type: string") => {
            format!("expected {wanted}, found a string")
        }
        Some((found, wanted)) if found.starts_with("invalid type: map") && wanted.contains("sequence") => {
            "expected a list here: write it with double brackets, as in [[rules]] or [[apps]]".into()
        }
        Some((found, wanted)) if found.starts_with("invalid type: map") => {
            format!("expected {wanted}, found a table (put a key with a dot in quotes, as in \"users.read\" = 10)")
        }
        _ => message.replace("missing field", "missing key").replace("unknown variant", "unknown value"),
    }
    .replace('\n', "; ")
}

fn typing_hint(line: &str) -> &'static str {
    let key = line.split('=').next().unwrap_or_default().trim();
    if line.contains(['“', '”', '‘', '’']) {
        " (the line has curly quotes: retype them as \")"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        " (the line has a non-breaking or invisible space: retype it)"
    } else if line.contains('=') && key.contains(':') && !key.starts_with(['"', '\'']) {
        " (put a key with a colon in quotes, as in \"users:read\" = 10)"
    } else if key.starts_with("[[") && !["rules", "sources", "apps", "providers"].iter().any(|list| key.contains(list))
    {
        " (only a list of tables takes double brackets: write this one with single ones)"
    } else if key.starts_with("```") {
        " (a Markdown fence was copied along: remove it)"
    } else if key.starts_with(';') || key.starts_with("//") {
        " (a comment starts with #)"
    } else {
        ""
    }
}
