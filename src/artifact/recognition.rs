//! What a format tells `init` about a file. Verifying decides between the guesses.

use crate::crypto::PublicKey;
use crate::json::Node;
use crate::support::message::Message;
use crate::support::text::toml_string;

/// A file of the tree. Paths count from the policy's folder.
pub struct Sample<'a> {
    pub path: &'a str,
    /// Empty for a large file that is not named as JSON.
    pub bytes: &'a [u8],
    /// Its JSON value, or that of its first line.
    pub document: Option<&'a Node<'a>>,
    /// The content of another file, if there is one at that path.
    pub read: &'a dyn Fn(&str) -> Option<Vec<u8>>,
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
    /// Options as lines of TOML, most likely first.
    pub guesses: Vec<String>,
    /// Whether the guesses come after those of other formats with the same evidence.
    pub is_a_long_shot: bool,
    pub is_unsigned: bool,
    /// Whether it gets a rule only if something verifies it.
    pub needs_proof: bool,
    pub signature_file: Option<String>,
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
    pub fn by_shape(is_signed: bool) -> Recognition {
        Recognition {
            evidence: Evidence::Shape,
            guesses: vec![String::new()],
            is_unsigned: !is_signed,
            ..Default::default()
        }
    }
}

/// Lines of TOML for the options that have a value.
pub fn written(options: &[(&str, &str)]) -> String {
    let given = options.iter().filter(|(_, value)| !value.is_empty());
    given.map(|(name, value)| format!("{name} = {}\n", toml_string(value))).collect()
}
