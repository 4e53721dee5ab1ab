//! What a certificate's own signatures say about its keys. Other people's are passed over.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;

use p256::elliptic_curve::sec1::ToEncodedPoint;
use pgp::crypto::hash::HashAlgorithm;
use pgp::packet::{Packet, PublicSubkey, Signature as SignaturePacket, SignatureType, SubpacketData, UserId};
use pgp::types::{EcdsaPublicParams, EddsaLegacyPublicParams, KeyDetails, Mpi, PublicParams, SignatureBytes, Tag};
use rsa::traits::PublicKeyParts;

use super::{DataSignature, end_of, packets};
use crate::crypto::public_keys::{ListedKey, PRIVATE, Reader, Result};
use crate::crypto::{Algorithm, KeyId, PublicKey, Usage};
use crate::support::message::{Message, message};
use crate::support::time::Window;
use crate::support::{limits, text};

type PrimaryKey = pgp::packet::PublicKey;

#[derive(Debug, PartialEq)]
enum KeyPacket {
    Primary(PrimaryKey),
    Sub(PublicSubkey),
}

/// A certificate's primary key, or one of its subkeys.
#[derive(Debug)]
pub struct SigningPart {
    packet: KeyPacket,
    /// Its own fingerprint and key id, in upper-case hex.
    names: [String; 2],
    /// That of the certificate's primary key.
    pub family: KeyId,
    pub may_sign: bool,
}

impl PartialEq for SigningPart {
    fn eq(&self, other: &SigningPart) -> bool {
        (&self.names, self.family, self.may_sign) == (&other.names, other.family, other.may_sign)
    }
}

impl SigningPart {
    pub fn answers_to(&self, issuer: &str) -> bool {
        self.names.iter().any(|name| name == issuer)
    }

    pub(in crate::crypto) fn verifies(&self, signature: &DataSignature, content: &[u8]) -> bool {
        self.may_sign
            && match &self.packet {
                KeyPacket::Primary(key) => for_signer(&signature.0, key).verify(key, content).is_ok(),
                KeyPacket::Sub(key) => for_signer(&signature.0, key).verify(key, content).is_ok(),
            }
    }
}

/// All that a file has on one certificate, which it may hold in several exports.
struct Certificate {
    primary: PrimaryKey,
    direct: Vec<SignaturePacket>,
    users: Vec<(UserId, Vec<SignaturePacket>)>,
    subkeys: Vec<(PublicSubkey, Vec<SignaturePacket>)>,
}

/// What the signatures that follow are about.
#[derive(Clone, Copy)]
enum Subject {
    Primary,
    User(usize),
    Subkey(usize),
    Unread,
}

fn position_of<T>(list: &mut Vec<(T, Vec<SignaturePacket>)>, item: T, is_same: impl Fn(&T, &T) -> bool) -> usize {
    list.iter().position(|(known, _)| is_same(known, &item)).unwrap_or_else(|| {
        list.push((item, Vec::new()));
        list.len() - 1
    })
}

fn flooded() -> Message {
    message!(
        "holds OpenPGP certificates with more than the limit of {} parts or self-signatures; export them with `--export-options export-minimal`",
        limits::OPENPGP_CHECKS
    )
}

/// The certificates, and the revocations of primary keys, which may have been appended anywhere.
fn gather(bytes: &[u8], reader: &Reader) -> Result<(Vec<Certificate>, Vec<SignaturePacket>)> {
    let damaged =
        || message!("holds an OpenPGP key that is damaged, or has more than {} packets", limits::OPENPGP_PACKETS);
    let binary = packets::without_armour(bytes, &["PUBLIC KEY BLOCK"]).ok_or_else(damaged)?;
    let (mut all, mut revocations): (Vec<Certificate>, _) = (Vec::new(), Vec::new());
    let (mut current, mut subject, mut parts, mut appended) = (None, Subject::Unread, 0, Vec::new());
    for (tag, packet) in packets::split(&binary).ok_or_else(damaged)? {
        parts += usize::from(tag != Tag::Signature);
        match (tag, packet, current.map(|index: usize| &mut all[index])) {
            _ if parts > limits::OPENPGP_CHECKS => return Err(flooded()),
            (Tag::SecretKey | Tag::SecretSubkey, ..) => return Err(PRIVATE.into()),
            (Tag::CompressedData, ..) => return Err("holds a compressed OpenPGP packet, which is not opened".into()),
            (_, Some(Packet::PublicKey(primary)), _) => {
                current = all.iter().position(|known| {
                    known.primary.public_params() == primary.public_params()
                        && known.primary.fingerprint() == primary.fingerprint()
                });
                if current.is_none() {
                    current = Some(all.len());
                    all.push(Certificate { primary, direct: Vec::new(), users: Vec::new(), subkeys: Vec::new() });
                }
                subject = Subject::Primary;
            }
            (Tag::PublicKey, ..) => {
                reader.pass_over("an OpenPGP key that is damaged, or of a version or size that is not supported");
                (current, subject) = (None, Subject::Primary);
            }
            (_, Some(Packet::Signature(signature)), _) if signature.typ() == Some(SignatureType::KeyRevocation) => {
                // One that follows a primary key may be a designated revoker's.
                if !matches!(subject, Subject::Primary) {
                    appended.push(signature.clone());
                }
                revocations.push(signature);
            }
            (_, Some(Packet::Signature(signature)), Some(certificate))
                if may_be_by(&signature, &certificate.primary) =>
            {
                match subject {
                    Subject::Primary => certificate.direct.push(signature),
                    Subject::User(index) => certificate.users[index].1.push(signature),
                    Subject::Subkey(index) => certificate.subkeys[index].1.push(signature),
                    Subject::Unread => {}
                }
            }
            (_, Some(Packet::UserId(user)), Some(certificate)) if user.id().len() <= limits::OPENPGP_USER_ID_BYTES => {
                subject = Subject::User(position_of(&mut certificate.users, user, |a, b| a.id() == b.id()));
            }
            (_, Some(Packet::PublicSubkey(key)), Some(certificate)) => {
                let is_same = |a: &PublicSubkey, b: &PublicSubkey| {
                    (a.public_params(), a.created_at()) == (b.public_params(), b.created_at())
                };
                subject = Subject::Subkey(position_of(&mut certificate.subkeys, key, is_same));
            }
            (Tag::Signature | Tag::Trust | Tag::Marker, ..) => {}
            _ => subject = Subject::Unread,
        }
    }
    if appended.iter().any(|revocation| !all.iter().any(|certificate| may_be_by(revocation, &certificate.primary))) {
        return Err("holds an OpenPGP revocation without its key; put the two in one file".into());
    }
    Ok((all, revocations))
}

fn may_be_by(signature: &SignaturePacket, key: &PrimaryKey) -> bool {
    let (ids, fingerprints) = (signature.issuer_key_id(), signature.issuer_fingerprint());
    (ids.is_empty() && fingerprints.is_empty())
        || ids.contains(&&key.legacy_key_id())
        || fingerprints.contains(&&key.fingerprint())
}

/// The error says what the key is instead.
fn material(key: &impl KeyDetails) -> std::result::Result<PublicKey, Message> {
    let ecdsa = |curve: Algorithm, point: &[u8]| PublicKey::ecdsa(curve, point);
    match key.public_params() {
        PublicParams::RSA(rsa) => PublicKey::rsa(&rsa.key.n().to_bytes_be(), &rsa.key.e().to_bytes_be()),
        PublicParams::Ed25519(params) => Ok(PublicKey::ed25519(params.key.as_bytes())?),
        PublicParams::EdDSALegacy(EddsaLegacyPublicParams::Ed25519 { key }) => Ok(PublicKey::ed25519(key.as_bytes())?),
        PublicParams::ECDSA(EcdsaPublicParams::P256 { key }) => {
            ecdsa(Algorithm::P256, key.to_encoded_point(false).as_bytes())
        }
        PublicParams::ECDSA(EcdsaPublicParams::P384 { key }) => {
            ecdsa(Algorithm::P384, key.to_encoded_point(false).as_bytes())
        }
        PublicParams::ECDSA(EcdsaPublicParams::P521 { key }) => {
            ecdsa(Algorithm::P521, key.to_encoded_point(false).as_bytes())
        }
        PublicParams::ECDSA(EcdsaPublicParams::Secp256k1 { key }) => {
            ecdsa(Algorithm::Secp256k1, key.to_encoded_point(false).as_bytes())
        }
        PublicParams::DSA(_) => Err("an OpenPGP DSA key, which is not supported".into()),
        _ => Err("an OpenPGP key of an algorithm or curve that is not supported".into()),
    }
}

/// The secp256k1 verifier takes only the lower of a signature's two equivalent forms, and gpg writes either.
fn for_signer<'s>(signature: &'s SignaturePacket, signer: &impl KeyDetails) -> Cow<'s, SignaturePacket> {
    let lowered = || {
        let SignatureBytes::Mpis(numbers) = signature.signature()? else { return None };
        let [r, s] = numbers.as_slice() else { return None };
        let padded = |number: &Mpi| Some([&vec![0; 32usize.checked_sub(number.len())?], number.as_ref()].concat());
        let low = k256::ecdsa::Signature::from_slice(&[padded(r)?, padded(s)?].concat()).ok()?.normalize_s()?;
        let numbers = SignatureBytes::Mpis(vec![r.clone(), Mpi::from_slice(&low.split_bytes().1)]);
        SignaturePacket::from_config(signature.config()?.clone(), signature.signed_hash_value()?, numbers).ok()
    };
    let is_secp256k1 = matches!(signer.public_params(), PublicParams::ECDSA(EcdsaPublicParams::Secp256k1 { .. }));
    is_secp256k1.then(lowered).flatten().map_or(Cow::Borrowed(signature), Cow::Owned)
}

/// Whether rPGP declines to verify it under this key for its short hash, as gpg does not. Such a signature counts where
/// it ends a key, and never where it would give trust.
fn is_unverifiable(signature: &SignaturePacket, key: &PrimaryKey) -> bool {
    let shortest = match key.public_params() {
        PublicParams::RSA(_) => 20,
        PublicParams::ECDSA(EcdsaPublicParams::P384 { .. }) => 48,
        PublicParams::ECDSA(EcdsaPublicParams::P521 { .. }) => 64,
        _ => 32,
    };
    signature.hash_alg().and_then(HashAlgorithm::digest_size).is_none_or(|length| length < shortest)
}

/// The lifetime that `valid` gives `key`, cut short by any later of `all` that cannot be verified.
fn lifetime<'s>(
    key: &impl KeyDetails,
    valid: &SignaturePacket,
    all: impl Iterator<Item = &'s SignaturePacket>,
    primary: &PrimaryKey,
) -> Window {
    let later = all.filter(|other| age_rank(other) >= age_rank(valid) && is_unverifiable(other, primary));
    later.fold(window(key, valid), |so_far, other| so_far.intersect(window(key, other)))
}

fn has_flags(signature: &SignaturePacket) -> bool {
    let mut parts = signature.config().into_iter().flat_map(|config| config.hashed_subpackets());
    parts.any(|part| matches!(part.data, SubpacketData::KeyFlags(_)))
}

/// A key with no flags may do anything.
fn allows_signing(signature: &SignaturePacket) -> bool {
    !has_flags(signature) || signature.key_flags().sign()
}

fn window(key: &impl KeyDetails, signature: &SignaturePacket) -> Window {
    let own_end = signature.created().and_then(|created| end_of(created, signature.signature_expiration_time()));
    Window::new(None, end_of(key.created_at(), signature.key_expiration_time())).intersect(Window::new(None, own_end))
}

/// Verifies self-signatures, up to the limit for one file.
#[derive(Default)]
struct Examiner {
    checks: Cell<usize>,
}

impl Examiner {
    /// Among equals, a revocation counts as the newer.
    fn newest<'s>(
        &self,
        signatures: impl Iterator<Item = &'s SignaturePacket>,
        holds: impl Fn(&SignaturePacket) -> bool,
    ) -> Result<Option<&'s SignaturePacket>> {
        let mut signatures: Vec<&SignaturePacket> =
            signatures.filter(|signature| signature.hash_alg() != Some(HashAlgorithm::Md5)).collect();
        signatures
            .sort_by_key(|signature| (age_rank(signature), signature.typ() == Some(SignatureType::CertRevocation)));
        for signature in signatures.into_iter().rev() {
            if self.checks.replace(self.checks.get() + 1) >= limits::OPENPGP_CHECKS {
                return Err(flooded());
            }
            if holds(signature) {
                return Ok(Some(signature));
            }
        }
        Ok(None)
    }

    fn any_revokes<'s>(
        &self,
        revocations: impl Iterator<Item = &'s SignaturePacket> + Clone,
        primary: &PrimaryKey,
        holds: impl Fn(&SignaturePacket) -> bool,
    ) -> Result<bool> {
        Ok(revocations.clone().any(|revocation| is_unverifiable(revocation, primary))
            || self.newest(revocations, holds)?.is_some())
    }

    /// The self-signature that gives the primary key its flags and expiry.
    fn governing<'c>(&self, certificate: &'c Certificate) -> Result<Option<&'c SignaturePacket>> {
        let primary = &certificate.primary;
        // One that only names a revoker says nothing of either.
        let says_something =
            |signature: &&SignaturePacket| has_flags(signature) || signature.key_expiration_time().is_some();
        let direct = of_type(&certificate.direct, SignatureType::Key).filter(says_something);
        let mut valid = Vec::from_iter(
            self.newest(direct, |signature| for_signer(signature, primary).verify_key(primary).is_ok())?,
        );
        for (user, signatures) in &certificate.users {
            let holds = |signature: &SignaturePacket| {
                for_signer(signature, primary).verify_certification(primary, Tag::UserId, user).is_ok()
            };
            valid.extend(
                self.newest(signatures.iter(), holds)?
                    .filter(|newest| newest.typ() != Some(SignatureType::CertRevocation)),
            );
        }
        Ok(valid
            .into_iter()
            .max_by_key(|signature| (age_rank(signature), std::cmp::Reverse(window(primary, signature).end))))
    }

    fn keys(
        &self,
        certificate: &Certificate,
        revocations: &[SignaturePacket],
        reader: &Reader,
    ) -> Result<Vec<ListedKey>> {
        let primary = &certificate.primary;
        let Ok(public) = material(primary).map_err(|what| reader.pass_over(what)) else { return Ok(Vec::new()) };
        let revocations = revocations.iter().filter(|signature| may_be_by(signature, primary));
        let is_revoked = self.any_revokes(revocations, primary, |signature| {
            for_signer(signature, primary).verify_key(primary).is_ok()
        })?;
        let governing = self.governing(certificate)?;
        if governing.is_none() && !is_revoked {
            reader.pass_over("an OpenPGP key with no valid self-signature");
            return Ok(Vec::new());
        }
        let on_users = certificate.users.iter().flat_map(|(_, signatures)| signatures);
        let all = certificate.direct.iter().chain(on_users);
        let family = *public.id();
        let own_lifetime = governing.map_or(Window::ALWAYS, |signature| lifetime(primary, signature, all, primary));
        let listed = |public: PublicKey, packet: KeyPacket, may_sign: bool| {
            let details: &dyn KeyDetails = match &packet {
                KeyPacket::Primary(key) => key,
                KeyPacket::Sub(key) => key,
            };
            let names = [hex::encode_upper(details.fingerprint()), hex::encode_upper(details.legacy_key_id())];
            let public = public.used_as(Usage::OpenPgp(Arc::new(SigningPart { packet, names, family, may_sign })));
            let kid = Some(hex::encode_upper(primary.fingerprint()));
            ListedKey { kid, revoked: is_revoked, window: own_lifetime, ..ListedKey::of(public) }
        };
        let mut keys = vec![listed(public, KeyPacket::Primary(primary.clone()), governing.is_none_or(allows_signing))];
        for (subkey, signatures) in &certificate.subkeys {
            let Ok(public) = material(subkey) else { continue };
            let holds = |signature: &SignaturePacket| {
                for_signer(signature, primary).verify_subkey_binding(primary, subkey).is_ok()
            };
            let Some(binding) = self.newest(of_type(signatures, SignatureType::SubkeyBinding), holds)? else {
                continue;
            };
            // Without its back-signature, anyone could graft another's subkey onto their own key.
            let consents =
                |back: &SignaturePacket| for_signer(back, subkey).verify_primary_key_binding(subkey, primary).is_ok();
            if allows_signing(binding) && binding.embedded_signature().is_some_and(consents) {
                let revoked = is_revoked
                    || self.any_revokes(of_type(signatures, SignatureType::SubkeyRevocation), primary, holds)?;
                let window = own_lifetime.intersect(lifetime(subkey, binding, signatures.iter(), primary));
                keys.push(ListedKey { revoked, window, ..listed(public, KeyPacket::Sub(subkey.clone()), true) });
            }
        }
        Ok(keys)
    }
}

fn age_rank(signature: &SignaturePacket) -> Option<u32> {
    signature.created().map(|created| created.as_secs())
}

fn of_type(signatures: &[SignaturePacket], kind: SignatureType) -> impl Iterator<Item = &SignaturePacket> + Clone {
    signatures.iter().filter(move |signature| signature.typ() == Some(kind))
}

/// Each certificate's primary key and signing subkeys, all under the certificate's fingerprint.
pub fn keys(bytes: &[u8], reader: &Reader) -> Result<Vec<ListedKey>> {
    let (certificates, revocations) = gather(bytes, reader)?;
    let (examiner, mut keys) = (Examiner::default(), Vec::new());
    for certificate in &certificates {
        keys.extend(examiner.keys(certificate, &revocations, reader)?);
    }
    Ok(keys)
}

/// As `keys`, for several files that hold exports of one certificate.
pub fn keys_of_all(files: &[&[u8]], reader: &Reader) -> Result<Vec<ListedKey>> {
    let packets = |file: &&[u8]| {
        let text =
            text::decode_all(file).filter(|text| packets::is_armoured(text)).map(|text| text.replace("\\n", "\n"));
        packets::without_armour(text.as_ref().map_or(*file, String::as_bytes), &["PUBLIC KEY BLOCK"])
            .map(Cow::into_owned)
    };
    keys(&files.iter().filter_map(packets).collect::<Vec<_>>().concat(), reader)
}
