//! Every way in which an app might read a path.

use std::{borrow::Cow, fmt};

use percent_encoding::{percent_decode, percent_encode};

use crate::refusal::{Reason, Refusal};

/// No honest path is percent-encoded more often than this.
const MAX_DECODINGS: usize = 8;
/// Over all spellings of one path. It bounds the work that a client can ask for before it is known.
const MAX_SPELLING_BYTES: usize = 256 * 1024;

/// A path as decoded segments. The root is one empty segment, and a trailing slash adds one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Reading<'a> {
    pub segments: Vec<Cow<'a, [u8]>>,
    /// The segments are case-folded, and the pattern must be too.
    pub ignore_case: bool,
}

/// The literal reading, then each other one that differs from it.
pub(crate) fn readings(path: &[u8], patterns_have_case: bool) -> Result<Vec<Reading<'_>>, Refusal> {
    let Some(rest) = path.strip_prefix(b"/") else {
        return Err(Reason::AmbiguousPath.because("the path does not start with a slash"));
    };
    let mut readings = if is_ordinary(rest) {
        vec![Reading { segments: segments(rest).map(Cow::Borrowed).collect(), ignore_case: false }]
    } else {
        readings_of_unusual(rest)?
    };
    let may_have_case = |byte: &u8| byte.is_ascii_uppercase() || *byte == b'%' || !byte.is_ascii();
    if patterns_have_case || rest.iter().any(may_have_case) {
        let folded = readings_without_case(&readings, patterns_have_case);
        readings.extend(folded);
    }
    Ok(readings)
}

fn readings_of_unusual<'a>(path: &[u8]) -> Result<Vec<Reading<'a>>, Refusal> {
    refuse_ambiguous(path).map_err(|hint| Reason::AmbiguousPath.because(hint))?;
    let Some(spellings) = spellings(path) else {
        return Err(Reason::AmbiguousPath.because("the path has too many readings"));
    };
    let mut readings = Vec::new();
    for spelling in spellings {
        let decoded = segments(&spelling).map(|segment| Cow::Owned(percent_decode(segment).collect()));
        add_new(&mut readings, Reading { segments: decoded.collect(), ignore_case: false });
    }
    Ok(readings)
}

/// How an app that ignores case sees them. One that folding leaves alone is new only if a pattern has a capital.
fn readings_without_case<'a>(readings: &[Reading<'_>], patterns_have_case: bool) -> Vec<Reading<'a>> {
    let mut folded = Vec::new();
    for reading in readings {
        let segments: Vec<_> = reading.segments.iter().map(|segment| Cow::Owned(fold(segment).into_owned())).collect();
        if patterns_have_case || segments != reading.segments {
            add_new(&mut folded, Reading { segments, ignore_case: true });
        }
    }
    folded
}

fn add_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
}

/// Whether every app splits this path alike, and no segment can be a dot segment.
fn is_ordinary(path: &[u8]) -> bool {
    let mut previous = b'/';
    for &byte in path {
        match byte {
            b'/' | b'.' if previous == b'/' => return false,
            b'%' | b'\\' | b';' | b'#' | ..b' ' | 0x7f.. => return false,
            _ => previous = byte,
        }
    }
    previous != b'/' || path.is_empty()
}

pub(crate) fn refuse_ambiguous(path: &[u8]) -> Result<(), &'static str> {
    if path.contains(&b'#') {
        return Err("the path has a raw #");
    }
    let mut escapes = path.split(|&byte| byte == b'%').skip(1);
    if !escapes.all(|escape| matches!(escape, [a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit())) {
        return Err("the path has a broken percent escape");
    }
    let mut text: Vec<u8> = percent_decode(path).collect();
    if text.utf8_chunks().any(|chunk| chunk.valid().contains(char::is_control)) {
        return Err("the path has a control character");
    }
    for _ in 0..MAX_DECODINGS {
        let is_dots = |segment: &[u8]| matches!(before_parameters(segment), b"." | b"..");
        if text.split(|byte| b"/\\".contains(byte)).any(is_dots) {
            return Err("the path has a dot segment");
        }
        match Cow::from(percent_decode(&text)) {
            Cow::Owned(again) => text = again,
            Cow::Borrowed(_) => return Ok(()),
        }
    }
    Err("the path is percent-encoded many times over")
}

fn before_parameters(segment: &[u8]) -> &[u8] {
    segment.split(|&byte| byte == b';').next().unwrap_or_default()
}

/// What the habits of apps make of a still-encoded path, in every combination and order.
fn spellings(path: &[u8]) -> Option<Vec<Vec<u8>>> {
    let budget = MAX_SPELLING_BYTES / path.len().max(1);
    let mut all = vec![path.to_vec()];
    let mut done = 0;
    while let Some(path) = all.get(done) {
        for spelling in after_one_habit(path) {
            add_new(&mut all, spelling);
        }
        if all.len() > budget {
            return None;
        }
        done += 1;
    }
    Some(all)
}

fn after_one_habit(path: &[u8]) -> [Vec<u8>; 6] {
    let merged = merge_slashes(path);
    let trailing_slash: &[u8] = if path.ends_with(b"/") && !merged.is_empty() { b"/" } else { b"" };
    [
        replace(path, b"%2F", b'/'),
        replace(&replace(path, b"%5C", b'/'), b"\\", b'/'),
        // Some apps merge slashes and still tell `/admin/` from `/admin`.
        [&merged, trailing_slash].concat(),
        merged,
        drop_parameters(path),
        drop_parameters(&replace(path, b"%3B", b';')),
    ]
}

fn merge_slashes(path: &[u8]) -> Vec<u8> {
    segments(path).filter(|segment| !segment.is_empty()).collect::<Vec<_>>().join(&b'/')
}

/// Java's servers read `/a;x=1/b` as `/a/b`.
fn drop_parameters(path: &[u8]) -> Vec<u8> {
    segments(path).map(before_parameters).collect::<Vec<_>>().join(&b'/')
}

/// `from` is matched in either case.
fn replace(mut text: &[u8], from: &[u8], to: u8) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    while let Some((&first, tail)) = text.split_first() {
        let (byte, rest) = match text.split_at_checked(from.len()) {
            Some((head, rest)) if head.eq_ignore_ascii_case(from) => (to, rest),
            _ => (first, tail),
        };
        out.push(byte);
        text = rest;
    }
    out
}

/// Folds through upper case, so that `ſ` and `ı` meet `s` and `i` as they do in Java and .NET.
/// Folding twice must change nothing, since the rule index folds what it is given.
pub(crate) fn fold(text: &[u8]) -> Cow<'_, [u8]> {
    if text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return text.into();
    }
    let mut out = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        let plain = chunk.valid().chars().map(|letter| if letter == 'İ' { 'i' } else { letter });
        let folded: String =
            plain.flat_map(char::to_lowercase).flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect();
        out.extend(folded.bytes().chain(chunk.invalid().iter().copied()));
    }
    out.into()
}

impl fmt::Display for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SPECIAL: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b'/').add(b'%').add(b' ');
        for segment in &self.segments {
            write!(f, "/{}", percent_encode(segment, SPECIAL))?;
        }
        f.write_str(if self.ignore_case { " (case ignored)" } else { "" })
    }
}
