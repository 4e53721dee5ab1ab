//! One rule's keys, and the verdict on a signature under them.

use bstr::BString;
use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::names_of;
use super::{Trust, TrustedKey, Validity, VerifiedSigner};
use crate::crypto::public_keys::UnusableKey;
use crate::crypto::signature::{Selector, Signature};
use crate::crypto::{Algorithm, KeyId, Tool, Usage};
use crate::finding::{Code, Fault};
use crate::support::message::{Message, message};
use crate::support::paths;
use crate::support::text::quoted;
use crate::support::time;

fn selects(selector: &Selector, key: &TrustedKey) -> bool {
    match selector {
        Selector::Any => true,
        Selector::Hint(id) => !key.terms.needs_own_id || key.id == *id,
        Selector::Public(id) => key.public.id() == id,
        Selector::Id(id) => key.answers_to(id),
        Selector::Kid(kid) => !key.has_kid || key.id == *kid,
        Selector::Issuer(issuer) => {
            matches!(&key.public.usage, Usage::OpenPgp(part) if part.may_sign && part.fingerprint().answers_to(issuer))
        }
    }
}

#[derive(Debug)]
pub enum Denial {
    /// No known key verifies the signature.
    BadSignature,
    /// The signer is known not to be allowed.
    Key(Fault),
}

/// The key file that a rule's `signer` names for one artifact, if it names any.
#[derive(Clone)]
struct Choice(Option<BString>);

/// What each artifact's keyring is made from under `signer`, worked out once.
struct ByFile {
    own: HashMap<BString, Vec<Arc<TrustedKey>>>,
    everyone: Arc<[Arc<TrustedKey>]>,
}

fn by_public(keys: &[Arc<TrustedKey>]) -> HashMap<KeyId, Vec<usize>> {
    let mut indexes: HashMap<KeyId, Vec<usize>> = HashMap::new();
    for (index, key) in keys.iter().enumerate() {
        indexes.entry(*key.public.id()).or_default().push(index);
    }
    indexes
}

#[derive(Clone)]
pub struct Keyring {
    rule: String,
    /// Best first, so that a key listed twice counts at its best.
    own: Vec<Arc<TrustedKey>>,
    own_by_public: HashMap<KeyId, Vec<usize>>,
    /// The keys of other sets, tried only to name the cause of a failure.
    foreign: Arc<[Arc<TrustedKey>]>,
    /// Set where the rule's `signer` has chosen `own`.
    choice: Option<Choice>,
    by_file: Arc<OnceLock<ByFile>>,
    unusable: Arc<Vec<(String, UnusableKey)>>,
    revoked: Arc<HashSet<KeyId>>,
    is_narrow: bool,
    /// Neighbouring artifacts mostly share a signer, so a search starts with the last one.
    last_signer: Arc<AtomicUsize>,
}

impl Keyring {
    pub(super) fn new(rule: &str, mut own: Vec<Arc<TrustedKey>>, foreign: Vec<Arc<TrustedKey>>, trust: &Trust) -> Self {
        own.sort_by_key(|key| (key.validity, std::cmp::Reverse(key.terms.window.end)));
        Keyring {
            rule: rule.to_owned(),
            own_by_public: by_public(&own),
            own,
            foreign: foreign.into(),
            choice: None,
            by_file: Arc::default(),
            unusable: trust.unusable.clone(),
            revoked: trust.revoked.clone(),
            is_narrow: trust.is_narrow,
            last_signer: Arc::default(),
        }
    }

    /// With only the keys of one key file. The others are kept to name the cause of a failure.
    pub fn of_file(&self, file: Option<BString>) -> Keyring {
        let by_file = self.by_file.get_or_init(|| {
            let mut own: HashMap<BString, Vec<Arc<TrustedKey>>> = HashMap::new();
            for (file, key) in self.own.iter().filter_map(|key| Some((key.file.clone()?, key))) {
                own.entry(file).or_default().push(key.clone());
            }
            ByFile { own, everyone: self.own.iter().chain(&*self.foreign).cloned().collect() }
        });
        let own = file.as_ref().and_then(|file| by_file.own.get(file)).cloned().unwrap_or_default();
        Keyring {
            rule: self.rule.clone(),
            own_by_public: by_public(&own),
            own,
            foreign: by_file.everyone.clone(),
            choice: Some(Choice(file)),
            by_file: self.by_file.clone(),
            unusable: self.unusable.clone(),
            revoked: self.revoked.clone(),
            is_narrow: self.is_narrow,
            last_signer: Arc::default(),
        }
    }

    /// For finding out who signed: keys that no policy lists.
    pub fn of_found(keys: Vec<Arc<TrustedKey>>) -> Self {
        Keyring::new("", keys, Vec::new(), &Trust::default())
    }

    pub fn is_revoked(&self, public: &KeyId) -> bool {
        self.revoked.contains(public)
    }

    pub fn has_algorithm(&self, is_wanted: impl Fn(Algorithm) -> bool) -> bool {
        self.own.iter().chain(&*self.foreign).any(|key| is_wanted(key.public.id().algorithm))
    }

    pub fn has_tuf_role(&self) -> bool {
        self.own.iter().any(|key| key.terms.needs_own_id)
    }

    /// The ids of the rule's keys that are spelled as minisign or signify does.
    pub fn minisign_ids(&self) -> Vec<[u8; 8]> {
        let id_of =
            |key: &Arc<TrustedKey>| if let Tool::Minisign { key_id, .. } = key.tool { Some(key_id) } else { None };
        self.own.iter().filter_map(id_of).collect()
    }

    /// Whether a key of the policy makes signatures of this kind and length.
    pub fn could_make(&self, signature: &Signature) -> bool {
        self.own.iter().chain(&*self.foreign).any(|key| signature.fits_exactly(&key.public))
    }

    /// Fails for a kind of signature that no key of the policy can make, unless it names a key that can be reported.
    pub fn require_known_kind(&self, signature: &Signature) -> Result<(), Fault> {
        if let Some(fault) = signature.lookalike().filter(|_| !self.could_make(signature)) {
            return Err(fault);
        }
        let names_its_key = matches!(signature.signer, Selector::Public(_) | Selector::Issuer(_)) && !self.is_narrow;
        if signature.may_be_ed25519()
            || names_its_key
            || self.own.iter().chain(&*self.foreign).any(|key| signature.fits(&key.public))
        {
            return Ok(());
        }
        let message =
            message!("this is {}, and rule {} has no key that makes one", signature.in_words(), quoted(&self.rule));
        let help = match self.is_narrow {
            true => "to trust such keys, write `version = 2` in the policy and list the signer's",
            false => "list the signer's key, or sign with one of the rule's",
        };
        Err(Fault::new(Code::MalformedSignature, message, help))
    }

    /// The rule's keys that `selector` picks, best first.
    pub fn select(&self, selector: &Selector) -> Vec<&Arc<TrustedKey>> {
        match selector {
            Selector::Public(bytes) => {
                self.own_by_public.get(bytes).into_iter().flatten().map(|index| &self.own[*index]).collect()
            }
            _ => self.own.iter().filter(|key| selects(selector, key)).collect(),
        }
    }

    /// Whether `selector` names one of the rule's keys, and not just any.
    pub fn knows(&self, selector: &Selector) -> bool {
        match selector {
            Selector::Any => false,
            Selector::Hint(id) => self.own.iter().any(|key| key.answers_to(id)),
            named => self.own.iter().any(|key| selects(named, key)),
        }
    }

    /// The key of the policy that made a signature, whatever its standing.
    pub fn maker_of(&self, signature: &Signature, content: &[u8]) -> Option<&Arc<TrustedKey>> {
        let attempt = signature.over(content);
        self.own.iter().chain(&*self.foreign).find(|key| attempt.by(&key.public).is_some())
    }

    /// What the policy says about a key that a file brought in: the rule's best entry, else the worst of the others.
    pub fn listing_of(&self, public: &KeyId) -> Option<&Arc<TrustedKey>> {
        let foreign = || self.foreign.iter().filter(|key| key.public.id() == public).max_by_key(|key| key.validity);
        self.select(&Selector::Public(*public)).first().copied().or_else(foreign)
    }

    /// The key's id, or its hex where several keys share the name of their set.
    pub fn unique_id(&self, key: &TrustedKey) -> String {
        let is_shared = self.own.iter().any(|other| other.id == key.id && other.public != key.public);
        if is_shared { key.public.hex() } else { key.id.clone() }
    }

    /// Those of `select` that may sign now. `namespace` is that of an SSH signature.
    pub fn usable(&self, selector: &Selector, namespace: Option<&str>) -> Vec<&Arc<TrustedKey>> {
        let mut keys = self.select(selector);
        keys.retain(|key| key.is_usable() && key.signs_in(namespace));
        keys
    }

    /// The best usable key that `selector` picks, or why there is none.
    pub fn require_usable(&self, selector: &Selector, namespace: Option<&str>) -> Result<&Arc<TrustedKey>, Fault> {
        self.require_usable_as(selector, namespace, None)
    }

    fn require_usable_as(
        &self,
        selector: &Selector,
        namespace: Option<&str>,
        ssh_fingerprint: Option<String>,
    ) -> Result<&Arc<TrustedKey>, Fault> {
        if let Some(key) = self.usable(selector, namespace).first() {
            return Ok(key);
        }
        let named =
            |key: &&Arc<TrustedKey>| selects(selector, key) && (key.has_kid || !matches!(selector, Selector::Kid(_)));
        match self.select(selector).first().copied().or_else(|| self.foreign.iter().find(named)) {
            Some(key) => Err(self.objection(key)),
            None => Err(self.stranger(selector, ssh_fingerprint)),
        }
    }

    pub fn verify(&self, signature: &Signature, content: &[u8]) -> Result<VerifiedSigner, Denial> {
        let (selector, namespace, attempt) = (&signature.signer, signature.namespace(), signature.over(content));
        let usable = self.usable(selector, namespace);
        let hinted =
            if let Selector::Hint(id) = selector { usable.iter().position(|key| key.answers_to(id)) } else { None };
        let start = hinted.unwrap_or_else(|| self.last_signer.load(Ordering::Relaxed) % usable.len().max(1));
        let mut order = (start..usable.len()).chain(0..start);
        if let Some((index, proof)) = order.find_map(|index| Some((index, attempt.by(&usable[index].public)?))) {
            if index != start {
                self.last_signer.store(index, Ordering::Relaxed);
            }
            // Where a key is listed twice, the answer must not depend on where the search began.
            let mut alike = usable.iter().filter(|key| key.public.usage == usable[index].public.usage);
            return alike.find_map(|key| VerifiedSigner::of(key, &proof)).ok_or(Denial::BadSignature);
        }
        if usable.is_empty() && !matches!(selector, Selector::Any | Selector::Hint(_)) {
            let usable = self.require_usable_as(selector, namespace, signature.ssh_fingerprint());
            return usable.map_err(Denial::Key).and(Err(Denial::BadSignature));
        }
        if let Selector::Hint(id) = selector {
            let mut passed_over = self.own.iter().filter(|key| key.is_usable() && !selects(selector, key));
            if let Some(key) = passed_over.find(|key| attempt.by(&key.public).is_some()) {
                let message = message!("{} made this signature, but it stands under the key id {}", key, quoted(id));
                let help = "give the signature that key's id, by which TUF looks it up";
                return Err(Denial::Key(Fault::new(Code::UntrustedKey, message, help)));
            }
        }
        let tried: HashSet<&KeyId> =
            usable.iter().filter(|key| signature.fits(&key.public)).map(|key| key.public.id()).collect();
        let mut others = self
            .own
            .iter()
            .chain(&*self.foreign)
            .filter(|key| selects(selector, key) && !tried.contains(key.public.id()));
        match others.find(|key| attempt.by(&key.public).is_some()) {
            Some(key) => Err(Denial::Key(self.objection(key))),
            None => Err(Denial::BadSignature),
        }
    }

    /// Why a key of the policy may not sign under this rule.
    pub fn objection(&self, key: &TrustedKey) -> Fault {
        match key.validity {
            Validity::Revoked => self.lapse(key),
            _ if let Some(choice) =
                self.choice.as_ref().filter(|_| !self.own_by_public.contains_key(key.public.id())) =>
            {
                self.not_chosen(key, choice)
            }
            _ if !self.own_by_public.contains_key(key.public.id()) => Fault::new(
                Code::UntrustedKey,
                message!(
                    "{} is in the set {}, which rule {} does not trust",
                    key,
                    quoted(&key.set),
                    quoted(&self.rule)
                ),
                "sign with one of the rule's keys, or add that set to the rule's `keys`",
            ),
            Validity::Expired | Validity::NotYetValid => self.lapse(key),
            Validity::Usable => Fault::new(
                Code::UntrustedKey,
                message!(
                    "{} may only make SSH signatures in the namespaces {}",
                    key,
                    quoted(key.terms.namespaces.as_deref().unwrap_or_default())
                ),
                "sign with another key, or widen `namespaces` on its `allowed_signers` line",
            ),
        }
    }

    fn not_chosen(&self, key: &TrustedKey, Choice(file): &Choice) -> Fault {
        let (chosen, help) = match file.as_ref().map(|file| paths::show(file.as_ref())) {
            None => ("nobody, as its path has too few parts".into(), "move the file into its signer's folder"),
            Some(file) if self.own.is_empty() => (
                message!("`{}`, which is none of its key files", file),
                "move the file into its signer's folder, or have that key file added",
            ),
            Some(file) => (message!("the keys in `{}`", file), "have the holder of one of those keys sign it"),
        };
        let message = message!(
            "{} may not sign here: the `signer` of rule {} gives this file to {}",
            key,
            quoted(&self.rule),
            chosen
        );
        Fault::new(Code::UntrustedKey, message, help)
    }

    /// Why a key that is not usable may sign under no rule.
    pub fn lapse(&self, key: &TrustedKey) -> Fault {
        let window = key.terms.window;
        let (code, problem) = match key.validity {
            Validity::Revoked => (Code::RevokedKey, "is revoked".to_owned()),
            Validity::NotYetValid => {
                (Code::ExpiredKey, format!("is not valid before {}", time::to_seconds(window.start)))
            }
            _ => (Code::ExpiredKey, format!("expired at {}", time::to_seconds(window.end))),
        };
        let ended = match (key.validity, key.as_subkey()) {
            (Validity::Revoked, Some(subkey)) if !self.revoked.contains(&subkey.family) => {
                key.as_a_subkey_in_words(subkey)
            }
            (Validity::Revoked, _) => key.whole_in_words(),
            _ => key.what_ends(),
        };
        let help = match key.validity == Validity::Expired && key.public.as_openpgp().is_some() {
            true => "have its owner extend it and export it again, or sign again with a key that is valid now",
            false => "sign again with a key that is valid now",
        };
        Fault::new(code, message!("{} {}", ended, problem), help)
    }

    fn stranger(&self, selector: &Selector, ssh_fingerprint: Option<String>) -> Fault {
        if let Selector::Issuer(issuer) = selector
            && let Some((set, key)) = self.unusable.iter().find(|(_, key)| key.fingerprint.answers_to(issuer))
        {
            let message = message!("the set {} lists the signer `{}`, but that is {}", quoted(set), issuer, key.what);
            let help = "sign with another key of the rule; if the certificate has changed, list a fresh export of it";
            return Fault::new(Code::UntrustedKey, message, help);
        }
        let rule = quoted(&self.rule);
        let help = "sign with a trusted key; add this one to the policy only once its owner has confirmed it";
        let message = match selector {
            _ if let Some(fingerprint) = ssh_fingerprint => {
                message!("rule {} does not trust the SSH key `{}`", rule, fingerprint)
            }
            Selector::Public(id) if id.as_ed25519().is_some() => {
                message!("rule {} does not trust the key `{}`", rule, id.base64())
            }
            Selector::Public(id) => {
                message!("rule {} does not trust the {} key that signed", rule, id.algorithm.name())
            }
            Selector::Issuer(issuer) => message!("rule {} has no OpenPGP key or signing subkey `{}`", rule, issuer),
            Selector::Id(id) | Selector::Kid(id) => message!("rule {} has no key with the id {}", rule, quoted(id)),
            Selector::Any | Selector::Hint(_) => message!("rule {} has no keys", rule),
        };
        Fault { note: self.trusted_in_words(), ..Fault::new(Code::UntrustedKey, message, help) }
    }

    /// `None` for a rule with no keys.
    pub fn trusted_in_words(&self) -> Option<Message> {
        (!self.own.is_empty()).then(|| message!("it trusts {}", names_of(self.own.iter().map(AsRef::as_ref))))
    }
}
