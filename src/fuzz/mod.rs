//! What the targets in `.fuzz/` assert: no input panics, and what parses survives a round trip.
//! It is public only in a fuzzing build.

use std::io::Read;
use std::sync::LazyLock;

use jiff::Timestamp;

use crate::artifact::claims::{LineKind, in_lines};
use crate::artifact::{FormatKind, Policy, Status};
use crate::check::Checker;
use crate::crypto::openpgp::cleartext;
use crate::crypto::private_key::PrivateKey;
use crate::crypto::public_keys::{self, Breadth, KeyPart};
use crate::crypto::signature::Signature;
use crate::finding::source::{Source, Span};
use crate::formats;
use crate::json::layout::{Layout, StoredForm};
use crate::json::{self, Canon, Style, diff};
use crate::support::compression::EXTENSIONS;
use crate::support::digest::WrittenDigest;
use crate::support::{paths, text};
use crate::tree::Tree;
use crate::trust::Trust;
use crate::trust::statement::Statement;

pub fn json(bytes: &[u8]) {
    let source = Source::new("a.json".into(), bytes);
    let second_opinion = serde_json::from_str::<serde::de::IgnoredAny>(&source.text);
    let arena = json::Arena::new();
    let value = match json::parse_in(&source, &arena) {
        Ok(value) => value,
        Err(fault) => return drop(fault.within(&source)),
    };
    assert!(second_opinion.is_ok(), "only we accept this");
    value.walk(&mut |node| assert!(json::parse_part(&source.text, node.span.range()).is_ok()));
    for style in [Style::PRETTY, Style::COMPACT, Style::LEAN, Canon::Python.style()] {
        let text = style.write(&value);
        let again = json::parse(&text).expect("what we write parses");
        assert!(diff::equal(&value, &again) && style.write(&again) == text);
    }
    for canon in [Canon::Jcs, Canon::Go] {
        let text = canon.style().write(&value);
        assert_eq!(canon.style().write(&json::parse(&text).expect("what we write parses")), text);
        json::number::unsafe_numbers(&value, canon);
    }
    for layout in [Layout::Pretty, Layout::Text] {
        let form = StoredForm { layout, sort_keys: true, final_newline: true };
        let (faults, fixed) = (
            form.faults(&source, Some(&value)),
            form.apply(&source, Some(&value)).expect("it is small").expect("it is text"),
        );
        assert_eq!(faults.is_empty(), fixed.as_bytes() == bytes);
        faults.into_iter().for_each(|fault| drop(fault.within(&source)));
    }
}

pub fn keys(bytes: &[u8]) {
    for key in public_keys::parse(bytes).unwrap_or_default() {
        if key.public.is_plain_ed25519() {
            assert_eq!(public_keys::parse(key.public.hex().as_bytes()).expect("its hex parses")[0].public, key.public);
        }
    }
    for part in [None, Some(&KeyPart::Role("root".to_owned()))] {
        let narrow = public_keys::parse_part(bytes, part, Breadth::Narrow).unwrap_or_default();
        assert!(narrow.iter().all(|key| key.public.id().as_ed25519().is_some()));
    }
    if let Ok(key) = PrivateKey::parse(bytes) {
        let pem = key.to_pem().expect("it can be written");
        assert_eq!(PrivateKey::parse(pem.as_bytes()).expect("its PEM parses").public(), key.public());
        assert!(public_keys::parse(pem.as_bytes()).is_err());
    }
}

pub fn signatures(bytes: &[u8]) {
    if let Ok(message) = cleartext::parse(bytes) {
        assert!(
            message.line_starts.iter().all(|(signed, file)| *signed <= message.signed.len() && *file < bytes.len())
        );
    }
    if let Some(signature) = Signature::from_file(bytes).ok().filter(Signature::may_be_ed25519) {
        let again = Signature::from_file(&signature.to_file()).expect("what we write parses");
        assert_eq!((&again.bytes, again.message(b"content")), (&signature.bytes, signature.message(b"content")));
    }
}

pub fn policy(bytes: &[u8]) {
    let parse = |bytes: Vec<u8>| formats::parse_policy("team/sigpolicy.toml".into(), bytes, "team".into());
    let Ok(policy) = parse(bytes.to_vec()) else { return };
    let resaved = format!("\u{FEFF}# a comment\n{}", text::decode(bytes).text.trim_start_matches('\u{FEFF}'));
    let again = parse(resaved.into_bytes()).unwrap_or_else(|refusal| panic!("{refusal:?}"));
    for (rule, other) in policy.rules.iter().zip(&again.rules) {
        assert_eq!(rule.settings, other.settings);
        assert_eq!(rule.format.option_values(), other.format.option_values());
        assert_eq!(policy.site(rule.places.header).line + 1, again.site(other.places.header).line);
        // The walk must reach whatever a pattern matches.
        for path in ["team/a.json", "team/jobs/a.json", "team/jobs/a/b.json", "a/b"] {
            assert!(!rule.matches(path.into()) || rule.paths.reaches_into(paths::split(path.into()).0));
            drop(rule.signature_file(path.into()));
        }
    }
    policy.site(Span::point(bytes.len()));
}

/// A list's entries lie within its text, where `sign` replaces them.
pub fn lists(bytes: &[u8]) {
    let text = text::decode(bytes).text;
    for kind in [LineKind::Sums, LineKind::Debian] {
        for entry in in_lines::read(kind, &text).unwrap_or_default() {
            let written = WrittenDigest::parse(&text[entry.digest_span.range()]).expect("a digest is there");
            assert_eq!(written.bytes, entry.digest.bytes);
            assert!(text.get(entry.name_span.range()).is_some());
            assert!(entry.size.is_none_or(|(size, span)| text[span.range()].parse() == Ok(size)));
        }
    }
}

/// The same bytes as every kind of index and feed, and in every compression.
pub fn indexes(bytes: &[u8]) {
    formats::fuzz_packages(bytes);
    for (_, compression) in EXTENSIONS {
        if let Ok(content) = compression.reader(bytes) {
            drop(std::io::copy(&mut content.take(1 << 20), &mut std::io::sink()));
        }
    }
}

/// Ledger rows, and with the same bytes, every other format's document.
pub fn ledger(bytes: &[u8]) {
    static POLICY: LazyLock<Policy> = LazyLock::new(|| {
        let rule = |kind: &&FormatKind| {
            let domain = if kind.spec.has_option("domain") { "domain = \"a.json\"" } else { "" };
            let name = kind.spec.name;
            format!("[[rule]]\nname = \"{name}\"\npaths = [\"*\"]\nformat = \"{name}\"\nkeys = [\"a\"]\n{domain}\n")
        };
        let key = include_str!("../../examples/passing/keys/agent.pub").trim();
        let text =
            format!("version = 1\nkeys.a.public = \"{key}\"\n{}", formats::ALL.iter().map(rule).collect::<String>());
        formats::parse_policy("sigpolicy.toml".into(), text.into_bytes(), "".into()).expect("the policy is valid")
    });
    let mut tree = Tree::folder("absent".into());
    ["events.jsonl", "a.json"].into_iter().for_each(|path| tree.assume(path.into(), bytes.to_vec()));
    let trust = Trust::load(&POLICY, &tree, Timestamp::UNIX_EPOCH).expect("the key loads");
    for rule in &POLICY.rules {
        let context = Checker::new(&tree, &POLICY, &trust).context(rule, &[]).0;
        let path =
            if rule.format.profile.history.is_some() && bytes.starts_with(b"{\"") { "events.jsonl" } else { "a.json" };
        let verdict = context.judge(path.into());
        // A fuzzer cannot sign, so a ledger that verifies has the payloads of the example's first rows.
        if verdict.status() == Status::Verified && path == "events.jsonl" {
            let payloads = |text: &str| -> Vec<String> {
                let row = |line| {
                    Style::COMPACT
                        .write(json::parse_part(text, line).expect("a row").get("payload").expect("a payload"))
                };
                json::lines(text).map(row).collect()
            };
            assert!(
                payloads(include_str!("../../examples/passing/ledger/events.jsonl"))
                    .starts_with(&payloads(&text::decode(bytes).text))
            );
        }
    }
}

/// A statement has one spelling, so whatever parses is written back byte for byte.
pub fn statement(bytes: &[u8]) {
    if let Ok(statement) = Statement::parse(bytes) {
        assert_eq!(statement.to_string().as_bytes(), bytes);
        assert_eq!(Statement::parse(statement.to_string().as_bytes()), Ok(statement));
    }
}
