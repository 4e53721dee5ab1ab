//! Digests in signed content, in whatever syntax, that belong to files which nothing checks.

use std::collections::{HashMap, HashSet};

use bstr::{BStr, BString, ByteSlice};
use rayon::prelude::*;

use crate::artifact::{Artifact, Rule};
use crate::check::RuleResult;
use crate::init::names;
use crate::support::digest::{ChecksumKind, HashKind, WrittenDigest};
use crate::support::{limits, paths, text};
use crate::tree::Tree;

pub struct SignedDigest {
    /// From the policy's folder.
    pub file: String,
    /// In the tree.
    pub artifact: BString,
}

/// What one artifact's signed content holds.
#[derive(Default)]
struct Content<'f> {
    digests: Vec<Box<[u8]>>,
    /// The open files that it names, if it has MD5 or SHA-1 digests. Commit ids look the same, and are everywhere.
    weakly_named: Vec<&'f str>,
}

const WEAK: [ChecksumKind; 2] = [ChecksumKind::Md5, ChecksumKind::Sha1];

/// Sorted by file. `open` are the files that nothing checks.
pub fn find(tree: &Tree, folder: &BStr, results: &[RuleResult], open: &[&str]) -> Vec<SignedDigest> {
    let mut by_name: HashMap<&str, Vec<&str>> = HashMap::new();
    open.iter().for_each(|file| by_name.entry(names::name_of(file)).or_default().push(file));
    let (mut holders, mut weakly_named) = (HashMap::<Box<[u8]>, &BString>::new(), HashSet::new());
    // A package repository's format follows all the digests that its consumer does.
    for result in
        results.iter().filter(|result| !open.is_empty() && result.context.rule.format.profile.rebuilt_by.is_none())
    {
        let rule = result.context.rule;
        let read = result
            .verdicts
            .par_iter()
            .filter(|verdict| rule.checks_signatures() && !names::is_media(&verdict.path.to_str_lossy()));
        let contents: Vec<_> =
            read.map(|verdict| (&verdict.path, Content::of(tree, rule, verdict.path.as_ref(), &by_name))).collect();
        for (path, content) in contents {
            holders.extend(content.digests.into_iter().map(|digest| (digest, path)));
            weakly_named.extend(content.weakly_named);
        }
    }
    let kinds: Vec<HashKind> =
        HashKind::ALL.into_iter().filter(|kind| holders.keys().any(|digest| digest.len() == kind.length())).collect();
    let holder_of = |file: &&str| {
        let path = paths::join(folder, file);
        // Every empty file has the same digest.
        let mut digests: Vec<Box<[u8]>> = Vec::new();
        for kind in &kinds {
            digests.push(tree.digest(path.as_ref(), *kind).ok().filter(|digest| digest.size > 0)?.bytes);
        }
        if weakly_named.contains(file) {
            digests.extend(weak_digests(&tree.read_artifact(path.as_ref(), limits::FILE_BYTES).ok()?));
        }
        let artifact = digests.iter().find_map(|digest| holders.get(digest))?;
        Some(SignedDigest { file: (*file).to_owned(), artifact: (*artifact).clone() })
    };
    open.par_iter().filter_map(holder_of).collect()
}

fn weak_digests(bytes: &[u8]) -> [Box<[u8]>; 2] {
    WEAK.map(|kind| {
        let mut hasher = kind.hasher();
        hasher.update(bytes);
        hasher.finalize()
    })
}

impl<'f> Content<'f> {
    fn of(tree: &Tree, rule: &Rule, path: &BStr, by_name: &HashMap<&str, Vec<&'f str>>) -> Content<'f> {
        let mut content = Content::default();
        for part in Artifact::open(tree, path, rule, signed_parts).ok().flatten().unwrap_or_default() {
            let Some(text) = text::decode_unless_random(&part) else { continue };
            if content.add_digests(&text) {
                let words =
                    text.split(|character: char| character.is_whitespace() || "/\\\"'<>()=*,:".contains(character));
                content.weakly_named.extend(words.filter_map(|word| by_name.get(word)).flatten());
            }
        }
        content
    }

    /// Says whether any is weak.
    fn add_digests(&mut self, text: &str) -> bool {
        const SHORTEST: usize = 32;
        let mut has_a_weak_one = false;
        let words = text.as_bytes().split(|byte| !byte.is_ascii_alphanumeric() && !b"+/-_".contains(byte));
        for word in words.filter(|word| word.len() >= SHORTEST) {
            let runs =
                word.split(|byte| !byte.is_ascii_hexdigit()).filter(|run| [32, 40, 64, 96, 128].contains(&run.len()));
            let before = self.digests.len();
            for bytes in runs.filter_map(|run| hex::decode(run).ok()) {
                has_a_weak_one |= WEAK.iter().any(|kind| kind.length() == bytes.len());
                self.digests.push(bytes.into());
            }
            if self.digests.len() == before {
                self.digests.extend(word.to_str().ok().and_then(WrittenDigest::parse).map(|digest| digest.bytes));
            }
        }
        has_a_weak_one
    }
}

fn signed_parts(artifact: &Artifact) -> Option<Vec<Vec<u8>>> {
    match artifact.rule.format.payloads(artifact).ok()? {
        Some(payloads) => Some(payloads.into_iter().map(|payload| payload.bytes).collect()),
        None if artifact.rule.format.profile.signs_raw_bytes => Some(vec![artifact.source.bytes.to_vec()]),
        None => artifact.rule.format.all_signed_bytes(artifact).ok(),
    }
}
