//! What a format tells `init` about a file. Verifying decides between the guesses.

use crate::artifact::claims::in_lines;
use crate::crypto::PublicKey;
use crate::crypto::openpgp::cleartext;
use crate::crypto::signature::Signature;
use crate::json::Node;
use crate::policy::DraftTable;
use crate::support::message::Message;
use crate::support::paths;
use crate::support::time;

/// A file of the tree. Paths count from the policy's folder.
pub struct Sample<'a> {
    pub path: &'a str,
    /// Empty for a large file that is not named as JSON.
    pub bytes: &'a [u8],
    /// Its JSON value, or that of its first line.
    pub document: Option<&'a Node<'a>>,
    /// The content of another file, if there is one at that path.
    pub read: &'a dyn Fn(&str) -> Option<Vec<u8>>,
    pub files: Paths<'a>,
    /// Those whose names say that they are signatures.
    pub signature_files: Paths<'a>,
    /// Folders at the top that may mirror the tree with signatures, each with its `/`.
    pub signature_folders: &'a [&'a str],
}

impl Sample<'_> {
    pub fn name(&self) -> &str {
        paths::name_of(self.path)
    }

    /// The path of a file in the same folder, if there is one of that name.
    pub fn neighbour(&self, name: &str) -> Option<String> {
        let path = format!("{}{name}", &self.path[..self.path.len() - self.name().len()]);
        self.files.find(&path).map(str::to_owned)
    }
}

/// `expires`, for text that says when it ends. A file with a number in its name is superseded by the next one.
pub fn expiry_in(text: &[u8], sample: &Sample) -> DraftTable {
    let text = std::str::from_utf8(text).ok().filter(|_| !sample.name().contains(|digit: char| digit.is_ascii_digit()));
    let is_a_time =
        |value: &str| time::parse(value, time::Edge::End).is_some() || time::parse_as_in_mail(value).is_some();
    let holds_a_time =
        |name: &&str| text.is_some_and(|text| in_lines::field(text, name).is_ok_and(|(value, _)| is_a_time(value)));
    DraftTable::of_texts(&[("expires", ["Expires", "Valid-Until"].into_iter().find(holds_a_time).unwrap_or_default())])
}

/// Sorted paths.
#[derive(Clone, Copy)]
pub struct Paths<'a>(pub &'a [String]);

impl<'a> Paths<'a> {
    pub fn beginning(self, start: &str) -> &'a [String] {
        let rest = &self.0[self.0.partition_point(|path| path.as_str() < start)..];
        &rest[..rest.partition_point(|path| path.starts_with(start))]
    }

    pub fn find(self, path: &str) -> Option<&'a str> {
        self.0.binary_search_by(|other| other.as_str().cmp(path)).ok().map(|index| self.0[index].as_str())
    }
}

/// The signatures of a file that holds nothing else. A clearsigned file's are over its own text.
pub fn signatures_in(bytes: &[u8]) -> Vec<Signature> {
    let is_clearsigned = bytes.trim_ascii_start().starts_with(cleartext::FIRST_LINE.as_bytes());
    let all = Signature::all_in_file(bytes).ok().filter(|_| !is_clearsigned);
    all.into_iter().flatten().flatten().filter(|signature| signature.lookalike().is_none()).collect()
}

/// Where several formats recognise a file, only those with the best evidence count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub enum Evidence {
    /// It has its place in a package repository, whose format says more than that of the file alone.
    Repository,
    /// It has this format's shape, whatever lies beside it.
    Decisive,
    SignatureBeside,
    Shape,
    /// Some member looks like a signature.
    #[default]
    Signature,
}

#[derive(Default)]
pub struct Recognition {
    pub evidence: Evidence,
    /// The options that it may need, most likely first. With none, the file is a part of another artifact.
    pub guesses: Vec<DraftTable>,
    /// Whether the guesses come after those of other formats with the same evidence.
    pub is_a_long_shot: bool,
    pub is_unsigned: bool,
    /// Whether it gets a rule only if something verifies it.
    pub needs_proof: bool,
    /// Why it needs proof, where that says more than that nothing verifies it.
    pub doubt: Option<Message>,
    pub signature_files: Vec<String>,
    /// Those that tell whose keys may have signed, if a failed check would not.
    pub signatures: Vec<Signature>,
    pub has_several_signatures: bool,
    /// The id by which its signature names the key.
    pub signer_id: Option<String>,
    /// The TUF role whose keys must have signed it.
    pub role: Option<String>,
    /// Options that tighten a rule, if all its files agree on them.
    pub tightening: DraftTable,
    /// The claims that its kind of file is known to make.
    pub claims: DraftTable,
    pub carried_keys: Vec<PublicKey>,
    /// Why no rule could check it.
    pub obstacle: Option<Message>,
    pub link: Option<Link>,
    /// Whether a pattern that covers its neighbours would be wrong.
    pub stands_alone: bool,
}

/// Ties artifacts to the file that they depend on, by an id that both have.
pub enum Link {
    /// The file is no artifact, but what those with this id depend on.
    Provides(String),
    /// `option` must name the file that provides `id`.
    Needs { id: String, option: &'static str, otherwise: &'static str },
}

impl Recognition {
    /// The signed file at the top of a package repository.
    pub fn of_repository(signature_files: Vec<String>) -> Recognition {
        Recognition { evidence: Evidence::Repository, signature_files, ..Recognition::by_shape() }
    }

    /// A file that is judged together with the top of its repository.
    pub fn of_part() -> Recognition {
        Recognition { evidence: Evidence::Repository, ..Recognition::default() }
    }

    /// A file that the format's defaults fit.
    pub fn by_shape() -> Recognition {
        Recognition { evidence: Evidence::Shape, guesses: vec![DraftTable::default()], ..Default::default() }
    }
}
