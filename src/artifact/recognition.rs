//! What a format tells `init` about a file. Verifying decides between the guesses.

use crate::crypto::PublicKey;
use crate::crypto::openpgp::cleartext;
use crate::crypto::signature::Signature;
use crate::json::Node;
use crate::policy::DraftTable;
use crate::support::message::Message;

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
    /// The options that it may need, most likely first.
    pub guesses: Vec<DraftTable>,
    /// Whether the guesses come after those of other formats with the same evidence.
    pub is_a_long_shot: bool,
    pub is_unsigned: bool,
    /// Whether it gets a rule only if something verifies it.
    pub needs_proof: bool,
    pub signature_files: Vec<String>,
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
    /// A file that the format's defaults fit.
    pub fn by_shape() -> Recognition {
        Recognition { evidence: Evidence::Shape, guesses: vec![DraftTable::default()], ..Default::default() }
    }
}
