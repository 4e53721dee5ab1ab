//! Paths within a tree: bytes, separated by `/`, counted from the root.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use bstr::{BStr, BString, ByteSlice};
use serde::Serialize;

/// A path as text. Bytes that are not UTF-8 become `\xNN`, so that two names never look alike.
pub fn show(path: &BStr) -> String {
    let mut shown = String::with_capacity(path.len());
    for chunk in <[u8]>::utf8_chunks(path) {
        shown.push_str(chunk.valid());
        for byte in chunk.invalid() {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown
}

/// A path as one word of a suggested command.
pub fn shell_word(path: &BStr) -> String {
    let option_like = path.starts_with(b"-") && path.len() > 1;
    let path = if option_like { join(".".into(), path) } else { path.to_owned() };
    match path.to_str() {
        Ok(text) if text.chars().all(|character| character.is_alphanumeric() || "/._-+,:=".contains(character)) => {
            text.to_owned()
        }
        // Every output would spell these out, and the command would then name another file.
        Ok(text) if !text.contains(super::text::is_unsafe) && !text.contains("##[") => {
            format!("'{}'", text.replace('\'', r"'\''"))
        }
        _ => {
            let spell = |byte: &u8| match byte {
                b' '..=b'~' if !b"'\\#".contains(byte) => char::from(*byte).to_string(),
                _ => format!("\\{byte:03o}"),
            };
            format!("$'{}'", path.iter().map(spell).collect::<String>())
        }
    }
}

/// The line of the top `.gitattributes` that keeps git from converting this file.
pub fn no_conversion_line(path: &BStr) -> String {
    attribute_pattern(path) + " -text"
}

/// The pattern for the top `.gitattributes` that matches this path alone.
pub fn attribute_pattern(path: &BStr) -> String {
    let mut pattern = String::from("/");
    for character in show(path).chars() {
        match character {
            '*' | '?' | '[' | '\\' => pattern.extend(['\\', character]),
            _ if character.is_whitespace() => pattern.push_str("[[:space:]]"),
            _ => pattern.push(character),
        }
    }
    pattern
}

/// The last segment of a path or a URL.
pub fn name_of(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

/// The folder (empty at the root) and the name.
pub fn split(path: &BStr) -> (&BStr, &BStr) {
    match path.rfind_byte(b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (BStr::new(""), path),
    }
}

pub fn join(folder: &BStr, name: impl AsRef<[u8]>) -> BString {
    let separator: &[u8] = if folder.is_empty() { b"" } else { b"/" };
    [folder, separator, name.as_ref()].concat().into()
}

pub fn with_suffix(path: &BStr, suffix: &str) -> BString {
    [path, suffix.as_bytes()].concat().into()
}

/// Resolves `.` and `..` in `relative` against `folder`; `None` if that leaves the tree.
pub fn resolve(folder: &BStr, relative: impl AsRef<[u8]>) -> Option<BString> {
    let mut resolved = folder.to_owned();
    for segment in relative.as_ref().split_str("/") {
        match segment {
            b"" | b"." => {}
            b".." if resolved.is_empty() => return None,
            b".." => {
                let length = split(resolved.as_ref()).0.len();
                resolved.truncate(length);
            }
            name if resolved.is_empty() => resolved.extend_from_slice(name),
            name => resolved.extend(b"/".iter().chain(name)),
        }
    }
    Some(resolved)
}

/// The way from `folder` to `path`.
pub fn relative(path: &BStr, folder: &BStr) -> BString {
    let steps_up = upwards(folder).take_while(|above| !is_within(path, above)).count();
    let common = upwards(folder).nth(steps_up).unwrap_or_default();
    let rest = &path[common.len()..];
    ["../".repeat(steps_up).as_bytes(), rest.strip_prefix(b"/").unwrap_or(rest)].concat().into()
}

/// Whether `path` is `folder` or lies under it.
pub fn is_within(path: &BStr, folder: &BStr) -> bool {
    folder.is_empty() || path.strip_prefix(folder.as_bytes()).is_some_and(|rest| rest.is_empty() || rest[0] == b'/')
}

/// `folder`, then each folder above it up to the root.
pub fn upwards(folder: &BStr) -> impl Iterator<Item = &BStr> {
    std::iter::successors(Some(folder), |folder| (!folder.is_empty()).then(|| split(folder).0))
}

/// Every folder that holds one of `files`, at any depth, and the root if there is any file.
pub fn folders_of<'p>(files: impl IntoIterator<Item = &'p BString>) -> BTreeSet<&'p BStr> {
    let mut folders = BTreeSet::new();
    for file in files {
        for folder in upwards(split(file.as_ref()).0) {
            if !folders.insert(folder) {
                break;
            }
        }
    }
    folders
}

pub fn is_absolute(path: &str) -> bool {
    matches!(path.as_bytes(), [b'/' | b'\\', ..] | [b'a'..=b'z' | b'A'..=b'Z', b':', b'/' | b'\\', ..])
}

pub fn from_os(path: &Path) -> BString {
    let bytes = path.as_os_str().as_encoded_bytes();
    if cfg!(windows) { bytes.replace("\\", "/").into() } else { bytes.into() }
}

pub fn to_os(path: &BStr) -> PathBuf {
    path.to_path_lossy().into_owned()
}

/// With every link resolved. On Windows it has no `\\?\` in front, unless it needs one.
pub fn real(path: &Path) -> std::io::Result<PathBuf> {
    dunce::canonicalize(path)
}

/// The absolute path with its folders resolved. The last name is kept, since it may be a link or be absent.
pub fn absolute(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => real(parent).unwrap_or_else(|_| absolute(parent)).join(name),
        _ => real(&path).unwrap_or(path),
    }
}

/// The current folder by the way that the shell took to it, which may lead through links.
pub fn current_as_entered() -> PathBuf {
    let current = std::env::current_dir().unwrap_or_default();
    let is_current = |entered: &PathBuf| entered.is_absolute() && real(entered).ok() == real(&current).ok();
    std::env::var_os("PWD").map(PathBuf::from).filter(is_current).unwrap_or(current)
}

/// Every link that is followed on the way to `path`, by its own real place.
pub fn links_on_the_way(path: &Path) -> Vec<PathBuf> {
    let (mut ways, mut links) = (vec![path.to_owned()], Vec::new());
    while let Some(way) = ways.pop() {
        for step in way.ancestors() {
            let link = absolute(step);
            if let (Ok(target), false) = (link.read_link(), links.contains(&link)) {
                ways.extend(link.parent().map(|folder| folder.join(target)));
                links.push(link);
            }
        }
    }
    links
}

/// For serde, where a path is an option's value.
pub fn serialize<S: serde::Serializer>(path: &Option<BString>, serializer: S) -> Result<S::Ok, S::Error> {
    path.as_ref().map(|path| show(path.as_ref())).serialize(serializer)
}
