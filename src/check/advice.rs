//! Suggested commands, fitted to the signer's tool and to the policy's place.

use bstr::{BStr, ByteSlice};

use crate::artifact::{Rule, RuleContext, Verdict};
use crate::finding::Finding;
use crate::policy::{FILE_NAME, FROM_FLAGS};
use crate::support::message::message;
use crate::support::paths;

const SIGN: &str = "sigpolicy sign";

/// Offers the tool that holds the rule's keys: in place of `sign` if that cannot use them, or else beside it.
pub fn name_the_signers_tool(context: &RuleContext, verdict: &mut Verdict) {
    let (rule, path) = (context.rule, verdict.path.as_ref());
    for finding in verdict.findings.iter_mut().filter(|finding| finding.help.has_code(SIGN)) {
        if let Some(tool) = context.keyring.own_tool() {
            let tool = context.format.profile.gpg_command.filter(|_| tool.starts_with("gpg")).unwrap_or(tool);
            finding.help.replace_code(SIGN, &signing_command(tool, rule, path));
        } else if let Some(tool) = context.keyring.spelling_tool().filter(|_| rule.format.profile.signs_raw_bytes) {
            finding.help =
                message!("{}; the key's own tool signs with `{}`", finding.help, signing_command(tool, rule, path));
        }
    }
}

/// `tool`, told where the rule looks for the signature.
fn signing_command(tool: &str, rule: &Rule, artifact: &BStr) -> String {
    let is_open = rule.has_open_template();
    let signature = rule.signature_file(artifact).filter(|_| !is_open);
    let tool = match signature
        .as_ref()
        .map(|file| (file.strip_prefix(artifact.as_bytes()), paths::shell_word(file.as_ref())))
    {
        Some((_, file)) if tool.contains("SIGNATURE") => tool.replace("SIGNATURE", &file),
        Some((Some(b".asc"), _)) if tool.starts_with("gpg") => format!("{tool} --armor"),
        Some((suffix, file)) if tool.starts_with("gpg") && suffix != Some(b".sig") => format!("{tool} --output {file}"),
        _ => tool.to_owned(),
    };
    format!("{tool} {}", paths::shell_word(artifact))
}

/// Suggested commands count from the root, where another policy or none would be found.
pub fn name_the_policy(policy: &BStr, findings: &mut [Finding]) {
    if policy == FILE_NAME || policy == FROM_FLAGS {
        return;
    }
    let flag = format!(" --policy {}", paths::shell_word(policy));
    for finding in findings {
        for command in ["sigpolicy fix ", "sigpolicy sign ", "sigpolicy canon ", "sigpolicy check "] {
            finding.help.extend_code(command, &flag);
        }
    }
}
