//! The options that say which signatures count. A format declares those that it takes.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::Quirks;
use super::mistake::Mistake;
use crate::crypto::Tool;
use crate::crypto::signature::Container;
use crate::crypto::{Padding, Scheme};
use crate::finding::refusal::Result;
use crate::finding::{Code, Fault};
use crate::policy::{Declaration, Options};
use crate::support::command::{Action, Command};
use crate::support::digest::HashKind;
use crate::support::limits;
use crate::support::message::message;
use crate::trust::{TrustedKey, statement};

#[derive(Debug, Clone, Serialize)]
pub struct SignaturePolicy {
    pub threshold: usize,
    /// Setting it also refuses plain signatures.
    pub namespace: Option<String>,
    #[serde(flatten)]
    pub scheme: Scheme,
    /// False in version 1 of the policy, which was released without them.
    #[serde(skip)]
    pub takes_detached_jws: bool,
    /// Whether what is signed is an approval statement. No rule of a policy has this.
    #[serde(skip)]
    pub is_for_approvals: bool,
}

const DEFAULT_NAMESPACE: &str = "file";

#[derive(JsonSchema)]
#[schemars(inline)]
#[expect(dead_code, reason = "it only gives the schema its range")]
struct Threshold(#[schemars(range(min = 1, max = 256))] usize);

impl SignaturePolicy {
    pub const DEFAULT: SignaturePolicy = SignaturePolicy {
        threshold: 1,
        namespace: None,
        scheme: Scheme { hash: None, padding: Some(Padding::Pkcs1), ..Scheme::OPEN },
        takes_detached_jws: false,
        is_for_approvals: false,
    };
    pub const SCHEME: &[Declaration] = &[
        Declaration::of::<HashKind>("hash", "the hash of plain ECDSA and RSA signatures."),
        Declaration::of::<Padding>("padding", "the padding of plain RSA signatures."),
    ];
    pub const THRESHOLD: Declaration = Declaration::of::<Threshold>("threshold", "how many distinct keys must sign.");
    pub const NAMESPACE: Declaration =
        Declaration::of::<String>("namespace", "the namespace of SSH signatures. Setting it also refuses plain ones.");

    pub fn read(options: &Options) -> Result<SignaturePolicy> {
        let scheme = Scheme {
            hash: options.get("hash")?,
            padding: options.get("padding")?.or(Some(Padding::Pkcs1)),
            ..Scheme::OPEN
        };
        let signature_policy = SignaturePolicy {
            scheme,
            threshold: options.get("threshold")?.unwrap_or(1),
            namespace: options.get("namespace")?,
            takes_detached_jws: options.version > 1,
            is_for_approvals: false,
        };
        if !(1..=limits::SIGNATURES).contains(&signature_policy.threshold) {
            let message = message!("`threshold` must be from 1 to {}", limits::SIGNATURES);
            return options.refuse("threshold", message, "write how many distinct keys must sign");
        }
        if signature_policy.ssh_namespace().is_empty() {
            return options.refuse(
                "namespace",
                "`namespace` is empty",
                "write what the signer gives to `ssh-keygen -n`",
            );
        }
        Ok(signature_policy)
    }

    pub fn with_quirks(mut self, quirks: &Quirks) -> SignaturePolicy {
        self.scheme.is_ed25519ph = quirks.0.contains(&Mistake::Ed25519ph);
        self
    }

    pub fn require_accepted(&self, container: &Container) -> Result<(), Fault> {
        if self.takes_detached_jws || !matches!(container, Container::Jws { is_detached: true, .. }) {
            return Ok(());
        }
        let message = "this is a JWS, which version 1 of the policy does not take as a file's signature";
        let help = message!(
            "sign again with {}; or, if the consumer reads a JWS, write `version = 2`",
            Command::named(Action::Sign).with("--replace")
        );
        Err(Fault::new(Code::MalformedSignature, message, help))
    }

    pub fn ssh_namespace(&self) -> &str {
        self.namespace.as_deref().unwrap_or(if self.is_for_approvals {
            statement::SSH_NAMESPACE
        } else {
            DEFAULT_NAMESPACE
        })
    }

    /// A signature that was made for an approval counts for nothing else.
    pub fn require_no_statement(&self, content: &[u8]) -> Result<(), Fault> {
        if self.is_for_approvals || !content.starts_with(statement::START.as_bytes()) {
            return Ok(());
        }
        let help =
            "keep statements in `sigpolicy.approvals/`, and out of this rule; only `sigpolicy approve` signs one";
        Err(Fault::new(
            Code::InvalidArtifact,
            "this is an approval statement, which no rule accepts as an artifact",
            help,
        ))
    }

    /// An approver's signature must be of a kind that nobody could have had them make for another file.
    pub fn require_fit_to_approve(&self, key: &TrustedKey, container: &Container) -> Result<(), Fault> {
        let is_fit = match container {
            Container::Ssh { .. } => true,
            Container::Minisign { .. } => key.terms.is_for_minisign,
            _ => key.tool != Tool::Ssh,
        };
        if is_fit || !self.is_for_approvals {
            return Ok(());
        }
        let message = message!("{} does not approve with {}", key, container.in_words());
        Err(Fault::new(Code::BadSignature, message, "sign in the kind that the key's spelling stands for"))
    }

    /// Whether a change of one of these options is known to tighten a rule.
    pub fn is_tighter(option: &str, old: &Value, new: &Value) -> bool {
        match option {
            "threshold" => new.as_u64() > old.as_u64(),
            "namespace" => old.is_null() && new == DEFAULT_NAMESPACE,
            _ => false,
        }
    }
}
