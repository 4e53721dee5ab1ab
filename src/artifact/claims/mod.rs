//! What signed content claims: the digests of other files, its own expiry, and its place in a sequence.
//! This stage follows any format.

mod draft;
mod in_json;
pub mod in_lines;
mod list;
mod ordinal;
pub mod place;
mod placement;
mod reference;
mod stated;

use bstr::{BStr, BString};
use rayon::prelude::*;
use serde::Serialize;
use serde_json::Value;

pub use draft::Draft;
use list::ListShape;
pub use list::{LineKind, List, RawEntry};
pub use ordinal::Ordinal;
pub use placement::{Absent, Location, Placement};
pub use reference::{Checksum, Reference, check_references};
pub use stated::{Payload, Stated};

use super::chain::Chain;
use super::{Artifact, Extent, RuleContext, Verdict};
use crate::finding::refusal::Result;
use crate::finding::source::{Source, Span};
use crate::finding::{Code, Fault, Finding};
use crate::json::pointer::Pointer;
use crate::policy::{Declaration, Mode, Options, Patterns, Settings};
use crate::support::command::{Action, Command};
use crate::support::digest::HashKind;
use crate::support::message::{Message, message};
use crate::support::{paths, text, time};
use crate::tree::Tree;

#[derive(Clone, Default, Serialize)]
pub struct Claims {
    pub lists: Vec<List>,
    /// The `covers` patterns of all the lists together.
    #[serde(skip)]
    pub covers: Patterns,
    pub expires: Option<Locator>,
    pub sequence: Option<Sequence>,
}

#[derive(Clone, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sequence {
    /// The time inside the signature.
    SignedAt,
    #[serde(untagged)]
    At(Locator),
}

/// Where signed content has one value.
#[derive(Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Locator {
    Pointer(Pointer),
    /// In text made of `Name: value` lines.
    Field(String),
    /// A child of the root.
    XmlElement(&'static str),
}

/// What of a file its format protects, and so what a claim may be read from.
pub enum Protected<'a> {
    Bytes,
    /// A JSON value, and not its lines: all that is below `root`, apart from `left_out`.
    Json {
        root: &'a Pointer,
        left_out: &'a [Pointer],
    },
}

impl Protected<'_> {
    pub const DOCUMENT: Protected<'static> = Protected::Json { root: &Pointer(Vec::new()), left_out: &[] };

    fn require_reach(&self, pointer: &Pointer, options: &Options, option: &str) -> Result<()> {
        let Protected::Json { root, left_out } = self else { return Ok(()) };
        if pointer.0.starts_with(&root.0) && !left_out.iter().any(|unsigned| unsigned.may_cover(pointer)) {
            return Ok(());
        }
        let message = message!("`{}` reaches what is not signed, where anyone could write", pointer);
        options.refuse(option, message, "point it inside `payload`, and clear of `omit` and the signature")
    }
}

impl Claims {
    pub const OPTIONS: &[Declaration] = &[
        Declaration::of::<Vec<list::ListTable>>("lists", "lists of other files' digests in the signed content."),
        Declaration::of::<String>(
            "expires",
            "a JSON pointer or a field's name, for the time at which the artifact expires.",
        ),
        Declaration::of::<String>(
            "sequence",
            "a JSON pointer or a field's name, for a value that must grow; or `signed-at`, for minisign and OpenPGP signatures.",
        ),
    ];

    pub fn read(options: &Options, settings: &Settings, protected: &Protected) -> Result<Claims> {
        let one_value = |option: &str| {
            let is_a_name = |text: &String| {
                !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            };
            if let (Some(name), Protected::Bytes) = (options.get::<String>(option)?.filter(is_a_name), protected) {
                return Ok(Some(Locator::Field(name)));
            }
            let Some(pointer) = options.pointer(option)? else { return Ok(None) };
            if pointer.has_wildcard() {
                return options.refuse(option, message!("`{}` must name one value", option), "write it without `*`");
            }
            protected.require_reach(&pointer, options, option).map(|()| Some(Locator::Pointer(pointer)))
        };
        let sequence = match options.get::<String>("sequence")?.as_deref() {
            Some("signed-at") if settings.mode == Mode::Unsigned => {
                let message = "`signed-at` needs a signature, and this rule checks none";
                return options.refuse("sequence", message, "point it at a version or a time in the file");
            }
            Some("signed-at") => Some(Sequence::SignedAt),
            _ => one_value("sequence")?.map(Sequence::At),
        };
        let lists = options.tables("lists", |table, options| List::read(table, options, protected))?;
        let covers = options.joined("lists", lists.iter().map(|list| &list.placement.covers))?;
        Ok(Claims { lists, covers, expires: one_value("expires")?, sequence })
    }

    /// Whether stale digests can be replaced in the text. A native list is brought up to date as its format signs it.
    pub fn can_be_refreshed(&self) -> bool {
        self.lists.iter().any(|list| !matches!(list.shape, ListShape::Native(_)))
    }

    pub fn is_empty(&self) -> bool {
        self.lists.is_empty() && self.expires.is_none() && self.sequence.is_none()
    }

    /// Whether a change of one of these options is known to tighten a rule.
    pub fn is_tighter(option: &str, old: &Value, new: &Value) -> bool {
        match option {
            "expires" | "sequence" => old.is_null(),
            "lists" => list::is_tighter(old, new),
            "covers" => old
                .as_array()
                .zip(new.as_array())
                .is_some_and(|(old, new)| old.iter().all(|pattern| new.contains(pattern))),
            "absent" => new == "error",
            _ => false,
        }
    }
}

/// Adds to the format's verdict what is untrue among the artifact's claims.
pub fn judge(artifact: &Artifact, context: &RuleContext, verdict: &mut Verdict) {
    let claims = &artifact.rule.format.profile.claims;
    if claims.is_empty() {
        return;
    }
    let source = artifact.as_text();
    let mut stated = match Stated::read(artifact, &source) {
        Ok(_) if context.extent == Extent::FormOnly => return,
        Ok(stated) => stated,
        Err(fault) => return verdict.findings.push(fault.within(&source)),
    };
    verdict.expires = stated.expiry.map(|(expiry, _)| expiry);
    if let Some((expiry, span)) = stated.expiry.filter(|(expiry, _)| context.now > *expiry) {
        let message = message!("the artifact expired at {}", time::to_seconds(expiry));
        let help = match stated.is_enclosed
            || artifact.rule.format.profile.rebuilt_by.is_some()
            || context.tree.single_file().is_some()
        {
            true => "give it a later time, and sign it again".into(),
            false => message!(
                "give it a later time with {}, and sign it again",
                Command::renew(artifact.path(), context.now)
            ),
        };
        let fault = Fault::new(Code::ExpiredArtifact, message, help);
        verdict.findings.push(fault.at(span).within(&source));
    }
    if claims.sequence == Some(Sequence::SignedAt) && verdict.signature_holds() && verdict.signed_at().is_none() {
        let message = "the signature holds no time, and the rule's `sequence` is `signed-at`";
        let help = "sign with minisign or OpenPGP, or point `sequence` at a value in the file";
        verdict.add(artifact, Fault::new(Code::InvalidArtifact, message, help));
    }
    if !claims.lists.is_empty() {
        Stated::locate_in(&mut stated.entries, context.tree);
        verdict
            .notes
            .extend(stated.remarks.iter().map(|remark| message!("`{}` {}", paths::show(artifact.path()), remark)));
        let referents = verdict.referents.get_or_insert_default();
        for (referent, finding) in check_references(stated.entries, &source, context.tree) {
            referents.push(referent);
            verdict.findings.extend(finding.map(|finding| *finding));
        }
        for finding in verdict.findings.iter_mut().filter(|finding| stated.is_enclosed && finding.listed.is_some()) {
            finding.help = "restore the file, or have the list made and signed again".into();
        }
        offer_to_refresh(artifact, context.tree, &mut verdict.findings);
    }
}

/// Where `refresh` does more than `sign` would: it drops entries, and raises a sequence.
fn offer_to_refresh(artifact: &Artifact, tree: &Tree, findings: &mut [Finding]) {
    let claims = &artifact.rule.format.profile.claims;
    let has_a_sequence = matches!(claims.sequence, Some(Sequence::At(_)));
    let is_cured = |code: Code| code == Code::MissingFile || (code == Code::DigestMismatch && has_a_sequence);
    if !findings.iter().any(|finding| is_cured(finding.code)) || tree.single_file().is_some() {
        return;
    }
    let Ok(mut draft) = Draft::open(tree, artifact.rule, artifact.path()) else { return };
    // New files keep the list from ending up empty.
    let mut covered = claims.covers.find_in(tree).files;
    let companions: Vec<BString> = artifact.rule.companions(tree, artifact.path()).collect();
    covered.retain(|file| file != artifact.path() && !companions.contains(file));
    let is_emptied = |finding: Box<Finding>| finding.code == Code::MissingFile && !covered.is_empty();
    if draft.drop_gone().map_or_else(is_emptied, |()| draft.update_digests().is_ok()) {
        let refresh = Command::on(Action::Refresh, artifact.path());
        for finding in findings.iter_mut().filter(|finding| is_cured(finding.code)) {
            finding.help = message!("restore the file; or bring the list up to date with {}, and sign again", refresh);
        }
    }
}

/// The files that an artifact leads to.
#[derive(Default)]
pub struct Listing {
    pub files: Vec<BString>,
    /// Whether an index could not be opened, so that any other file may belong here too.
    pub is_partial: bool,
}

pub fn listed_files(artifact: &Artifact, tree: &Tree) -> Listing {
    let mut listing = Chain::list(artifact, tree);
    listing.files.extend(artifact.rule.format.profile.copies.iter().map(|copy| copy.signature_of(artifact.path())));
    listing.files.extend(entries(artifact, tree).into_iter().filter(|entry| entry.is_in_reach).map(|entry| entry.path));
    listing
}

/// The listed files that have their listed digests, and all the files of a chain.
pub fn pinned(artifact: &Artifact, tree: &Tree) -> Vec<BString> {
    let mut pinned = Chain::list(artifact, tree).files;
    pinned.par_extend(
        entries(artifact, tree).into_par_iter().filter(|entry| entry.holds_in(tree)).map(|entry| entry.path),
    );
    pinned
}

fn entries(artifact: &Artifact, tree: &Tree) -> Vec<Reference> {
    let mut entries =
        if artifact.rule.lists_files() { Stated::entries(artifact, &artifact.as_text()) } else { Vec::new() };
    Stated::locate_in(&mut entries, tree);
    entries
}

/// The file with the present digests and sizes in place of stale ones; `None` if that changes nothing.
pub fn refreshed(artifact: &Artifact, tree: &Tree, notes: &mut Vec<Message>) -> Result<Option<Vec<u8>>, Box<Finding>> {
    if !artifact.rule.format.profile.claims.can_be_refreshed() {
        return Ok(None);
    }
    let source = artifact.as_text();
    let stated = Stated::read(artifact, &source).map_err(|fault| fault.within(&source))?;
    if stated.is_enclosed {
        return Ok(None);
    }
    let text = with_present_digests(stated, &source, tree, notes).map_err(|fault| fault.within(&source))?;
    Ok(text.map(|text| text::encode_like(source.bytes, &text)))
}

/// The text with the present digests and sizes, if that changes it.
fn with_present_digests(
    mut stated: Stated,
    source: &Source,
    tree: &Tree,
    notes: &mut Vec<Message>,
) -> Result<Option<String>, Fault> {
    Stated::locate_in(&mut stated.entries, tree);
    let found: Vec<_> = stated.entries.par_iter().map(|entry| entry.actual(tree)).collect();
    let mut replacements: Vec<(Span, String)> = Vec::new();
    for (entry, actual) in stated.entries.iter().zip(found) {
        if let Some(actual) = actual? {
            entry.refresh(&actual, &source.text, &mut replacements, notes);
        }
    }
    if replacements.is_empty() {
        return Ok(None);
    }
    if is_named_for_another_hash(source.path) {
        let message =
            "its name says that it has BLAKE or SHA-3 digests, and sigpolicy would write SHA-2 ones over them";
        return Err(Fault::new(Code::InvalidArtifact, message, "list the files with `sha256sum`, under another name"));
    }
    if ["MD5", "SHA1"].iter().any(|name| source.text.contains(name)) {
        notes.push("its MD5 and SHA-1 entries are left as they were, and a consumer may check those too".into());
    }
    Ok(Some(text::with_replacements(&source.text, replacements.iter().map(|(span, new)| (span.range(), new.as_str())))))
}

/// A listed file that is absent or does not have its digest.
pub fn first_stale(artifact: &Artifact, context: &RuleContext) -> Result<Option<BString>, Box<Finding>> {
    let source = artifact.as_text();
    if !artifact.rule.format.profile.claims.lists.is_empty() {
        Stated::read(artifact, &source).map_err(|fault| fault.within(&source))?;
    }
    let checked = check_references(entries(artifact, context.tree), &source, context.tree);
    let of_lists = checked.into_iter().find(|(_, finding)| finding.is_some()).map(|(file, _)| file.path);
    let is_stale = |finding: &&Finding| matches!(finding.code, Code::DigestMismatch | Code::MissingFile);
    let mut of_chain = Verdict::new(artifact.path(), Extent::Full);
    Chain::judge(artifact, context, &mut of_chain);
    let in_chain = of_chain.findings.iter().find(is_stale);
    Ok(of_lists.or_else(|| {
        in_chain.map(|finding| finding.listed.as_ref().map_or(&finding.site.path, |file| &file.path).clone())
    }))
}

/// These digests are as long as those of SHA-2, so only the list's name tells them apart.
fn is_named_for_another_hash(list: &BStr) -> bool {
    let name = paths::show(paths::split(list).1).to_ascii_lowercase();
    let words = name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| *word != "txt");
    let words: Vec<&str> = words.map(|word| word.trim_end_matches("sums").trim_end_matches("sum")).collect();
    let is_another = |word: &&str| word.starts_with("blake2") || ["blake3", "sha3"].contains(word);
    // `b2` may also be a beta, and `blake3-1.0.tar.sha256` has SHA-256.
    let names_another = words.iter().any(is_another) || words.last().is_some_and(|word| ["b2", "b3"].contains(word));
    names_another && !HashKind::ALL.iter().any(|kind| name.contains(&kind.name()))
}
