//! A proof in words that a person can act on.

use bstr::BStr;

use super::edited::Edited;
use super::setting::Setting;
use super::trial::Trial;
use crate::artifact::mistake::Mistake;
use crate::artifact::{Artifact, Signed};
use crate::crypto::minisign;
use crate::crypto::signature::{Container, Signature};
use crate::finding::{Finding, Proof};
use crate::json::pointer::Pointer;
use crate::json::{Canon, Numbers, Order};
use crate::support::command::{Action, Command};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::{listed, quoted};
use crate::tree::Tree;
use crate::trust::Keyring;

fn field(pointer: &Pointer) -> Message {
    match pointer.0.as_slice() {
        [name] => quoted(name),
        _ => quoted(&pointer.to_string()),
    }
}

/// What the signed bytes did, and what the signer must do instead. `canon` is the form that the mistake departs from.
fn describe(mistake: &Mistake, canon: Canon) -> (Message, Message) {
    let style = canon.style();
    let (did, cure) = match mistake {
        Mistake::Included(at) => {
            return (message!("held {}", field(at)), message!("remove {} before canonicalizing", field(at)));
        }
        Mistake::Blanked(at) => {
            return (
                message!("held {} as an empty string", field(at)),
                message!("delete {} rather than blank it", field(at)),
            );
        }
        Mistake::Nulled(at) => {
            return (
                message!("held {} as null", field(at)),
                message!("delete {} rather than set it to null", field(at)),
            );
        }
        Mistake::Tabs => ("were indented with tabs", "do not indent"),
        Mistake::TopNamesOnly => (
            "kept only the top level's names at every depth, so deeper values are unsigned",
            "give `JSON.stringify` no list of names",
        ),
        Mistake::EmptyAsArray => ("had `[]` for each `{}`", "keep empty objects"),
        Mistake::Normalized => ("had their strings in NFC", "do not normalize strings"),
        Mistake::LocaleOrder => ("had keys sorted as `localeCompare` does", "sort keys with no locale"),
        Mistake::NaturalOrder => {
            ("had keys sorted without case, and digits by value", "sort keys character by character")
        }
        Mistake::ShallowOrder => ("had keys sorted at the top only", "sort keys at every depth"),
        Mistake::IntegerOrder => ("had integer keys first, as a JavaScript object does", "sort integer keys as text"),
        Mistake::SlashEscapes => ("escaped `/` as PHP does", "leave `/` alone (`JSON_UNESCAPED_SLASHES`)"),
        Mistake::DotnetEscapes => ("had the escapes of .NET", "escape only what JSON requires"),
        Mistake::GsonEscapes => ("had the escapes of Gson", "turn HTML escaping off (`disableHtmlEscaping`)"),
        Mistake::Base64Text => ("were the base64 of the content", "sign the bytes themselves, not their base64"),
        Mistake::Ed25519ph => ("were signed with Ed25519ph", "use plain Ed25519"),
        Mistake::Indented(width) => return (message!("were indented by {} spaces", width), "do not indent".into()),
        Mistake::Prehashed { sha512, hex } => {
            let did = message!(
                "were the {}SHA-{} of the content",
                if *hex { "hex " } else { "" },
                if *sha512 { 512 } else { 256 }
            );
            return (did, "sign the bytes themselves, not a hash of them".into());
        }
        Mistake::Wrapper(wording) | Mistake::KeptValue(wording) => (wording.did, wording.cure),
        Mistake::KeptEmpty(_) => ("kept nulls or empty objects", "drop nulls and empty objects"),
        Mistake::DroppedEmptyStrings(_) => ("lacked the members that are empty strings", "keep empty strings"),

        Mistake::Unsorted => ("kept the file's key order", "sort the keys"),
        Mistake::SortOrder if style.order == Order::Utf16 => {
            ("had keys sorted by code point", "sort keys by UTF-16 code unit")
        }
        Mistake::SortOrder => ("had keys sorted by UTF-16 code unit", "sort keys by code point"),
        Mistake::HtmlEscapes if style.escape_html => {
            ("left `<`, `>` and `&` unescaped", "escape `<`, `>` and `&` as Go does")
        }
        Mistake::HtmlEscapes => {
            ("escaped `<`, `>` and `&` as Go does", "turn HTML escaping off (`SetEscapeHTML(false)`)")
        }
        Mistake::AsciiEscapes if style.escape_non_ascii => {
            ("left characters beyond ASCII unescaped", "escape them as Python does")
        }
        Mistake::AsciiEscapes => {
            ("escaped characters beyond ASCII as Python does", "write UTF-8 (`ensure_ascii=False`)")
        }
        Mistake::NumberSpelling if style.numbers == Numbers::AsWritten => {
            ("spelled numbers as ECMAScript does", "keep numbers as the file spells them")
        }
        Mistake::NumberSpelling => {
            ("spelled numbers as the file does", "spell numbers as ECMAScript does (`1.0` as `1`)")
        }
        Mistake::Spaced => ("had a space after each `,` and `:`", "use tight separators"),
        Mistake::RawFile => ("were the file as stored", "sign what `sigpolicy canon` prints"),
        Mistake::CanonicalForm(_) => ("were the JSON value written anew", "sign the file as it is stored"),
        Mistake::WithNewline => ("had one more newline at the end", "add no newline"),
        Mistake::WithoutNewline => ("lacked the final newline", "keep the final newline"),
        Mistake::WithFinalCrlf => ("had CRLF at the end of the last line only", "end every line with LF"),
        Mistake::WithCrlf => ("had CRLF line ends", "keep LF line ends"),
        Mistake::WithLf => ("had LF line ends", "keep the file's line ends"),
        Mistake::WithBom => ("began with a byte-order mark", "add no byte-order mark"),
        Mistake::WithoutBom => ("lacked the byte-order mark", "keep the byte-order mark"),
    };
    (did.into(), cure.into())
}

fn joined(parts: &[Message]) -> Message {
    match parts {
        [first @ .., last] if !first.is_empty() => message!("{} and {}", Message::join(first.to_vec(), ", "), last),
        _ => Message::join(parts.to_vec(), ""),
    }
}

pub fn listed_in_transport(found: &[Mistake]) -> Message {
    let did: Vec<Message> = found.iter().map(|mistake| describe(mistake, Canon::Raw).0).collect();
    message!("the content is intact: the listed digest is that of bytes that {}", joined(&did))
}

fn signer(trial: &Trial) -> Message {
    trial.signer.as_ref().map_or("a key of the rule".into(), |key| key.to_message())
}

pub fn mistaken(
    finding: &mut Finding,
    artifact: &Artifact,
    found: &[Mistake],
    trial: &Trial,
    setting: Option<&Setting>,
) {
    let format = &artifact.rule.format;
    let due = match format.signed(artifact, &[]) {
        Ok(Signed::Json(_, canon)) => canon,
        _ => Canon::Raw,
    };
    let departed_from =
        found.iter().find_map(|mistake| if let Mistake::CanonicalForm(canon) = mistake { Some(*canon) } else { None });
    let (did, mut cures): (Vec<Message>, Vec<Message>) = found
        .iter()
        .map(|mistake| match format.profile.quirks.contains(mistake) {
            true => (
                message!("lacked the rule's quirk `{}`", mistake.quirk_name()),
                message!("follow `{}`", mistake.quirk_name()),
            ),
            false => describe(mistake, departed_from.unwrap_or(due)),
        })
        .unzip();
    if let Some(canon) = departed_from {
        cures = vec![describe(&Mistake::CanonicalForm(canon), due).1];
    }
    let due = match due {
        Canon::Raw if format.profile.signs_raw_bytes => "the file as stored".into(),
        Canon::Raw => "what its format encodes".into(),
        _ => message!("the `{}` form", due.name()),
    };
    let mut proof = "those bytes";
    finding.message = match found {
        [Mistake::Included(at)] => {
            proof = "it once this field is put back";
            let who = format.hints().why_left_out();
            message!("the signature covers {}, which {}", field(at), Message::from(who))
        }
        _ => message!("the signature must cover {}, but the signed bytes {}", due, joined(&did)),
    };
    let but = if found.iter().any(|mistake| matches!(mistake, Mistake::DroppedEmptyStrings(_))) {
        ", empty strings aside"
    } else if found.contains(&Mistake::TopNamesOnly) {
        " only at the top"
    } else {
        ""
    };
    finding.note = Some(message!("{} verifies {}, so the content is intact{}", signer(trial), proof, but));
    let in_signer = match cures.as_slice() {
        [cure] => message!("{} in the signer, then sign again", cure),
        _ => message!("correct the signer, then sign again with {}", Message::join(cures.clone(), "; ")),
    };
    finding.help = in_signer;
    setting.into_iter().for_each(|setting| offer(finding, setting));
    let included = found.iter().filter_map(|mistake| match mistake {
        Mistake::Included(at) => {
            let (name, parents) = at.0.split_last()?;
            let parent = Pointer([&format.hints().signed_root(artifact).0, parents].concat());
            Some(parent.get(artifact.document.as_ref()?)?.member(name)?.name_span)
        }
        _ => None,
    });
    if let Some(span) = included.min() {
        finding.site = artifact.source.site(span);
        finding.label = Some("signed, but excluded by the contract");
    }
}

fn offer(finding: &mut Finding, setting: &Setting) {
    let caution = if setting.has_quirks() { ", which is right only if the consumer has the same quirks" } else { "" };
    finding.help =
        message!("it verifies as it stands with {} on the rule{}; or {}", setting.words, caution, finding.help);
    finding.setting = Some(setting.fields.to_string().trim_end().to_owned());
}

pub fn reformatted(finding: &mut Finding, path: &BStr, setting: Option<&Setting>) {
    finding.message = "the file was reformatted after it was signed: the signed bytes are the same JSON value".into();
    finding.help = message!(
        "keep formatters off the file, and run {} to restore the signed bytes",
        Command::on(Action::Fix, path)
    );
    finding.fixable = true;
    setting.into_iter().for_each(|setting| offer(finding, setting));
}

pub fn other_file(finding: &mut Finding, other: &BStr, trial: &Trial) {
    finding.message = message!("this signature was made for `{}`", paths::show(other));
    finding.note = Some(message!("{} verifies it over that file", signer(trial)));
    finding.help = "put each signature with its own file, or sign this one".into();
}

pub fn other_key(finding: &mut Finding, place: &Message) {
    finding.message = "the file was signed by a key that the policy does not trust".into();
    finding.note = Some(message!("a key in {} verifies it", place));
    finding.help =
        "sign again with a trusted key; add that one to the policy only once its owner has confirmed it".into();
}

pub fn other_setting(finding: &mut Finding, setting: &Setting) {
    finding.note = Some("a key of the rule verifies the content in another form, so it is intact".into());
    offer(finding, setting);
}

pub fn restore_with_fix(tree: &Tree, path: &BStr, found: &[Mistake]) -> Message {
    let culprit = match found.iter().any(Mistake::is_in_line_ends) && !tree.keeps_line_ends(path) {
        true => message!(
            "add the line `{}` to `.gitattributes`, so that git leaves its line ends alone",
            paths::no_conversion_line(path)
        ),
        false => "keep editors and formatters off the file".into(),
    };
    message!("{}, and run {} to restore the signed bytes", culprit, Command::on(Action::Fix, path))
}

pub fn edited(finding: &mut Finding, artifact: &Artifact, edit: Edited, trial: &Trial) {
    let (commit, path) = (edit.commit.short(), paths::shell_word(artifact.path()));
    finding.message = match edit.changes.count {
        count if count == 0 || edit.changes.pointers == [""] => "the file was edited after it was signed".into(),
        _ => message!("the file was edited after it was signed, at {}", edit.changes.in_words()),
    };
    finding.note = Some(message!("{} verifies the version in commit {}", signer(trial), commit));
    finding.help = message!(
        "if the change is meant, sign it with {}; if not, `git restore --source {} {}`",
        Command::sign(artifact.path()),
        commit,
        path
    );
    if edit.line_ends.is_some() {
        let fix = Command::on(Action::Fix, artifact.path());
        finding.help = message!("{} and then {}, since it was signed with other line ends", finding.help, fix);
    }
    if let Some(span) = edit.first {
        finding.site = artifact.source.site(span);
        finding.label = Some("changed since it was signed");
    }
    finding.proof = Some(Box::new(Proof {
        causes: ["edited".to_owned()].into_iter().chain(edit.line_ends.iter().map(Mistake::cause)).collect(),
        commit: Some(edit.commit.to_string()),
        changed: edit.changes.pointers,
    }));
}

/// The run's budget ended before this artifact's search did.
pub fn not_reached(finding: &mut Finding, path: &BStr) {
    finding.note = Some("this run has too many failures to diagnose them all".into());
    finding.help = message!("naming it gets it diagnosed: {}; or {}", Command::on(Action::Check, path), finding.help);
}

pub fn unexplained(finding: &mut Finding, gap: Option<&'static str>, signatures: &[Signature]) {
    let searched = "no known signer's mistake and no earlier version explains it".into();
    let carried = signatures.first().and_then(|signature| match &signature.container {
        Container::Minisign { key_id, trusted_comment, .. } => {
            let comment = String::from_utf8_lossy(trusted_comment);
            let file = comment.split('\t').find_map(|field| field.strip_prefix("file:"));
            let file = file.map(|name| message!(" and the file {}", quoted(name))).unwrap_or_default();
            Some(message!("the signature names the key id `{}`{}", minisign::id_as_shown(key_id), file))
        }
        _ => None,
    });
    finding.note = Some(Message::join([searched].into_iter().chain(gap.map(Message::from)).chain(carried), "; "));
}

/// Where a minisign signature names none of the rule's keys, the message shows both sides.
pub fn compare_key_ids(finding: &mut Finding, signatures: &[Signature], keyring: &Keyring) {
    let Some(Container::Minisign { key_id, .. }) = signatures.first().map(|signature| &signature.container) else {
        return;
    };
    let trusted = keyring.minisign_ids();
    if !trusted.is_empty() && !trusted.contains(key_id) {
        let trusted: Vec<String> = trusted.iter().map(minisign::id_as_shown).collect();
        finding.message = message!(
            "{}: it names the key id `{}`, and the rule trusts {}",
            finding.message,
            minisign::id_as_shown(key_id),
            listed(trusted.iter().map(String::as_str))
        );
    }
}
