use std::sync::Mutex;

use jiff::Timestamp;

use super::*;
use crate::crypto::private_key::PrivateKey;
use crate::crypto::signature::Signature;
use crate::crypto::signer::Request;
use crate::formats;

/// A real key that notes the last word of all that it is asked to sign.
struct Token {
    key: PrivateKey,
    asked: Mutex<Vec<String>>,
}

impl Signer for Token {
    fn public_key(&self) -> Option<PublicKey> {
        Some(self.key.public())
    }

    fn sign(&self, request: &Request) -> std::result::Result<Signature, crate::finding::Fault> {
        let text = String::from_utf8_lossy(request.content).into_owned();
        self.asked.lock().unwrap().push(text.split_whitespace().last().unwrap().to_owned());
        self.key.sign(request)
    }
}

/// Whether the plan holds, and what the token was asked for.
fn sign_all(files: &[(&str, &str)]) -> (bool, Vec<String>) {
    let token = Token { key: PrivateKey::generate().unwrap(), asked: Mutex::default() };
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let (key, format) = (token.key.public().hex(), formats::STARTER.spec.name);
    let rule = |name: &str| {
        format!("[[rule]]\nname = '{name}'\npaths = ['*.{name}']\nformat = '{format}'\nkeys = ['a']\noptional = true\n")
    };
    let text = format!(
        "version = 2\nkeys.a.public = '{key}'\n{}lists = [{{ lines = 'sums' }}]\n{}",
        rule("sums"),
        rule("txt")
    );
    let policy = formats::parse_policy("sigpolicy.toml".into(), text.into_bytes(), "".into()).unwrap();
    let (mut tree, now) = (Tree::folder(folder.path().to_owned()), Timestamp::now());
    let trust = Trust::load(&policy, &tree, now).unwrap();
    let scope = Scope::default();
    let terms = Terms { now, replace: false, refresh: true, committed: None };
    let planner =
        Planner { policy: &policy, trust: &trust, signer: &token, scope: &scope, terms, announce: &|_, _, _| {} };
    let holds = planner.plan(&mut tree).is_ok();
    (holds, token.asked.into_inner().unwrap())
}

#[test]
fn each_file_is_signed_once_and_before_the_lists_that_name_it() {
    let list = |name: &str| format!("{}  {name}\n", "0".repeat(64));
    let (top, middle, bottom) = (list("b.sums.sig"), list("c.sums"), list("z.txt.sig"));
    let files = [("a.sums", &*top), ("b.sums", &middle), ("c.sums", &bottom), ("z.txt", "words")];
    assert_eq!(sign_all(&files), (true, ["words", "z.txt.sig", "c.sums", "b.sums.sig"].map(String::from).into()));
}

#[test]
fn a_plan_that_is_refused_asks_for_no_signature() {
    let of_p384 = "9f".repeat(96);
    let files = [("a.txt", "first"), ("b.txt", "second"), ("b.txt.sig", &of_p384)];
    assert_eq!(sign_all(&files), (false, Vec::new()));
    assert_eq!(sign_all(&files[..2]), (true, vec!["first".to_owned(), "second".to_owned()]));
}
