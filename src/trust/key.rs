//! A trusted key, and whether it may be used.

use std::collections::HashSet;
use std::sync::Arc;

use bstr::BString;
use jiff::{SignedDuration, Timestamp};

use crate::crypto::KeyName;
use crate::crypto::openpgp::SigningPart;
use crate::crypto::{KeyId, PublicKey, Tool, Usage, Verified};
use crate::policy::SetTerms;
use crate::support::limits;
use crate::support::message::{Message, message};
use crate::support::text;
use crate::support::text::quoted;
use crate::support::time::Window;

/// Ordered from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Usable,
    Expired,
    NotYetValid,
    Revoked,
}

/// All that bounds what a key may sign. The guard takes any change here for a loosening, unless it knows better.
#[derive(Debug, Clone, PartialEq)]
pub struct Terms {
    pub window: Window,
    /// The patterns of an `allowed_signers` line, which confine the key to SSH signatures.
    pub namespaces: Option<String>,
    /// Whether the policy spells it, or a key that it succeeds, as minisign does.
    pub is_for_minisign: bool,
    /// Whether it comes from a TUF role, where a signature that gives a key id must give this key's.
    pub needs_own_id: bool,
    pub usage: Usage,
    /// Those of its set, which its successors inherit.
    pub of_set: SetTerms,
}

#[derive(Debug, Clone, PartialEq)]
pub struct TrustedKey {
    pub public: PublicKey,
    /// Its `kid`; else its hex, if it is a successor; else the name of its set.
    pub id: String,
    pub has_kid: bool,
    pub name: KeyName,
    pub set: String,
    pub terms: Terms,
    pub validity: Validity,
    pub tool: Tool,
    /// Equal for a key, its subkeys and its successors.
    pub family: KeyId,
    /// The key file that lists it, or the key that it succeeds.
    pub file: Option<BString>,
    /// The envelope that made it a member, unless it is listed directly.
    pub envelope: Option<BString>,
}

/// A key, with the proof that it signed.
#[derive(Clone)]
pub struct VerifiedSigner {
    key: Arc<TrustedKey>,
    /// The time inside its signature.
    pub signed_at: Option<Timestamp>,
    pub signature_expires: Option<Timestamp>,
}

impl VerifiedSigner {
    pub fn key(&self) -> &Arc<TrustedKey> {
        &self.key
    }

    /// `None` if the proof is another key's.
    pub fn of(key: &Arc<TrustedKey>, proof: &Verified) -> Option<VerifiedSigner> {
        (key.public.id() == proof.key()).then(|| VerifiedSigner {
            key: key.clone(),
            signed_at: None,
            signature_expires: None,
        })
    }
}

impl std::ops::Deref for VerifiedSigner {
    type Target = TrustedKey;

    fn deref(&self) -> &TrustedKey {
        &self.key
    }
}

impl TrustedKey {
    /// A key that something other than the policy vouches for.
    pub fn unlisted(public: PublicKey) -> TrustedKey {
        TrustedKey {
            id: public.hex(),
            has_kid: false,
            name: KeyName::default(),
            set: String::new(),
            terms: Terms {
                window: Window::ALWAYS,
                namespaces: None,
                is_for_minisign: false,
                needs_own_id: false,
                usage: public.usage.clone(),
                of_set: SetTerms::NONE,
            },
            validity: Validity::Usable,
            tool: Tool::Any,
            family: *public.id(),
            file: None,
            envelope: None,
            public,
        }
    }

    pub fn to_message(&self) -> Message {
        message!("key {}", self.name_in_words())
    }

    /// The name that its owner knows, or else the policy's.
    pub fn owner(&self) -> &str {
        self.name.owner.as_deref().unwrap_or(&self.id)
    }

    pub fn name_in_words(&self) -> Message {
        match self.name.fingerprint.as_deref().filter(|fingerprint| *fingerprint != self.owner()) {
            Some(fingerprint) => message!("{} (`{}`)", quoted(self.owner()), fingerprint),
            None => quoted(self.owner()),
        }
    }

    /// A sentence about it, which leaves the fingerprint to its end.
    pub fn said_to(&self, predicate: Message) -> Message {
        let subject = match (self.as_subkey(), self.public.as_openpgp()) {
            (Some(subkey), _) => return message!("{} {}", self.as_a_subkey_in_words(subkey), predicate),
            (None, Some(_)) => message!("the certificate {}", quoted(self.owner())),
            (None, None) => message!("key {}", quoted(self.owner())),
        };
        match self.name.fingerprint.as_deref().filter(|fingerprint| *fingerprint != self.owner()) {
            Some(fingerprint) => message!("{} {}; the key is `{}`", subject, predicate, fingerprint),
            None => message!("{} {}", subject, predicate),
        }
    }

    pub fn rests_on_sha1(&self) -> bool {
        matches!(&self.public.usage, Usage::OpenPgp(part) if part.rests_on_sha1)
    }

    pub fn as_subkey(&self) -> Option<&SigningPart> {
        match &self.public.usage {
            Usage::OpenPgp(part) if part.family != *self.public.id() => Some(part),
            _ => None,
        }
    }

    pub fn as_a_subkey_in_words(&self, subkey: &SigningPart) -> Message {
        message!("the subkey `{}` of {}", subkey.fingerprint().hex(), self)
    }

    /// Names what expires: the key, or its whole certificate.
    pub fn whole_in_words(&self) -> Message {
        match self.public.usage {
            Usage::OpenPgp(_) => message!("the certificate {}", self.name_in_words()),
            _ => self.to_message(),
        }
    }

    /// The words for what the end of its window belongs to.
    pub fn what_ends(&self) -> Message {
        match self.as_subkey() {
            Some(subkey) if self.terms.window.end < subkey.certificate_end.min(self.terms.of_set.window.end) => {
                self.as_a_subkey_in_words(subkey)
            }
            _ => self.whole_in_words(),
        }
    }

    /// Whether it is time to warn of its end.
    pub fn ends_soon(&self, now: Timestamp) -> bool {
        let notice = SignedDuration::from_hours(24 * limits::EXPIRY_NOTICE_DAYS);
        (SignedDuration::ZERO..=notice).contains(&now.duration_until(self.terms.window.end))
    }

    /// Whether it is the same key, or part of the same certificate.
    pub fn is_one_with(&self, other: &TrustedKey) -> bool {
        let certificates = self.public.as_openpgp().zip(other.public.as_openpgp());
        self.public == other.public || certificates.is_some_and(|(own, other)| own.family == other.family)
    }

    pub fn is_usable(&self) -> bool {
        self.validity == Validity::Usable
    }

    pub fn answers_to(&self, id: &str) -> bool {
        self.id == id || (id.len() == 64 && self.public.hex() == id)
    }

    /// Whether the key may sign in an SSH namespace, or with `None`, outside SSH.
    pub fn signs_in(&self, namespace: Option<&str>) -> bool {
        let Some(patterns) = &self.terms.namespaces else { return true };
        let Some(namespace) = namespace else { return false };
        let matches = |pattern: &str| matches_ssh_pattern(pattern.as_bytes(), namespace.as_bytes());
        patterns.split(',').any(matches)
            && !patterns.split(',').filter_map(|pattern| pattern.strip_prefix('!')).any(matches)
    }
}

/// OpenSSH's patterns know only `*` and `?`.
fn matches_ssh_pattern(pattern: &[u8], text: &[u8]) -> bool {
    // Whether the pattern so far matches each start of the text, by length.
    let mut matched: Vec<bool> = (0..=text.len()).map(|length| length == 0).collect();
    for symbol in pattern {
        let shortest = matched.iter().position(|matched| *matched);
        let extends = |length: usize| length > 0 && matched[length - 1] && [b'?', text[length - 1]].contains(symbol);
        let holds = |length: usize| {
            if *symbol == b'*' { shortest.is_some_and(|shortest| length >= shortest) } else { extends(length) }
        };
        matched = (0..=text.len()).map(holds).collect();
    }
    matched[text.len()]
}

impl Validity {
    pub fn of(window: Window, now: Timestamp) -> Validity {
        match now {
            _ if now < window.start => Validity::NotYetValid,
            _ if now > window.end => Validity::Expired,
            _ => Validity::Usable,
        }
    }
}

/// The first few, each certificate once.
pub fn names_of<'k>(keys: impl Iterator<Item = &'k TrustedKey>) -> Message {
    let mut seen = HashSet::new();
    let distinct: Vec<&TrustedKey> = keys.filter(|key| seen.insert((key.owner(), &key.name.fingerprint))).collect();
    text::first_of(distinct.iter().map(|key| key.name_in_words()), distinct.len())
}
