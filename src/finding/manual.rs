//! The manual's page of findings, which `explain` and SARIF quote.

const FINDINGS: &str = include_str!("../../docs/reference/findings.md");

/// Each code or cause, with the text under its heading.
pub fn entries() -> impl Iterator<Item = (&'static str, &'static str)> {
    FINDINGS.split("\n### ").skip(1).filter_map(|section| {
        let (name, text) = section.split_once('\n')?;
        Some((name.trim(), text.split("\n## ").next()?.trim()))
    })
}

pub fn entry(name: &str) -> Option<&'static str> {
    entries().find(|(heading, _)| *heading == name).map(|(_, text)| text)
}
