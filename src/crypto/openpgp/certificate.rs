//! Which keys of a certificate may sign, and until when. Other people's certifications are passed over.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use pgp::packet::SignatureType::{
    CertCasual, CertGeneric, CertPersona, CertPositive, CertRevocation, Key, KeyBinding, KeyRevocation, SubkeyBinding,
    SubkeyRevocation,
};

use super::export;
use super::export::{Certificate, Export};
use super::key_packet::{Fingerprint, KeyPacket};
use super::pool::{Pool, Subject};
use super::signature_packet::SignaturePacket;
use super::terms::{Governing, Purpose, Terms};
use crate::crypto::KeyName;
use crate::crypto::public_keys::{KeyListing, ListedKey, Result, UnusableKey};
use crate::crypto::{KeyId, PublicKey, Usage};
use crate::support::message::{Message, message};
use crate::support::time::Window;

/// A certificate's primary key, or one of its subkeys.
#[derive(Debug)]
pub struct SigningPart {
    pub(super) packet: Arc<KeyPacket>,
    /// That of the certificate's primary key.
    pub family: KeyId,
    pub may_sign: bool,
    /// When the whole certificate ends.
    pub certificate_end: Timestamp,
    /// Whether it or its certificate has no self-signature in force but those that use SHA-1.
    pub rests_on_sha1: bool,
}

impl PartialEq for SigningPart {
    fn eq(&self, other: &SigningPart) -> bool {
        (self.fingerprint(), self.family, self.may_sign) == (other.fingerprint(), other.family, other.may_sign)
    }
}

impl SigningPart {
    pub fn fingerprint(&self) -> &Fingerprint {
        &self.packet.fingerprint
    }
}

/// The keys of each certificate, by the fingerprint of its primary key.
pub type Examined = HashMap<Fingerprint, KeyListing>;

pub fn examine(exports: &[&Export]) -> Result<Examined> {
    let pool = Pool::of(exports);
    let mut examined = Examined::new();
    for (fingerprint, certificate) in &pool.certificates {
        let examiner = Examiner { pool: &pool, certificate, primary: &certificate.primary };
        examined.insert((*fingerprint).clone(), examiner.keys()?);
    }
    Ok(examined)
}

struct Examiner<'p> {
    pool: &'p Pool<'p>,
    certificate: &'p Certificate,
    primary: &'p Arc<KeyPacket>,
}

/// What the primary key passes on to its subkeys.
#[derive(Clone, Copy)]
struct Inherited {
    family: KeyId,
    end: Timestamp,
    is_revoked: bool,
    rests_on_sha1: bool,
}

/// What the newest self-signature of each user id states, by whether that user id is revoked.
struct UserTerms {
    current: Vec<Terms>,
    withdrawn: Vec<Terms>,
    /// The first user id among the current ones.
    user_id: Option<String>,
}

impl<'p> Examiner<'p> {
    fn keys(&self) -> Result<KeyListing> {
        let public = match self.primary.material() {
            Ok(public) => public,
            Err(what) => return Ok(self.all_unusable(&what)),
        };
        let is_revoked = self.is_revoked()?;
        let readings = self.readings()?;
        let last_moment = |purpose| readings.iter().map(|governing| governing.last_moment(purpose)).min().flatten();
        let end = match last_moment(Purpose::Certifying) {
            Some(end) => end,
            None if is_revoked => Timestamp::MAX,
            None => return Ok(self.all_unusable(&"an OpenPGP key with no valid self-signature".into())),
        };
        let rests_on_sha1 = readings.iter().all(Governing::rests_on_sha1);
        let inherited = Inherited { family: *public.id(), end, is_revoked, rests_on_sha1 };

        let mut listing = KeyListing::default();
        let signs_until = last_moment(Purpose::Signing).or(is_revoked.then_some(end));
        if signs_until.is_none() {
            listing.unusable.push(unusable(self.primary, "a primary key whose flags do not allow signing".into()));
        }
        listing.keys.push(self.listed(public, self.primary, signs_until, inherited));
        self.add_subkeys(inherited, &mut listing)?;
        let name = KeyName { owner: readings[0].user_id.clone(), fingerprint: Some(self.primary.fingerprint.hex()) };
        listing.keys.iter_mut().for_each(|key| key.name = name.clone());
        Ok(listing)
    }

    fn all_unusable(&self, what: &Message) -> KeyListing {
        let mut listing = KeyListing { keys: Vec::new(), unusable: vec![unusable(self.primary, what.clone())] };
        let what = message!("a subkey of {}", what);
        listing.unusable.extend(self.certificate.subkeys.iter().map(|subkey| unusable(subkey, what.clone())));
        listing
    }

    /// `signs_until` is `None` for a primary key that only certifies.
    fn listed(
        &self,
        public: PublicKey,
        packet: &Arc<KeyPacket>,
        signs_until: Option<Timestamp>,
        inherited: Inherited,
    ) -> ListedKey {
        let part = SigningPart {
            packet: packet.clone(),
            family: inherited.family,
            may_sign: signs_until.is_some(),
            certificate_end: inherited.end,
            rests_on_sha1: inherited.rests_on_sha1,
        };
        let start = Timestamp::from_second(packet.created.into()).ok();
        ListedKey {
            kid: Some(self.primary.fingerprint.hex()),
            revoked: inherited.is_revoked,
            window: Window::new(start, signs_until).intersect(Window::new(None, Some(inherited.end))),
            ..ListedKey::of(public.used_as(Usage::OpenPgp(Arc::new(part))))
        }
    }

    fn subject<'s>(&'s self, part: &'s [u8]) -> Subject<'s> {
        [&self.primary.hashed, part]
    }

    /// By its owner, or by a revoker that its owner has designated and whose key is at hand.
    fn is_revoked(&self) -> Result<bool> {
        let (pool, subject) = (self.pool, self.subject(&[]));
        if pool.any_revokes(&pool.perhaps_by(self.primary, &[KeyRevocation]), self.primary, subject)? {
            return Ok(true);
        }
        for designation in pool.by(self.primary, &[Key]) {
            for revoker in designation.stated.revokers.iter().filter_map(|revoker| pool.certificates.get(revoker)) {
                for revocation in pool.by(&revoker.primary, &[KeyRevocation]) {
                    if pool.holds(revocation, &revoker.primary, subject)?
                        && pool.holds(designation, self.primary, subject)?
                    {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }

    /// The valid ones among the newest that has any. `signatures` are newest first, and lose those that were looked at.
    fn take_newest(
        &self,
        signatures: &mut &[&'p SignaturePacket],
        subject: Subject,
    ) -> Result<Vec<&'p SignaturePacket>> {
        let mut valid: Vec<&SignaturePacket> = Vec::new();
        while let Some((&signature, older)) = signatures.split_first()
            && valid.first().is_none_or(|newest| newest.stated.created == signature.stated.created)
        {
            if self.pool.is_valid(signature, self.primary, subject)? {
                valid.push(signature);
            }
            *signatures = older;
        }
        Ok(valid)
    }

    /// gpg 2.2 passes over a direct-key signature that gives no key id, and sqv does not. The stricter reading counts.
    fn readings(&self) -> Result<Vec<Governing>> {
        let all = self.pool.by(self.primary, &[Key]);
        let mut with_key_id = all.clone();
        with_key_id.retain(|signature| signature.version == 6 || signature.stated.issuer_id.is_some());
        let mut readings = vec![self.governing_terms(&all)?];
        if with_key_id.len() < all.len() {
            readings.push(self.governing_terms(&with_key_id)?);
        }
        Ok(readings)
    }

    fn governing_terms(&self, direct_signatures: &[&'p SignaturePacket]) -> Result<Governing> {
        let mut own = self.direct_terms(direct_signatures)?;
        let UserTerms { current, withdrawn, user_id } = self.user_terms()?;
        // Revoking a user id withdraws what it states. It does not end the key, so it governs if nothing else does.
        let users = if current.is_empty() && own.is_empty() { withdrawn } else { current };
        if users.is_empty() {
            // gpg imports no key without a user id, and sqv takes no SHA-1.
            own.retain(|terms| !terms.uses_sha1);
        }
        Ok(Governing { own, users, user_id })
    }

    fn direct_terms(&self, mut rest: &[&'p SignaturePacket]) -> Result<Vec<Terms>> {
        let mut history = Vec::new();
        // When the newest lapses, an older one is in force again.
        while !history.last().is_some_and(Terms::never_lapses)
            && let Some(terms) = terms_of(&self.take_newest(&mut rest, self.subject(&[]))?, self.primary)
        {
            history.push(terms);
        }
        Ok(history)
    }

    fn user_terms(&self) -> Result<UserTerms> {
        let subjects: Vec<Subject> = self.certificate.users.iter().map(|user| self.subject(user)).collect();
        let kinds = [CertGeneric, CertPersona, CertCasual, CertPositive, CertRevocation];
        let sorted = self.pool.sort_out(self.pool.by(self.primary, &kinds), &subjects)?;
        let (mut current, mut withdrawn, mut user_id) = (Vec::new(), Vec::new(), None);
        for (subject, signatures) in subjects.into_iter().zip(sorted) {
            let (mut rest, mut is_withdrawn) = (signatures.as_slice(), false);
            let mut newest = self.take_newest(&mut rest, subject)?;
            while !newest.is_empty() && newest.iter().all(|signature| signature.kind == CertRevocation) {
                (newest, is_withdrawn) = (self.take_newest(&mut rest, subject)?, true);
            }
            newest.retain(|signature| signature.kind != CertRevocation);
            if !is_withdrawn && !newest.is_empty() && user_id.is_none() {
                user_id = export::user_id_in(subject[1]);
            }
            let list = if is_withdrawn { &mut withdrawn } else { &mut current };
            list.extend(terms_of(&newest, self.primary));
        }
        Ok(UserTerms { current, withdrawn, user_id })
    }

    fn add_subkeys(&self, inherited: Inherited, listing: &mut KeyListing) -> Result<()> {
        let (pool, subkeys) = (self.pool, &self.certificate.subkeys);
        let subjects: Vec<Subject> = subkeys.iter().map(|subkey| self.subject(&subkey.hashed)).collect();
        let bindings = pool.sort_out(pool.by(self.primary, &[SubkeyBinding]), &subjects)?;
        let revocations = pool.sort_out(pool.perhaps_by(self.primary, &[SubkeyRevocation]), &subjects)?;
        for (index, subkey) in subkeys.iter().enumerate() {
            let public = match subkey.material() {
                Ok(public) => public,
                Err(what) => {
                    listing.unusable.push(unusable(subkey, what));
                    continue;
                }
            };
            let governing =
                Governing { own: self.binding_terms(subkey, &bindings[index])?, users: Vec::new(), user_id: None };
            let is_revoked = pool.any_revokes(&revocations[index], self.primary, subjects[index])?;
            let Some(end) = governing.last_moment(Purpose::Signing).or(is_revoked.then_some(inherited.end)) else {
                let what = "a subkey without a valid binding that allows signing and has its back-signature";
                listing.unusable.push(unusable(subkey, what.into()));
                continue;
            };
            let inherited = Inherited {
                is_revoked: inherited.is_revoked || is_revoked,
                rests_on_sha1: inherited.rests_on_sha1 || governing.rests_on_sha1(),
                ..inherited
            };
            listing.keys.push(self.listed(public, subkey, Some(end), inherited));
        }
        Ok(())
    }

    /// As `direct_terms`. It ends before a binding that the subkey has not signed back.
    fn binding_terms(&self, subkey: &KeyPacket, mut bindings: &[&'p SignaturePacket]) -> Result<Vec<Terms>> {
        let (subject, mut history) = (self.subject(&subkey.hashed), Vec::new());
        while !history.last().is_some_and(Terms::never_lapses) {
            let newest = self.take_newest(&mut bindings, subject)?;
            let Some(terms) = terms_of(&newest, subkey) else { break };
            for binding in newest {
                if !self.is_signed_back(binding, subkey)? {
                    return Ok(history);
                }
            }
            history.push(terms);
        }
        Ok(history)
    }

    /// Without a back-signature, anyone could graft another's subkey onto their own key.
    fn is_signed_back(&self, binding: &SignaturePacket, subkey: &KeyPacket) -> Result<bool> {
        for back in binding.stated.embedded.iter().filter_map(|body| SignaturePacket::read(body)) {
            if back.kind == KeyBinding && self.pool.is_valid(&back, subkey, self.subject(&subkey.hashed))? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn terms_of(of_one_second: &[&SignaturePacket], key: &KeyPacket) -> Option<Terms> {
    of_one_second.iter().map(|signature| Terms::of(signature, key)).reduce(Terms::stricter)
}

fn unusable(key: &KeyPacket, what: Message) -> UnusableKey {
    UnusableKey { fingerprint: key.fingerprint.clone(), what, skipped: None }
}
