//! A signature as a file or a field holds it.

use bstr::ByteSlice;

use super::{Container, Signature};
use crate::crypto::openpgp::{self, armour};
use crate::crypto::{PublicKey, arithmetic, jws, minisign, ssh, verify};
use crate::support::encoding::{self, Spelling};

impl Signature {
    /// The content of a signature file.
    pub fn to_file(&self) -> Vec<u8> {
        let text = match &self.container {
            Container::Raw => return self.bytes.to_vec(),
            Container::OpenPgp(_) => openpgp::writer::armoured(std::slice::from_ref(self)),
            Container::Text { spelling, .. } => spelling.encode(&self.bytes),
            Container::WithKeyId { key_id, spelling, .. } => {
                serde_json::json!({"key_id": key_id, "sig": spelling.encode(&self.bytes)}).to_string()
            }
            Container::InJson { before, after, spelling } => {
                format!("{before}\"{}\"{after}", spelling.encode(&self.bytes))
            }
            Container::Minisign { prehashed, key_id, trusted_comment, comment_signature, is_tauri } => {
                let algorithm: &[u8] = if *prehashed { b"ED" } else { b"Ed" };
                let file =
                    minisign::write(&[algorithm, key_id, &self.bytes].concat(), trusted_comment, comment_signature);
                // Tauri's updater decodes the text as it stands, so it gets no newline.
                return if *is_tauri { Spelling::Base64.encode(file).into_bytes() } else { file };
            }
            Container::Signify { key_id } => minisign::head(&[b"Ed", &key_id[..], &self.bytes].concat()),
            Container::Jws { header, .. } => format!("{header}..{}", jws::SPELLING.encode(&self.bytes)),
            Container::Ssh { blob, .. } => ssh::armoured(blob),
        };
        format!("{}\n", text.trim_end()).into_bytes()
    }

    /// With ECDSA's two numbers in DER if `model` has them so, or else side by side.
    pub fn encoded_like(mut self, model: &Signature, key: &PublicKey) -> Signature {
        if self.container.is_plain() && model.container.is_plain() {
            self.bytes = match verify::is_der_ecdsa(&model.bytes) {
                true => arithmetic::as_der(key, self.bytes),
                false => arithmetic::as_fixed_width(key, self.bytes),
            };
        }
        self
    }
}

/// A file of `signatures`, spelled as `model` is, which holds the same kind. Only OpenPGP has several to a file.
pub fn file_like(signatures: &[Signature], model: &[u8]) -> Vec<u8> {
    let Some(first) = signatures.first() else { return Vec::new() };
    let bare_spelling = model.to_str().ok().and_then(encoding::decode_any).map(|(_, spelling)| spelling);
    let encoded = match (&first.container, bare_spelling) {
        (Container::OpenPgp(_), _) if armour::is_armoured(model) => {
            return openpgp::writer::armoured(signatures).into_bytes();
        }
        (Container::OpenPgp(_), None) => return openpgp::writer::binary(signatures),
        (Container::OpenPgp(_), Some(spelling)) => spelling.encode(openpgp::writer::binary(signatures)),
        (Container::Ssh { .. }, Some(spelling)) => spelling.encode(first.to_file()),
        (Container::Text { spelling, .. }, _) => spelling.encode(&first.bytes),
        // signify looks the key up by this comment.
        (Container::Signify { .. }, _) if model.starts_with(b"untrusted comment: verify with ") => {
            let file = first.to_file();
            return model
                .lines_with_terminator()
                .take(1)
                .chain(file.lines_with_terminator().skip(1))
                .flatten()
                .copied()
                .collect();
        }
        _ => return first.to_file(),
    };
    let mut lines = model.trim_ascii().lines();
    let width = lines.next().filter(|_| lines.next().is_some()).map_or(encoded.len(), <[u8]>::len);
    (encoding::wrapped(&encoded, width) + "\n").into_bytes()
}
