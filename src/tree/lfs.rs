//! Git LFS pointers.

use bstr::{BStr, ByteSlice};

use super::{FileDigest, Tree};
use crate::support::encoding;

const LONGEST_POINTER: usize = 1024;

/// What the bytes name, if they are a pointer.
pub fn pointer(bytes: &[u8]) -> Option<FileDigest> {
    const FIRST_LINE: &str = "version https://git-lfs.github.com/spec/v1";
    if bytes.len() >= LONGEST_POINTER || !bytes.starts_with(FIRST_LINE.as_bytes()) {
        return None;
    }
    let mut lines = bytes.to_str().ok()?.lines();
    lines.next().filter(|first| *first == FIRST_LINE)?;
    let digest = encoding::parse_tag(lines.next()?.strip_prefix("oid ")?)?;
    let size = lines.next()?.strip_prefix("size ")?.parse::<u64>().ok()?;
    // LFS would check out anything longer as it stands.
    lines.all(str::is_empty).then(|| FileDigest { bytes: digest.into(), size })
}

impl Tree {
    /// What the file names, if it is a pointer.
    pub fn lfs_pointer(&self, path: &BStr) -> Option<FileDigest> {
        pointer(&self.read(path, LONGEST_POINTER as u64).ok()?)
    }
}
