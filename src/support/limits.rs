//! Every bound on input and work, each with its reason.

const MIB: u64 = 1024 * 1024;

/// A parsed document takes several times its size in memory.
pub const DOCUMENT_BYTES: u64 = 64 * MIB;
/// Ed25519 needs the whole message at once.
pub const FILE_BYTES: u64 = 1024 * MIB;
/// Policies, keys, signatures and digests are small; a large one is a mistake.
pub const SMALL_FILE_BYTES: u64 = 4 * MIB;
/// Parsing and writing recurse once a level.
pub const NESTING: usize = 128;
/// Each signature may be tried against each key.
pub const SIGNATURES: usize = 256;
/// Each signature that fails costs a hash of the content for each key. This many may fail on any artifact, and more
/// while their count times the content's size stays within the bytes.
pub const FAILED_SIGNATURES: usize = 16;
pub const FAILED_SIGNATURE_BYTES: usize = 16 * MIB as usize;
/// Smaller keys can be broken, and larger ones only make verifying slow.
pub const RSA_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;
/// Anyone can add certifications to a certificate, and real ones have a few thousand.
pub const OPENPGP_PACKETS: usize = 50_000;
/// The keys and user ids of one key file, and the self-signatures that are verified for it.
pub const OPENPGP_CHECKS: usize = 2000;
/// A self-signature that stands out of place is hashed with each user id or subkey, to find its own.
pub const OPENPGP_HASHED_BYTES: usize = 256 * MIB as usize;
/// Each self-signature hashes its user id. gpg has the same limit.
pub const OPENPGP_USER_ID_BYTES: usize = 2048;
/// Walking a tree recurses once a folder; no file system goes this deep in practice.
pub const FOLDER_DEPTH: usize = 512;
/// Compiling a glob recurses once for each level of braces.
pub const PATTERN_BYTES: usize = 1024;
/// Braces multiply, and each alternative is compiled.
pub const EXPANDED_PATTERN_BYTES: usize = 2048;
/// Comparing two patterns can take exponential time; real ones need a few dozen states.
pub const OVERLAP_STATES: usize = 4096;
/// A git tree can repeat a subtree, so a few objects can hold more files than any disk.
pub const WALK_ENTRIES: usize = 10_000_000;
/// The paths that two trees differ in are held in memory. This is room for about two million.
pub const COMPARED_PATH_BYTES: usize = 256 * MIB as usize;
/// What one `.gitattributes` may cost for each guarded file. Real ones have a few hundred.
pub const ATTRIBUTE_ASSIGNMENTS: usize = 4000;
/// No system opens a longer path.
pub const LISTED_PATH_BYTES: usize = 4096;
/// Each list of a policy that applies to a file reads it anew. This many may, over all the rules.
pub const LISTS_PER_FILE: usize = 64;
/// This many lists may read any artifact, and more while their count times its size stays within the bytes.
pub const LISTS_OF_ANY_SIZE: usize = 4;
pub const LISTED_BYTES: usize = 64 * MIB as usize;
/// A few bytes can inflate without end. The largest real indexes have some hundred MiB.
pub const INFLATED_BYTES: u64 = 1024 * MIB;
/// What a decompressor may keep. `xz -9` needs 65 MiB, and `zstd --ultra -22` 128.
pub const WINDOW_BYTES: u64 = 128 * MIB;
/// An index is streamed, and one stanza, tag or run of text is held at a time.
pub const INDEX_PIECE_BYTES: u64 = 16 * MIB;
/// The entries of an index are kept. This is room for about half a million.
pub const INDEX_ENTRY_BYTES: usize = 256 * MIB as usize;
/// Each attribute of an element is compared with those before it.
pub const XML_ATTRIBUTES: usize = 256;
/// As many links as Linux follows in one path.
pub const LINK_HOPS: usize = 40;
/// A table of large numbers should not bury the rest of the report.
pub const UNSAFE_NUMBERS_LISTED: usize = 100;
/// Each pointer repeats the names above it, so a list of them can be far larger than its document.
pub const CHANGED_POINTER_BYTES: usize = 256 * 1024;
/// Time enough to roll a key before it ends.
pub const EXPIRY_NOTICE_DAYS: i64 = 30;

/// How long an approval may wait to land.
pub const APPROVAL_DAYS: i64 = 30;
/// Verifications spent on explaining one failure: about a second.
pub const DIAGNOSIS_PER_ARTIFACT: usize = 50_000;
/// Verifications spent on explaining all the failures of a run.
pub const DIAGNOSIS_PER_RUN: usize = 300_000;
/// Verifications that may fail in each stage in which `init` tries keys.
pub const INIT_PER_STAGE: usize = 16_000;
/// Verifications that may fail while `init` looks for a signer's quirks.
pub const INIT_DIAGNOSIS: usize = 24_000;
/// Writing and hashing this much costs about one verification, and is charged as one.
pub const DIAGNOSIS_BYTES_PER_VERIFICATION: usize = 16 * 1024;
/// Bytes hashed to explain the listed files of a run that lack their digests: about a second.
pub const DIAGNOSIS_HASHED_BYTES: usize = 512 * MIB as usize;
/// How far back the search for a signed version goes.
pub const HISTORY_COMMITS: usize = 1000;
pub const HISTORY_VERSIONS: usize = 50;
/// For each push that an administrator let in, a ref that takes it in loads a policy and compares whole trees.
pub const ADMITTED_PUSHES: usize = 100;

/// A size as a person would say it.
pub fn size_in_words(bytes: u64) -> String {
    match bytes {
        0..MIB => format!("{bytes} bytes"),
        _ if bytes.is_multiple_of(1024 * MIB) => format!("{} GiB", bytes / (1024 * MIB)),
        _ => format!("{} MiB", bytes.div_ceil(MIB)),
    }
}
