//! What a repository already has: public keys, rotation envelopes and files that look signed.

pub mod constants;
mod foreign;
pub mod guess;
pub mod keys;
pub mod unchecked;

use std::collections::{BTreeSet, HashSet};

use bstr::{BStr, ByteSlice};
use rayon::prelude::*;

use crate::artifact::recognition::{Link, Paths, Sample, signatures_in};
use crate::crypto;
use crate::crypto::envelope::Envelope;
use crate::crypto::public_keys::ListedKey;
use crate::crypto::signature::{Container, Signature};
use crate::crypto::{KeyId, PublicKey};
use crate::finding::source::Source;
use crate::formats::marks_a_signature;
use crate::init::names;
use crate::json::{self, Node};
use crate::support::message::{Message, message};
use crate::support::{limits, paths, progress};
use crate::tree::{Kind, ReadError, Tree, Visitor};
use foreign::Foreign;
use guess::Candidate;
use keys::{KeySource, Likelihood, Origin};
use unchecked::Unchecked;

/// Paths count from the policy's folder.
pub struct Survey {
    /// Every regular file, sorted.
    pub files: Vec<String>,
    /// Those that hold a signature and nothing else.
    pub loose_signatures: Vec<String>,
    /// Best first.
    pub sources: Vec<KeySource>,
    pub candidates: Vec<Candidate>,
    pub unchecked: Unchecked,
    pub notes: Vec<Message>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sought {
    SignedFiles,
    /// Also the constants that may be keys, which is most of the work.
    Everything,
}

/// The regular files in and below a folder.
pub struct Files<'a> {
    folder: &'a BStr,
    /// Sorted.
    pub found: Vec<String>,
    notes: Vec<Message>,
}

impl<'a> Files<'a> {
    pub fn of(tree: &Tree, folder: &'a BStr) -> Files<'a> {
        let mut files = Files { folder, found: Vec::new(), notes: Vec::new() };
        tree.walk(&mut files);
        files.found.par_sort_unstable();
        files
    }
}

impl Visitor for Files<'_> {
    fn enters(&self, folder: &BStr) -> bool {
        paths::is_within(folder, self.folder) || paths::is_within(self.folder, folder)
    }

    fn found(&mut self, path: &BStr, kind: Kind) {
        let relative = path.strip_prefix(paths::join(self.folder, "").as_slice()).filter(|_| kind == Kind::File);
        // A policy cannot spell other names.
        let is_spellable = |name: &&str| !name.contains('\\') && !name.contains(char::is_control);
        self.found.extend(relative.and_then(|name| name.to_str().ok()).filter(is_spellable).map(str::to_owned));
    }

    fn failed(&mut self, folder: &BStr, _: &ReadError) {
        self.notes.push(message!("`{}` cannot be read, and was not searched", paths::show(folder)));
    }
}

/// What one file turns out to be.
#[derive(Default)]
struct Reading {
    sources: Vec<KeySource>,
    envelope: Option<Envelope>,
    candidate: Option<Candidate>,
    /// Why no rule can check it, if it looks signed.
    problem: Option<Message>,
    is_a_signature: bool,
}

impl Reading {
    /// A signature beside the file can be checked, whatever the file holds.
    fn yield_to(&mut self, foreign: Foreign) {
        if foreign.is_certain {
            self.candidate.take_if(|candidate| candidate.seen.signature_files.is_empty());
            (self.sources, self.is_a_signature) = Default::default();
        }
        if self.candidate.as_ref().is_none_or(|candidate| candidate.seen.needs_proof) {
            self.problem = Some(crypto::unsupported(foreign.kind).message);
        }
    }
}

struct Reader<'a> {
    tree: &'a Tree,
    folder: &'a BStr,
    files: Paths<'a>,
    signature_files: Paths<'a>,
    signature_folders: Vec<&'a str>,
    sought: Sought,
}

impl Reader<'_> {
    /// `None` for a file of no interest.
    fn read(&self, relative: &str) -> Option<Box<Reading>> {
        let path = paths::join(self.folder, relative);
        let content = match relative {
            _ if names::is_media(relative) => Err(ReadError::TooLarge { limit: 0 }),
            _ if self.sought == Sought::SignedFiles && names::is_code(relative) => Ok(Vec::new()),
            _ if relative.ends_with(".jsonl") => self.tree.read(path.as_ref(), limits::FILE_BYTES),
            _ if names::is_json(relative) => self.tree.read(path.as_ref(), limits::DOCUMENT_BYTES),
            _ => self.tree.read(path.as_ref(), limits::SMALL_FILE_BYTES),
        };
        let bytes = content.unwrap_or_default();
        let may_be_json = names::is_json(relative) || matches!(bytes.trim_ascii_start(), [b'{' | b'[', ..]);
        let source = Source::new(path.as_ref(), if may_be_json { &bytes } else { b"" });
        let arena = json::Arena::new();
        let document = match relative.ends_with(".jsonl") {
            _ if !may_be_json => None,
            true => json::lines(&source.text).next().and_then(|line| json::parse_part(&source.text, line).ok()),
            false => json::parse_in(&source, &arena).ok(),
        };
        let foreign = match foreign::may_be_signed_inside(relative) {
            true => foreign::in_package(&self.tree.read(path.as_ref(), limits::DOCUMENT_BYTES).unwrap_or_default()),
            false => foreign::in_file(relative, &bytes, document.as_ref()),
        };
        let mut reading = self.recognise(relative, &bytes, document.as_ref());
        foreign.into_iter().for_each(|foreign| reading.yield_to(foreign));
        progress::advance();
        let Reading { sources, envelope, candidate, problem, is_a_signature } = &reading;
        let is_plain = sources.is_empty() && envelope.is_none() && candidate.is_none() && problem.is_none();
        (!is_plain || *is_a_signature).then(|| Box::new(reading))
    }

    fn recognise(&self, path: &str, bytes: &[u8], document: Option<&Node>) -> Reading {
        if let Some(envelope) = document.and_then(|document| Envelope::read(document).ok()) {
            return Reading { envelope: Some(envelope), ..Reading::default() };
        }
        let read =
            |other: &str| self.tree.read(paths::join(self.folder, other).as_ref(), limits::SMALL_FILE_BYTES).ok();
        let Reader { files, signature_files, ref signature_folders, .. } = *self;
        let sample = Sample { path, bytes, document, read: &read, files, signature_files, signature_folders };
        let is_named_as_signature = signature_files.find(path).is_some();
        let signatures = if is_named_as_signature { signatures_in(bytes) } else { Vec::new() };
        // With no file to go with it, such JSON is a document that holds its own signature.
        let is_a_document =
            |first: &Signature| matches!(first.container, Container::InJson { .. }) && !self.has_a_file_for(path);
        let is_a_signature = signatures.first().is_some_and(|first| !is_a_document(first));
        let mut candidate = if is_a_signature { None } else { Candidate::of(&sample) };

        let may_hold_keys = bytes.len() as u64 <= limits::SMALL_FILE_BYTES && (!is_a_signature || document.is_some());
        let mut sources = if may_hold_keys { keys::in_file(path, bytes, document) } else { Vec::new() };
        let is_key_file = sources.first().is_some_and(|source| source.origin == Origin::File);
        if may_hold_keys && !is_key_file && self.sought == Sought::Everything {
            keys::add_constants(path, bytes, &mut sources);
        }
        // An artifact that names its own key must not pass for a key file.
        let is_artifact = match &candidate {
            _ if is_a_signature || has_member(document, "signature") || has_member(document, "signatures") => true,
            Some(candidate) if is_key_file => {
                candidate.seen.signature_files.is_empty() || has_member(document, "public_key")
            }
            Some(_) => true,
            None => is_named_as_signature && !is_key_file,
        };
        if is_artifact {
            sources.retain(|source| source.likelihood != Likelihood::Bare);
            sources.iter_mut().for_each(|source| source.is_carried = !matches!(source.origin, Origin::Role { .. }));
        } else if let Some(candidate) = &mut candidate {
            candidate.is_key_file = is_key_file;
        }
        let carried = candidate.iter().flat_map(|candidate| &candidate.seen.carried_keys);
        sources.extend(carried.map(|key| KeySource::carried_by(path, key)));

        let is_explained = is_a_signature || candidate.is_some() || sources.iter().any(|source| !source.is_carried);
        let is_unreadable = is_named_as_signature && !is_explained;
        let problem = is_unreadable.then(|| unchecked::unreadable_signature(bytes)).flatten();
        Reading { sources, envelope: None, candidate, problem, is_a_signature }
    }

    /// Whether some file has the name that a signature file has before its mark.
    fn has_a_file_for(&self, signature: &str) -> bool {
        let mut dots = signature.match_indices('.').map(|(dot, _)| dot);
        let Some(mark) = dots.find(|dot| marks_a_signature(signature[dot + 1..].split('.').next().unwrap_or_default()))
        else {
            return false;
        };
        let is_another = |path: &String| self.signature_files.find(path).is_none();
        let is_kept_apart = self.signature_folders.iter().any(|folder| signature.starts_with(folder));
        is_kept_apart
            || self.files.find(&signature[..mark]).is_some()
            || self.files.beginning(&signature[..=mark]).iter().any(is_another)
    }
}

fn has_member(document: Option<&Node>, name: &str) -> bool {
    document.is_some_and(|document| document.get(name).is_some())
}

impl Survey {
    /// Only the files that `is_wanted` are read.
    pub fn of(
        tree: &Tree,
        folder: &BStr,
        files: Files,
        sought: Sought,
        is_wanted: &(dyn Fn(&str) -> bool + Sync),
    ) -> Survey {
        let Files { found: files, notes, .. } = files;
        let signature_files: Vec<String> = files.par_iter().filter(|path| names::is_signature(path)).cloned().collect();
        let reader = Reader {
            tree,
            folder,
            files: Paths(&files),
            signature_files: Paths(&signature_files),
            signature_folders: signature_folders(&signature_files),
            sought,
        };
        let wanted: Vec<&String> = files.par_iter().filter(|path| is_wanted(path)).collect();
        progress::expect(wanted.len());
        let readings: Vec<(&String, Box<Reading>)> =
            wanted.into_par_iter().with_max_len(256).filter_map(|path| Some((path, reader.read(path)?))).collect();

        let (mut sources, mut candidates, mut envelopes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut unchecked, mut loose_signatures) = (Unchecked::default(), Vec::new());
        for (path, reading) in readings {
            loose_signatures.extend(reading.is_a_signature.then(|| path.clone()));
            sources.extend(reading.sources);
            candidates.extend(reading.candidate);
            envelopes.extend(reading.envelope.map(|envelope| (path.as_str(), envelope)));
            reading.problem.into_iter().for_each(|problem| unchecked.add(problem, path));
        }
        set_aside_keyless(&mut sources, &mut candidates);
        let of_obstacles = candidates.iter().filter(|candidate| candidate.seen.obstacle.is_some());
        let explained: HashSet<&String> = of_obstacles.flat_map(|candidate| &candidate.seen.signature_files).collect();
        loose_signatures.retain(|path| !explained.contains(path));
        link_dependencies(&mut candidates, &mut unchecked);
        sources.sort_by_cached_key(KeySource::rank);
        sources.iter_mut().filter(|source| !source.is_carried).for_each(|source| follow_rotations(source, &envelopes));
        Survey { files, loose_signatures, sources, candidates, unchecked, notes }
    }

    pub fn paths(&self) -> Paths<'_> {
        Paths(&self.files)
    }
}

fn signature_folders(signature_files: &[String]) -> Vec<&str> {
    let mut folders: Vec<&str> = signature_files.iter().filter_map(|path| path.get(..=path.find('/')?)).collect();
    folders.dedup();
    folders.retain(|folder| names::mentions(folder, &["sig"]) && !folder.contains(['{', '}']));
    folders.truncate(4);
    folders
}

/// The next release would come with another certificate, so no rule can name its key.
fn set_aside_keyless(sources: &mut Vec<KeySource>, candidates: &mut [Candidate]) {
    let certificates: Vec<KeySource> = sources.extract_if(.., |source| source.is_short_lived()).collect();
    let stems: HashSet<&str> = certificates.iter().map(|source| names::without_extension(&source.path)).collect();
    for candidate in candidates {
        let signatures = candidate.seen.signature_files.iter().map(|file| names::without_extension(file));
        if signatures.chain([candidate.path.as_str()]).any(|stem| stems.contains(stem)) {
            candidate.seen.obstacle = Some(
                "it is signed with a short-lived certificate, as in keyless signing, which sigpolicy does not verify"
                    .into(),
            );
        }
    }
}

/// Takes out the files that others depend on, and those that no rule could check.
fn link_dependencies(candidates: &mut Vec<Candidate>, unchecked: &mut Unchecked) {
    let mut providers: Vec<(String, String)> = Vec::new();
    candidates.retain(|candidate| {
        let Some(Link::Provides(id)) = &candidate.seen.link else { return true };
        providers.push((candidate.path.clone(), id.clone()));
        false
    });
    candidates.retain_mut(|candidate| {
        candidate.choose_dependency(&providers);
        candidate.seen.obstacle.take().map(|obstacle| unchecked.add(obstacle, &candidate.path)).is_none()
    });
}

/// Adds the envelopes that lead on from the source's keys, and the successors that they name.
fn follow_rotations(source: &mut KeySource, envelopes: &[(&str, Envelope)]) {
    if envelopes.is_empty() {
        return;
    }
    let mut members: HashSet<KeyId> = source.keys.iter().map(|key| *key.public.id()).collect();
    let mut paths = BTreeSet::new();
    while let Some((path, envelope)) =
        envelopes.iter().find(|(path, envelope)| members.contains(&envelope.old) && !paths.contains(path))
    {
        paths.insert(*path);
        if members.insert(envelope.new) {
            source.successors.extend(PublicKey::named_by(&envelope.new).map(ListedKey::of));
        }
    }
    source.rotations = paths.into_iter().map(str::to_owned).collect();
}
