//! Where a detached signature lies, given its artifact's path.

use bstr::{BStr, BString, ByteSlice};
use serde::{Serialize, Serializer};

use crate::support::paths;

/// Such as `{path}.sig` or `signatures/{stem}.sig`, counted from the policy's folder.
#[derive(Debug, Clone, PartialEq)]
pub struct Template {
    /// What precedes the placeholder, with the policy's folder that it counts from.
    prefix: Option<(BString, String)>,
    keeps_extension: bool,
    suffix: String,
    /// Whether it ends in `*`, and so names any number of files.
    pub is_open: bool,
}

impl Template {
    pub fn beside(suffix: &str) -> Template {
        Template { prefix: None, keeps_extension: true, suffix: suffix.to_owned(), is_open: false }
    }

    pub fn parse(text: &str, folder: &BStr) -> Option<Template> {
        let keeps_extension = text.contains("{path}");
        let (prefix, suffix) = text.split_once(if keeps_extension { "{path}" } else { "{stem}" })?;
        let is_open = suffix.ends_with('*');
        let suffix = suffix.strip_suffix('*').unwrap_or(suffix);
        let prefix = prefix.trim_start_matches("./");
        let is_plain = |part: &str| !part.contains(['{', '}']) && !part.split('/').any(|segment| segment == "..");
        let names_the_artifact = (keeps_extension || is_open) && prefix.is_empty() && suffix.is_empty()
            || (is_open && !keeps_extension && suffix == ".");
        (is_plain(prefix) && is_plain(suffix) && !names_the_artifact).then(|| Template {
            prefix: (!prefix.is_empty()).then(|| (folder.to_owned(), prefix.to_owned())),
            keeps_extension,
            suffix: suffix.to_owned(),
            is_open,
        })
    }

    /// If it is open, how the files' paths begin.
    pub fn signature_of(&self, artifact: &BStr) -> BString {
        let name = paths::split(artifact).1;
        let extension =
            name.rfind_byte(b'.').filter(|dot| *dot > 0 && !self.keeps_extension).map_or(0, |dot| name.len() - dot);
        let beside = paths::with_suffix(&artifact[..artifact.len() - extension], &self.suffix);
        let Some((folder, prefix)) = &self.prefix else { return beside };
        let within = beside.strip_prefix(paths::join(folder.as_ref(), "").as_slice()).unwrap_or(&beside);
        paths::join(folder.as_ref(), [prefix.as_bytes(), within].concat())
    }

    /// The artifact that a signature file would belong to. `{stem}` has lost the extension, so it gives none.
    pub fn artifact_of(&self, signature: &BStr) -> Option<BString> {
        let end = if self.is_open { signature.rfind(&self.suffix)? + self.suffix.len() } else { signature.len() };
        let (signature, rest) = signature.split_at(end);
        if rest.contains(&b'/') {
            return None;
        }
        let path = signature.strip_suffix(self.suffix.as_bytes()).filter(|_| self.keeps_extension)?;
        let artifact = match &self.prefix {
            None => path.into(),
            Some((folder, prefix)) => {
                paths::join(folder.as_ref(), path.strip_prefix(paths::join(folder.as_ref(), prefix).as_slice())?)
            }
        };
        (!paths::split(artifact.as_ref()).1.is_empty()).then_some(artifact)
    }

    /// The folder whose signatures lie in `folder`, where they are kept apart from their artifacts.
    pub fn artifact_folder_of(&self, folder: &BStr) -> Option<BString> {
        let (base, prefix) = self.prefix.as_ref()?;
        let start = paths::join(base.as_ref(), prefix);
        let folder = paths::join(folder, "");
        match folder.strip_prefix(start.as_slice()) {
            Some(rest) => paths::resolve(base.as_ref(), rest),
            None => start.starts_with(&folder).then(BString::default),
        }
    }
}

impl Serialize for Template {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let prefix =
            self.prefix.as_ref().map(|(folder, prefix)| paths::join(folder.as_ref(), prefix)).unwrap_or_default();
        let placeholder = if self.keeps_extension { "{path}" } else { "{stem}" };
        serializer.collect_str(&format_args!(
            "{prefix}{placeholder}{}{}",
            self.suffix,
            if self.is_open { "*" } else { "" }
        ))
    }
}
