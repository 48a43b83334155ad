//! Durations as people write them, and times as databases hold them.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use jiff::{Span, Timestamp, civil::DateTime, fmt::temporal::Pieces, tz::Offset};

use crate::error::{Result, bail};

/// The moment a request arrived. Freshness is judged by `instant`, expiry by `wall`.
#[derive(Clone, Copy)]
pub(crate) struct Now {
    pub instant: Instant,
    pub wall: SystemTime,
}

impl Now {
    pub fn read() -> Self {
        Self { instant: Instant::now(), wall: SystemTime::now() }
    }
}

pub(crate) const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// 9999-12-31T23:59:59Z, the usual spelling of "never".
const LAST_SECOND: f64 = 253_402_300_799.0;

pub(crate) fn parse_duration(text: &str) -> Result<Duration> {
    let trimmed = text.trim();
    if trimmed == "0" {
        return Ok(Duration::ZERO);
    }
    // "1M" is a month to some and a minute to others.
    let span = (!trimmed.ends_with('M')).then(|| trimmed.to_ascii_lowercase().parse::<Span>().ok());
    let today = Offset::UTC.to_datetime(Timestamp::now()).date();
    match span.flatten().and_then(|span| Duration::try_from(span.to_duration(today).ok()?).ok()) {
        Some(duration) if duration <= DAY * 366 * 100 => Ok(duration),
        Some(_) => bail!("{text:?} is too long a duration: the most is 100 years"),
        None => bail!("{text:?} is not a duration: write a number and a unit, such as 100ms, 30s, 15m, 12h or 30d"),
    }
}

pub(crate) fn show_duration(duration: Duration) -> String {
    match jiff::SignedDuration::try_from(duration) {
        Ok(duration) => format!("{duration:#}"),
        Err(_) => format!("{duration:?}"),
    }
}

/// In days where that is exact, as lifetimes are mostly written.
pub(crate) fn show_lifetime(lifetime: Duration) -> String {
    let days = lifetime.as_secs() / DAY.as_secs();
    if lifetime == Duration::from_secs(days * DAY.as_secs()) { format!("{days}d") } else { show_duration(lifetime) }
}

/// Reads ISO 8601 with `T` or a space (UTC unless it has an offset), or an epoch number.
pub(crate) fn parse_time(text: &str) -> Option<SystemTime> {
    let text = text.trim();
    match text {
        "infinity" => return Some(from_seconds(LAST_SECOND)),
        "-infinity" => return Some(UNIX_EPOCH),
        _ => {}
    }
    if let Ok(number) = text.parse() {
        return from_epoch(number);
    }
    // Ruby writes "12:00:00 UTC", Go "12:00:00 +0000 UTC", Sequelize "12:00:00.000 +00:00".
    let text = text.trim_end_matches(" UTC").replace(" +", "+").replace(" -", "-");
    let pieces = Pieces::parse(&text).ok()?;
    let offset = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
        (None, Some(_)) => return None,
        (offset, _) => offset.map_or(0, Offset::seconds),
    };
    let local = DateTime::from_parts(pieces.date(), pieces.time().unwrap_or_default());
    let since = local.duration_since(Offset::UTC.to_datetime(Timestamp::UNIX_EPOCH));
    Some(from_seconds(since.as_secs_f64() - f64::from(offset)))
}

/// Seconds or milliseconds, told apart by size. Microseconds and `YYYYMMDDhhmm[ss]` would pass for
/// a time far in the future, and so are unreadable.
pub(crate) fn from_epoch(number: f64) -> Option<SystemTime> {
    match number {
        _ if !number.is_finite() => None,
        1.9e11..2.2e11 | 1.9e13..2.2e13 => None,
        ..=LAST_SECOND => Some(from_seconds(number)),
        ..2.535e14 => Some(from_seconds(number / 1000.0)),
        _ => None,
    }
}

pub(crate) fn from_seconds(seconds: f64) -> SystemTime {
    UNIX_EPOCH + Duration::from_micros((seconds.clamp(0.0, LAST_SECOND) * 1e6).round() as u64)
}

pub(crate) fn since_epoch(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

fn timestamp(time: SystemTime) -> Timestamp {
    Timestamp::try_from(time).unwrap_or(Timestamp::MAX)
}

/// The stored form on SQLite. Its width is fixed, so it sorts as text.
pub(crate) fn iso_millis(time: SystemTime) -> String {
    format!("{:.3}", timestamp(time))
}

pub(crate) fn iso(time: SystemTime) -> String {
    format!("{:.0}", timestamp(time))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_is_the_same_moment() {
        for text in [
            "2030-01-02T03:04:05Z",
            "2030-01-02T03:04:05.000Z",
            "2030-01-02 03:04:05",
            "2030-01-02 03:04:05.000000",
            "2030-01-02 03:04:05+00",
            "2030-01-02T05:04:05+02:00",
            "2030-01-01 22:04:05.000 -05:00",
            "2030-01-02 03:04:05 UTC",
            "2030-01-02 03:04:05 +0000 UTC",
            "1893553445",
            "1893553445.0",
            "1893553445000",
        ] {
            assert_eq!(parse_time(text).map(iso).as_deref(), Some("2030-01-02T03:04:05Z"), "{text}");
        }
        assert!(parse_time("9999-12-31 23:59:59") > parse_time("2999-01-01"));
    }

    #[test]
    fn what_could_be_misread_as_the_future_is_unreadable() {
        for text in ["", "soon", "NaN", "inf", "01/02/2030", "202001011200", "20200101120000", "1577836800000000"] {
            assert_eq!(parse_time(text), None, "{text}");
        }
    }

    #[test]
    fn durations_need_a_clear_unit() {
        assert_eq!(parse_duration("30d").unwrap(), DAY * 30);
        assert_eq!(parse_duration(" 100MS ").unwrap(), Duration::from_millis(100));
        assert_eq!(parse_duration("0s").unwrap(), Duration::ZERO);
        for text in ["30", "", "-1h", "1M", "5000y", "99999999999999999999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
