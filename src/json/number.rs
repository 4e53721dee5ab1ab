//! Number spellings, and the numbers that a signed form cannot hold.

use super::sink::Sink;
use super::{Canon, Node, Numbers, Value};
use crate::finding::{Code, Fault};
use crate::support::limits;
use crate::support::message::message;
use crate::support::text::quoted;

/// From 2^53 on, a double no longer holds every integer.
const EXACT_INTEGERS_END: f64 = 9_007_199_254_740_992.0;

pub fn write(text: &str, numbers: Numbers, out: &mut impl Sink) {
    if numbers == Numbers::AsWritten || is_short_integer(text) {
        return out.push_str(text);
    }
    match to_double(text) {
        Some(_) if numbers == Numbers::Go && is_negative_zero(text) => out.push_str("-0"),
        Some(double) => out.push_str(ryu_js::Buffer::new().format_finite(double)),
        // `require_writable` reports these; the text keeps the writer total.
        None => out.push_str(text),
    }
}

/// Integers that every spelling writes alike.
fn is_short_integer(text: &str) -> bool {
    text.len() <= 15 && text != "-0" && is_integer(text)
}

fn is_integer(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
}

/// The nearest double, unless the number overflows.
fn to_double(text: &str) -> Option<f64> {
    text.parse().ok().filter(|double: &f64| double.is_finite())
}

pub fn is_zero(text: &str) -> bool {
    to_double(text) == Some(0.0)
}

pub fn is_negative_zero(text: &str) -> bool {
    text.starts_with('-') && is_zero(text)
}

/// Whether two spellings are exactly the same decimal number.
pub fn equal(a: &str, b: &str) -> bool {
    a == b || Decimal::of(a).is_some_and(|a| Some(a) == Decimal::of(b))
}

#[derive(PartialEq, Default)]
struct Decimal {
    negative: bool,
    /// Without leading or trailing zeros.
    digits: String,
    exponent: i128,
}

impl Decimal {
    fn of(text: &str) -> Option<Decimal> {
        let unsigned = text.trim_start_matches('-');
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all_digits = format!("{whole}{fraction}");
        let digits = all_digits.trim_matches('0').to_owned();
        if digits.is_empty() {
            return Some(Decimal::default());
        }
        let trailing_zeros = all_digits.len() - all_digits.trim_end_matches('0').len();
        let exponent = i128::from(exponent.parse::<i64>().ok()?) + trailing_zeros as i128 - fraction.len() as i128;
        Some(Decimal { negative: text.starts_with('-'), digits, exponent })
    }
}

fn faults(node: &Node, most: usize, judge: impl Fn(&str) -> Option<Fault>) -> Vec<Fault> {
    let mut found = Vec::new();
    node.walk(&mut |node| {
        if let Value::Number(text) = &node.value
            && found.len() < most
            && !is_short_integer(text)
        {
            found.extend(judge(text).map(|fault| fault.at(node.span)));
        }
    });
    found
}

/// Fails on the first number for which `canon` has no spelling at all.
pub fn require_writable(node: &Node, canon: Canon) -> Result<(), Fault> {
    let mut found = match canon {
        Canon::Olpc => faults(node, 1, |text| {
            let message = || message!("{} is not an integer, and the `olpc` form has no other numbers", quoted(text));
            (!is_integer(text))
                .then(|| Fault::new(Code::InvalidArtifact, message(), "write it as an integer or a string"))
        }),
        Canon::Jcs | Canon::Go => faults(node, 1, |text| {
            let message =
                || message!("{} overflows a double, so the `{}` form cannot hold it", quoted(text), canon.name());
            to_double(text)
                .is_none()
                .then(|| Fault::new(Code::UnsafeNumber, message(), "write it as a string, then sign again"))
        }),
        _ => Vec::new(),
    };
    found.pop().map_or(Ok(()), Err)
}

/// The numbers whose last digits could change under a valid signature over `canon`.
pub fn unsafe_numbers(node: &Node, canon: Canon) -> Vec<Fault> {
    if canon.style().numbers == Numbers::AsWritten {
        return Vec::new();
    }
    faults(node, limits::UNSAFE_NUMBERS_LISTED, |text| {
        let double = to_double(text).filter(|double| double.abs() >= EXACT_INTEGERS_END)?;
        let mut buffer = ryu_js::Buffer::new();
        let signed = buffer.format_finite(double);
        (!equal(text, signed)).then(|| {
            let message =
                message!("{} is signed as `{}`, so its last digits could change unnoticed", quoted(text), signed);
            Fault::new(Code::UnsafeNumber, message, "write it as a string, then sign again")
        })
    })
}
