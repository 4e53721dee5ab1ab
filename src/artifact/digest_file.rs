//! `FILE.sha256`: the digest of a file, as a tag or as `sha256sum` prints it.

use bstr::BStr;

use super::{Artifact, Edit, Verdict};
use crate::finding::{Code, Fault, Finding};
use crate::support::command::Command;
use crate::support::encoding::{self, Sha256Digest, Spelling};
use crate::support::message::message;
use crate::support::{limits, paths, text};
use crate::tree::Tree;

/// The digest, and the text around its hex digits.
struct DigestFile {
    before: String,
    digest: Sha256Digest,
    after: String,
}

impl DigestFile {
    fn parse(bytes: &[u8]) -> Option<DigestFile> {
        let text = text::decode_all(bytes)?;
        let text = text.trim();
        let rest = text.strip_prefix("sha256:").unwrap_or(text);
        let (digits, after) = rest.split_at_checked(64)?;
        let digest = Spelling::Hex.decode_array(digits)?;
        let is_one_entry = after.is_empty() || (after.starts_with([' ', '\t']) && !after.contains('\n'));
        is_one_entry.then(|| DigestFile {
            before: text[..text.len() - rest.len()].to_owned(),
            digest,
            after: after.to_owned(),
        })
    }
}

/// The finding on the artifact's digest file, if there is one and it does not hold.
pub fn judge(artifact: &Artifact, tree: &Tree, verdict: &Verdict) -> Option<Finding> {
    let path = artifact.rule.digest_file(artifact.path())?;
    let declared = match tree.read(path.as_ref(), limits::SMALL_FILE_BYTES) {
        Ok(bytes) => DigestFile::parse(&bytes).map(|file| file.digest),
        Err(error) if error.is_absent() => return None,
        Err(error) => return Some(error.fault(path.as_ref(), Code::Unreadable).on(path.as_ref())),
    };
    let actual = encoding::sha256(artifact.source.bytes);
    // A file that only needs `fix` has that one finding, not a stale digest as well.
    let has_form_finding = verdict.findings.iter().any(|finding| finding.code.is_about_stored_form());
    let is_of_fixed_form = || artifact.fixed().is_ok_and(|fixed| declared == Some(encoding::sha256(&fixed)));
    if declared == Some(actual) || (has_form_finding && is_of_fixed_form()) {
        return None;
    }
    let name = paths::show(artifact.path());
    let message = match declared {
        Some(_) => message!("this is not the digest of `{}`", name),
        None => message!("this holds no SHA-256 digest of `{}`", name),
    };
    let help = message!(
        "if the artifact is right, write `{}` here; {} does so",
        encoding::tag(&actual),
        Command::sign(artifact.path())
    );
    Some(Fault::new(Code::DigestMismatch, message, help).on(path.as_ref()))
}

/// The digest that the file at `path` holds, and the edit that makes it that of `content`, in the same spelling.
/// `None` if there is no such file, or it is right already.
pub fn refreshed(tree: &Tree, path: &BStr, content: &[u8]) -> Option<(Option<Sha256Digest>, Edit)> {
    let old = DigestFile::parse(&tree.read(path, limits::SMALL_FILE_BYTES).ok()?);
    let (digest, old_digest) = (encoding::sha256(content), old.as_ref().map(|old| old.digest));
    let (before, after) = old.map_or(("sha256:".to_owned(), String::new()), |old| (old.before, old.after));
    let bytes = format!("{before}{}{after}\n", hex::encode(digest)).into_bytes();
    (old_digest != Some(digest)).then(|| (old_digest, Edit { path: path.to_owned(), bytes }))
}
