//! Dates, times and validity windows. Everything is UTC unless it says otherwise.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::Offset;

/// Which moment of its day a bare date stands for.
#[derive(Clone, Copy)]
pub enum Edge {
    Start,
    End,
}

/// Reads a date, or a date and time with or without an offset.
pub fn parse(text: &str, edge: Edge) -> Option<Timestamp> {
    if text.len() == "YYYY-MM-DD".len() {
        let time = match edge {
            Edge::Start => Time::MIN,
            Edge::End => Time::MAX,
        };
        return in_utc(text.parse::<Date>().ok()?.to_datetime(time));
    }
    parse_rfc3339(text).or_else(|| parse_rfc3339(&format!("{text}Z")))
}

/// Reads a date and time with an offset, and none of the other forms of ISO 8601.
pub fn parse_rfc3339(text: &str) -> Option<Timestamp> {
    let bytes = text.as_bytes();
    let separators_hold = [(4, b'-'), (7, b'-'), (13, b':'), (16, b':')]
        .iter()
        .all(|(index, separator)| bytes.get(*index) == Some(separator));
    let offset_holds = text.ends_with(['Z', 'z']) || matches!(bytes, [.., b'+' | b'-', _, _, b':', _, _]);
    if !separators_hold || !offset_holds || text.contains(',') {
        return None;
    }
    text.parse().ok().or_else(|| end_of_time(text))
}

/// Reads `Thu, 24 Dec 2026 09:30:00 UTC`, also with `GMT`, `Z` or an offset such as `+0100`, which is returned too.
pub fn parse_as_in_mail(text: &str) -> Option<(Timestamp, Offset)> {
    let (_weekday, rest) = text.split_once(',').filter(|(weekday, _)| weekday.len() == "Thu".len())?;
    let (civil, zone) = rest.trim().rsplit_once(' ')?;
    let civil = jiff::civil::DateTime::strptime("%d %b %Y %H:%M:%S", civil.trim()).ok()?;
    let offset = match zone {
        "UTC" | "GMT" | "Z" => Offset::UTC,
        _ => jiff::fmt::strtime::parse("%z", zone).ok()?.offset()?,
    };
    Some((offset.to_timestamp(civil).ok()?, offset))
}

/// Reads a number of hours, days or weeks after `now`, such as `+7d`.
pub fn after(now: Timestamp, text: &str) -> Option<Timestamp> {
    let units = [('h', 1), ('d', 24), ('w', 168)];
    let (count, hours) =
        units.into_iter().find_map(|(unit, hours)| Some((text.strip_prefix('+')?.strip_suffix(unit)?, hours)))?;
    now.checked_add(jiff::SignedDuration::from_hours(i64::from(count.parse::<u32>().ok()?) * hours)).ok()
}

pub fn in_utc(time: jiff::civil::DateTime) -> Option<Timestamp> {
    Offset::UTC.to_timestamp(time).ok().or((time.year() == 9999).then_some(Timestamp::MAX))
}

/// `9999-12-31` is a common way to write "never", and lies just past what a timestamp holds.
fn end_of_time(text: &str) -> Option<Timestamp> {
    (text.starts_with("9999-12-3") && text.replacen("9999", "9998", 1).parse::<Timestamp>().is_ok())
        .then_some(Timestamp::MAX)
}

pub fn to_seconds(time: Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

/// Exactly six decimals, cut and not rounded.
pub fn to_microseconds(time: Timestamp) -> String {
    let civil = Offset::UTC.to_datetime(time);
    format!("{}.{:06}Z", civil.strftime("%Y-%m-%dT%H:%M:%S"), civil.subsec_nanosecond() / 1000)
}

/// When a key is valid; both ends count.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Window {
    pub const ALWAYS: Window = Window { start: Timestamp::MIN, end: Timestamp::MAX };

    pub fn new(start: Option<Timestamp>, end: Option<Timestamp>) -> Self {
        Self { start: start.unwrap_or(Timestamp::MIN), end: end.unwrap_or(Timestamp::MAX) }
    }

    pub fn contains(self, other: Window) -> bool {
        self.intersect(other) == other
    }

    pub fn intersect(self, other: Window) -> Window {
        Window { start: self.start.max(other.start), end: self.end.min(other.end) }
    }
}
