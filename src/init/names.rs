//! What a path says about its file. Paths count from the policy's folder.

pub use crate::support::paths::name_of;

use crate::formats::marks_a_signature;

pub fn folder_of(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(folder, _)| folder)
}

/// Its first folder; empty for a file at the top.
pub fn top_of(path: &str) -> &str {
    path.split_once('/').map_or("", |(top, _)| top)
}

pub fn depth_of(path: &str) -> usize {
    path.matches('/').count()
}

/// With its dot. A version's last number is none.
pub fn extension_of(path: &str) -> &str {
    let name = name_of(path);
    let extension = name.rfind('.').filter(|dot| *dot > 0).map_or("", |dot| &name[dot..]);
    if extension.bytes().any(|byte| byte.is_ascii_alphabetic()) { extension } else { "" }
}

pub fn without_extension(path: &str) -> &str {
    &path[..path.len() - extension_of(path).len()]
}

/// The version in a name such as `3.root.json`.
pub fn number_of(path: &str) -> Option<u64> {
    name_of(path).split('.').next()?.parse().ok()
}

/// How many folders two paths share.
pub fn closeness(path: &str, other: &str) -> usize {
    let folders = folder_of(path).split('/').zip(folder_of(other).split('/'));
    folders.take_while(|(own, other)| own == other).count()
}

pub fn mentions(text: &str, words: &[&str]) -> bool {
    let text = text.to_ascii_lowercase();
    words.iter().any(|word| text.contains(word))
}

/// `extensions` are separated by spaces.
pub fn has_extension(path: &str, extensions: &str) -> bool {
    let own = extension_of(path).trim_start_matches('.');
    extensions.split(' ').any(|extension| own.eq_ignore_ascii_case(extension))
}

pub fn is_signature(path: &str) -> bool {
    name_of(path).split('.').skip(1).any(marks_a_signature) && !is_source(path)
}

/// Code, documentation and settings, which may quote a key and are no key files.
pub fn is_source(path: &str) -> bool {
    is_code(path) || has_extension(path, "ps1 md rst adoc html xml plist yml yaml toml ini cfg conf properties")
}

/// In a language that has no place for a signature.
pub fn is_code(path: &str) -> bool {
    const EXTENSIONS: &str = "rs go js mjs cjs jsx ts tsx py rb php java kt kts swift dart c h cc cpp hpp cs m mm \
        scala ex exs lua pl zig nim sh bash bat nix tf gradle cmake vue svelte";
    has_extension(path, EXTENSIONS)
}

/// Such a file may be signed, and holds no key and no signature.
pub fn is_media(path: &str) -> bool {
    const EXTENSIONS: &str = "png jpg jpeg gif webp ico svg pdf mp3 mp4 wav ttf otf woff woff2 zip gz tgz xz bz2 zst \
        tar jar aar xpi dmg msi udeb whl deb rpm apk ipk exe dll so dylib wasm class";
    has_extension(path, EXTENSIONS)
}

pub fn is_package(path: &str) -> bool {
    has_extension(path, "deb udeb ddeb rpm ipk")
}

pub fn is_json(path: &str) -> bool {
    has_extension(path, "json jsonl dsse intoto link att")
}

/// Whether it lies among test data, where a file may be wrong on purpose.
pub fn is_fixture(path: &str) -> bool {
    const WORDS: [&str; 10] =
        ["test", "tests", "testdata", "fixture", "fixtures", "testvectors", "vectors", "spec", "mocks", "corpus"];
    // `test-runner` is a product, and `test-data` is not.
    const FILLERS: [&str; 10] =
        ["", "data", "files", "keys", "cases", "resources", "assets", "unit", "integration", "e2e"];
    let is_among = |words: &[&str], part: &str| words.iter().any(|word| part.eq_ignore_ascii_case(word));
    let is_of_tests = |folder: &str| {
        let mut parts = folder.split(['_', '-']).filter(|part| !is_among(&FILLERS, part)).peekable();
        parts.peek().is_some() && parts.all(|part| is_among(&WORDS, part))
    };
    folder_of(path).split('/').any(is_of_tests)
}

/// Whether a file's or a constant's own name says that it is for tests.
pub fn is_for_tests(name: &str) -> bool {
    const WORDS: [&str; 8] = ["test", "tests", "testkey", "testpub", "dummy", "fake", "mock", "fixture"];
    let is_camel_case = name.starts_with("test") && name[4..].starts_with(char::is_uppercase);
    is_camel_case
        || name
            .split(|character: char| !character.is_ascii_alphabetic())
            .any(|word| WORDS.contains(&word.to_ascii_lowercase().as_str()))
}

/// Whether it is a download, or has a version, a date or a place in an archive. A live index has none of those.
pub fn is_a_past_release(path: &str) -> bool {
    const INDEXES: [&str; 7] = ["packages", "index", "latest", "feed", "appcast", ".db", ".files"];
    let is_dotted =
        |text: &str| text.as_bytes().windows(3).any(|part| matches!(part, [b'0'..=b'9', b'.' | b'-', b'0'..=b'9']));
    if mentions(name_of(path), &INDEXES) {
        return is_dotted(name_of(path));
    }
    let is_a_number = |word: &str| word.strip_prefix('v').unwrap_or(word).parse::<u64>().is_ok();
    is_media(path)
        || mentions(folder_of(path), &["archive"])
        || is_dotted(path)
        || path.split(['/', '-', '.']).any(is_a_number)
}

/// Whether key files have this extension, as signed files may.
pub fn is_key_extension(extension: &str) -> bool {
    [".asc", ".gpg", ".pgp", ".pem", ".pub", ".key"].contains(&extension)
}

/// Equal for files that are likely to be of one series.
#[derive(PartialEq, Eq, Hash)]
pub enum Kinship<'p> {
    /// The depth, and the name without its numbers.
    Name(usize, String),
    /// The folder and the extension.
    Folder(&'p str, &'p str),
}

pub fn kinship_by_name(path: &str) -> Kinship<'_> {
    Kinship::Name(depth_of(path), name_of(path).replace(|character: char| character.is_ascii_digit(), ""))
}

pub fn kinships(path: &str) -> [Kinship<'_>; 2] {
    [kinship_by_name(path), Kinship::Folder(folder_of(path), extension_of(path))]
}

/// A bare TOML key made of a file's or folder's name, that `is_taken` does not hold.
pub fn label(path: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let stem = name_of(path).trim_start_matches('.').split('.').next().unwrap_or_default();
    let stem = stem.to_ascii_lowercase().replace(|character: char| !character.is_ascii_alphanumeric(), "-");
    let stem = Some(stem.trim_matches('-')).filter(|stem| !stem.is_empty()).unwrap_or("main");
    let numbered = (2..).map(|count| format!("{stem}-{count}"));
    std::iter::once(stem.to_owned()).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}
