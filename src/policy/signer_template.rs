//! A rule's `signer`: which of its key files may sign an artifact, given the artifact's path.

use bstr::{BStr, BString, ByteSlice};
use serde::{Serialize, Serializer};

use crate::support::paths;

/// Such as `keys/{2}.asc`.
#[derive(Debug, Clone, PartialEq)]
pub struct SignerTemplate {
    /// The policy's folder, from which both paths count.
    folder: BString,
    pieces: Vec<Piece>,
}

#[derive(Debug, Clone, PartialEq)]
enum Piece {
    Text(String),
    /// A part of the artifact's path, counted from 0.
    Part(usize),
}

impl SignerTemplate {
    pub fn parse(text: &str, folder: &BStr) -> Option<SignerTemplate> {
        let mut sections = text.trim_start_matches("./").split('{');
        let mut pieces = vec![Piece::Text(sections.next()?.to_owned())];
        for section in sections {
            let (number, rest) = section.split_once('}')?;
            let index = number.parse::<usize>().ok().filter(|_| !number.starts_with('+'))?.checked_sub(1)?;
            pieces.extend([Piece::Part(index), Piece::Text(rest.to_owned())]);
        }
        let is_sound = pieces.iter().all(|piece| !matches!(piece, Piece::Text(text) if text.contains(['}', '*'])));
        is_sound.then(|| SignerTemplate { folder: folder.to_owned(), pieces })
    }

    /// `None` for a path with too few parts, which nobody may then sign.
    pub fn key_file_for(&self, artifact: &BStr) -> Option<BString> {
        let within = artifact.strip_prefix(paths::join(self.folder.as_ref(), "").as_slice())?;
        let mut written = Vec::new();
        for piece in &self.pieces {
            written.extend_from_slice(match piece {
                Piece::Text(text) => text.as_bytes(),
                Piece::Part(index) => within.split_str("/").nth(*index)?,
            });
        }
        paths::resolve(self.folder.as_ref(), written)
    }
}

/// As the guard compares it.
impl Serialize for SignerTemplate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut text = paths::show(paths::join(self.folder.as_ref(), "./").as_ref());
        for piece in &self.pieces {
            match piece {
                Piece::Text(words) => text += words,
                Piece::Part(index) => text += &format!("{{{}}}", index + 1),
            }
        }
        serializer.serialize_str(&text)
    }
}
