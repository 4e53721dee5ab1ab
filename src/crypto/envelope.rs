//! A rotation envelope, by which one Ed25519 key names its successor. It is framed and spelled as Cortex does it.

use jiff::Timestamp;

use super::private_key::PrivateKey;
use super::signature::ED25519_LENGTH;
use super::{KeyId, PublicKey};
use crate::finding::{Code, Fault};
use crate::json::shape::Fields;
use crate::json::{Node, Value};
use crate::support::encoding::{self, push_field};
use crate::support::message::{Message, message};
use crate::support::time;

const ROTATION_TAG: u8 = 0x11;
const VERSION: u16 = 1;

pub fn start_preimage(tag: u8) -> Vec<u8> {
    let mut out = Vec::with_capacity(512);
    out.push(tag);
    out.extend(VERSION.to_be_bytes());
    out
}

fn key_bytes(key: &KeyId) -> &[u8] {
    key.as_ed25519().map_or(&[], |bytes| bytes)
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Envelope {
    pub old: KeyId,
    pub new: KeyId,
    signed_at: Timestamp,
    signature: Vec<u8>,
}

impl Envelope {
    pub fn read(node: &Node) -> Result<Envelope, Fault> {
        let fields = Fields::of(node, "a rotation envelope")?;
        require_version(fields)?;
        // A rule passes over its envelopes, so one must not be able to double as an artifact.
        fields.allow_only(&["schema_version", "old_pubkey", "new_pubkey", "signed_at", "signature"])?;
        Ok(Envelope {
            old: fields.read("old_pubkey", "32 bytes", read_bytes).map(KeyId::of_ed25519)?,
            new: fields.read("new_pubkey", "32 bytes", read_bytes).map(KeyId::of_ed25519)?,
            signed_at: fields.time("signed_at")?,
            signature: fields.read("signature", "64 bytes", read_bytes::<ED25519_LENGTH>)?.to_vec(),
        })
    }

    pub fn sign(old: &PrivateKey, new: &PublicKey, signed_at: Timestamp) -> Envelope {
        let unsigned = Envelope { old: *old.public().id(), new: *new.id(), signed_at, signature: Vec::new() };
        Envelope { signature: old.sign_plain(&unsigned.preimage()), ..unsigned }
    }

    fn preimage(&self) -> Vec<u8> {
        let mut out = start_preimage(ROTATION_TAG);
        push_field(&mut out, key_bytes(&self.old));
        push_field(&mut out, key_bytes(&self.new));
        push_field(&mut out, time::to_microseconds(self.signed_at));
        out
    }

    pub fn to_json(&self) -> Node<'static> {
        Node::object([
            ("schema_version", Node::integer(1)),
            ("old_pubkey", write_bytes(key_bytes(&self.old))),
            ("new_pubkey", write_bytes(key_bytes(&self.new))),
            ("signed_at", Node::string(time::to_microseconds(self.signed_at))),
            ("signature", write_bytes(&self.signature)),
        ])
    }

    /// The successor, if the old key really signed this and the new key is sound.
    pub fn successor(&self) -> Result<PublicKey, Fault> {
        let fault = |message: Message| {
            Fault::new(
                Code::BadRotation,
                message,
                "make the envelope again with `sigpolicy rotate --key OLD --new PUBLIC`",
            )
        };
        if PublicKey::named_by(&self.old).and_then(|old| old.verify(&self.preimage(), &self.signature)).is_none() {
            return Err(fault("the envelope is not signed by its old key".into()));
        }
        PublicKey::ed25519(self.new.as_ed25519().unwrap_or(&[0; 32]))
            .map_err(|problem| fault(message!("the envelope's new key is {}", problem)))
    }
}

pub fn unknown_version(fields: Fields) -> Fault {
    let help = "update sigpolicy if a newer Cortex wrote this; otherwise restore the file";
    fields.blame(
        "schema_version",
        Fault::new(Code::InvalidArtifact, "this `schema_version` is not one that sigpolicy knows", help),
    )
}

pub fn require_version(fields: Fields) -> Result<(), Fault> {
    if fields.required("schema_version")?.as_u64() == Some(VERSION.into()) {
        Ok(())
    } else {
        Err(unknown_version(fields))
    }
}

/// An array of numbers, as Cortex writes bytes, or hex or base64.
pub fn read_bytes<const N: usize>(node: &Node) -> Option<[u8; N]> {
    let bytes: Vec<u8> = match node.as_array() {
        Some(numbers) => {
            numbers.iter().map(|number| u8::try_from(number.as_u64()?).ok()).collect::<Option<Vec<u8>>>()?
        }
        None => encoding::decode_any(node.as_str()?)?.0,
    };
    bytes.try_into().ok()
}

pub fn write_bytes(bytes: &[u8]) -> Node<'static> {
    Value::Array(bytes.iter().map(|byte| Node::integer((*byte).into())).collect()).into()
}
