//! Opening an index: decompressing, hashing and parsing it in one pass, and only once in a run.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::{Arc, LazyLock};

use sha2::digest::DynDigest;

use crate::artifact::claims::RawEntry;
use crate::finding::{Code, Fault};
use crate::support::compression::Compression;
use crate::support::digest::{ChecksumKind, HashKind};
use crate::support::encoding::{self, Sha256Digest};
use crate::support::limits;
use crate::support::message::message;
use crate::support::text::quoted;
use crate::tree::OnceMap;

/// A kind of index.
pub struct Syntax {
    pub name: &'static str,
    pub parse: fn(&mut dyn BufRead, &mut Entries) -> Result<(), Fault>,
}

/// For a file whose content is only hashed.
pub static UNPARSED: Syntax = Syntax { name: "unparsed", parse: |_, _| Ok(()) };

#[derive(Default)]
pub struct Entries {
    pub list: Vec<RawEntry>,
    bytes: usize,
}

impl Entries {
    pub fn push(&mut self, entry: RawEntry) -> Result<(), Fault> {
        const BYTES_OF_A_DIGEST: usize = 128;
        self.bytes += size_of::<RawEntry>() + entry.name.len() + BYTES_OF_A_DIGEST * (1 + entry.checksums.len());
        if self.bytes > limits::INDEX_ENTRY_BYTES {
            return Err(Fault::new(
                Code::TooLarge,
                "the index has more entries than the limit",
                "split the repository",
            ));
        }
        self.list.push(entry);
        Ok(())
    }
}

/// What a file holds once it is decompressed.
pub struct Index {
    pub entries: Vec<RawEntry>,
    pub size: u64,
    /// The SHA-256, and the other kinds that were asked for.
    digests: Vec<(ChecksumKind, Box<[u8]>)>,
}

impl Index {
    pub fn digest(&self, kind: ChecksumKind) -> Option<&[u8]> {
        self.digests.iter().find(|(own, _)| *own == kind).map(|(_, digest)| &**digest)
    }

    pub fn has_same_content(&self, other: &Index) -> bool {
        self.digests[0] == other.digests[0]
    }
}

/// Hashes all that passes, up to the limit. It keeps the reason for an error, which a parser would reword.
struct Meter<'b> {
    content: Box<dyn Read + 'b>,
    hashers: Vec<(ChecksumKind, Box<dyn DynDigest>)>,
    size: u64,
    fault: Option<Fault>,
}

impl Read for Meter<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.content.read(buffer).inspect_err(|error| self.fault = Some(undecodable(error)))?;
        self.size += length as u64;
        if self.size > limits::INFLATED_BYTES {
            self.fault = Some(too_large());
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.hashers.iter_mut().for_each(|(_, hasher)| hasher.update(&buffer[..length]));
        Ok(length)
    }
}

pub fn undecodable(error: &io::Error) -> Fault {
    let message = message!("this cannot be decompressed: {}", quoted(&error.to_string()));
    Fault::new(Code::InvalidArtifact, message, "write the file again")
}

pub fn too_large() -> Fault {
    let message = message!("this inflates beyond the limit of {}", limits::size_in_words(limits::INFLATED_BYTES));
    Fault::new(Code::TooLarge, message, "find out where the file came from")
}

type Opened = Result<Arc<Index>, Fault>;
type Request = (Sha256Digest, Compression, &'static str, Vec<ChecksumKind>);

/// The guard asks again for each tree and policy, and they mostly share their indexes.
pub fn open(stored: &[u8], compression: Compression, syntax: &Syntax, kinds: &[ChecksumKind]) -> Opened {
    static OPENED: LazyLock<OnceMap<Request, Opened>> = LazyLock::new(OnceMap::new);
    let request = (encoding::sha256(stored), compression, syntax.name, kinds.to_vec());
    OPENED.get(request, || read(stored, compression, syntax, kinds).map(Arc::new))
}

pub fn read(stored: &[u8], compression: Compression, syntax: &Syntax, kinds: &[ChecksumKind]) -> Result<Index, Fault> {
    const SHA256: ChecksumKind = ChecksumKind::Sha2(HashKind::Sha256);
    let kinds = [SHA256].into_iter().chain(kinds.iter().copied().filter(|kind| *kind != SHA256));
    let content = compression.reader(stored).map_err(|error| undecodable(&error))?;
    let mut meter = Meter { content, hashers: kinds.map(|kind| (kind, kind.hasher())).collect(), size: 0, fault: None };
    let (mut input, mut entries) = (BufReader::with_capacity(64 * 1024, &mut meter), Entries::default());
    let parsed = (syntax.parse)(&mut input, &mut entries);
    let drained = parsed.and_then(|()| io::copy(&mut input, &mut io::sink()).map_err(|error| undecodable(&error)));
    meter.fault.map_or(drained, Err)?;
    let digests = meter.hashers.into_iter().map(|(kind, hasher)| (kind, hasher.finalize())).collect();
    Ok(Index { entries: entries.list, size: meter.size, digests })
}
