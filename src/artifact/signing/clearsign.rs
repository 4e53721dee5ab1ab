//! Signing text as one OpenPGP message.

use bstr::BStr;

use super::{Existing, Signing};
use crate::crypto::openpgp::{self, Mode, cleartext, writer};
use crate::crypto::signature::Container;
use crate::finding::{Code, Fault};
use crate::support::message::message;

impl Signing<'_> {
    pub fn require_openpgp_key(&self) -> Result<(), Fault> {
        let key = self.key_for(None)?;
        if self.key.as_openpgp().is_some() {
            return Ok(());
        }
        let message = message!("this format has only OpenPGP signatures, and {} makes none", key);
        Err(Fault::new(Code::UntrustedKey, message, "sign with `--gpg`"))
    }

    /// Writes `text` as a signed message. Those signatures of the `old` message that hold for it stay.
    pub fn write_clearsigned(&mut self, path: &BStr, text: &[u8], old: &[u8]) -> Result<(), Fault> {
        self.require_openpgp_key()?;
        let content = writer::signed_form(text);
        let read = cleartext::parse(old).and_then(|message| openpgp::read_armoured(message.signature, None));
        let read = read.unwrap_or_default();
        let unread = read.iter().filter(|signature| signature.is_err()).count();
        let existing = Existing { signatures: read.into_iter().flatten().collect(), bytes: Vec::new(), unread };
        let new = self.sign(&content, openpgp::wanted(Mode::Text)?)?;
        if matches!(&new.container, Container::OpenPgp(packet) if packet.mode() == Mode::Binary) {
            self.notes.push("gpg accepts this signature and Sequoia does not; give the signer `--textmode`".into());
        }
        let signatures = self.joined_with(&existing, &content, new);
        self.write(path, writer::clearsigned(text, &signatures));
        Ok(())
    }

    /// Signs `content` into an armoured signature file.
    pub fn write_armoured(&mut self, path: &BStr, content: &[u8]) -> Result<(), Fault> {
        self.require_openpgp_key()?;
        let existing = self.existing_in_file(path)?;
        let new = self.sign(content, self.forced_container(existing.container())?.unwrap_or(Container::Raw))?;
        let signatures = self.joined_with(&existing, content, new);
        self.write(path, writer::armoured(&signatures).into_bytes());
        Ok(())
    }
}
