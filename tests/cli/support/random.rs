//! Seeded random JSON. The tests judge many values in one run of the binary.

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

/// The same values on every run.
pub fn samples<S: Strategy>(count: usize, strategy: S) -> Vec<S::Value> {
    let mut runner = TestRunner::deterministic();
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

pub fn text() -> impl Strategy<Value = String> {
    let awkward = prop::sample::select(vec![
        'a', 'Z', '0', ' ', '"', '\\', '/', '<', '&', '\n', '\t', '\0', '\u{7F}', 'é', '\u{2028}', '\u{FB33}', '😀',
    ]);
    prop::collection::vec(awkward, 0..5).prop_map(String::from_iter)
}

/// Numbers are those that serde_json and ECMAScript spell alike.
pub fn value() -> impl Strategy<Value = Value> {
    let number =
        prop_oneof![any::<i32>().prop_map(Value::from), any::<i16>().prop_map(|whole| json!(f64::from(whole) + 0.25))];
    let leaf =
        prop_oneof![Just(Value::Null), any::<bool>().prop_map(Value::from), number, text().prop_map(Value::from)];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter)
        ]
    })
}

/// The value as text that is in no layout: members reversed, odd spacing, CRLF and needless escapes.
pub fn untidy(value: &Value) -> String {
    let string = |text: &str| {
        json!(text).to_string().replace('Z', "\\u005A").replace('/', "\\/").replace('😀', "\\ud83d\\uDE00")
    };
    match value {
        Value::String(text) => string(text),
        Value::Array(elements) => format!("[ {}]", elements.iter().map(untidy).collect::<Vec<_>>().join(" ,\r\n\t")),
        Value::Object(members) => format!(
            "{{{} }}",
            members
                .iter()
                .rev()
                .map(|(name, value)| format!("{} :{}", string(name), untidy(value)))
                .collect::<Vec<_>>()
                .join(",")
        ),
        _ => value.to_string(),
    }
}

/// Changes the value that `choice` picks among all those inside, to another.
pub fn mutate(value: &mut Value, choice: usize) {
    match value {
        Value::Array(elements) if !elements.is_empty() && !choice.is_multiple_of(4) => {
            let index = choice % elements.len();
            mutate(&mut elements[index], choice / 4);
        }
        Value::Object(members) if !members.is_empty() && !choice.is_multiple_of(4) => {
            let index = choice % members.len();
            mutate(members.values_mut().nth(index).unwrap(), choice / 4);
        }
        Value::Array(elements) => elements.push(Value::Null),
        Value::Object(members) => drop(members.insert("added".to_owned(), json!(0))),
        Value::String(text) => text.push(' '),
        Value::Number(number) => *value = json!(number.as_f64().unwrap() + 0.125),
        Value::Bool(truth) => *truth = !*truth,
        Value::Null => *value = json!(false),
    }
}
