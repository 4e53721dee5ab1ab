//! Suggested commands, fitted to the signer's tool and to the policy's place.

use bstr::{BStr, ByteSlice};

use crate::artifact::{Rule, RuleContext, Verdict};
use crate::finding::Finding;
use crate::policy::{FILE_NAME, FROM_FLAGS};
use crate::support::command::Action;
use crate::support::message::{Part, message};
use crate::support::paths;

fn suggests_signing(part: &Part) -> bool {
    matches!(part, Part::Command(command) if command.action == Action::Sign)
}

/// Offers the tool that holds the rule's keys: in place of `sign` if that cannot use them, or else beside it.
pub fn name_the_signers_tool(context: &RuleContext, verdict: &mut Verdict) {
    let (rule, path) = (context.rule, verdict.path.as_ref());
    let profile = &rule.format.profile;
    for finding in verdict.findings.iter_mut().filter(|finding| finding.help.parts().iter().any(suggests_signing)) {
        if let Some(tool) = context.keyring.own_tool() {
            let tool = profile.gpg_command.filter(|_| tool.starts_with("gpg")).unwrap_or(tool);
            for part in finding.help.parts_mut().iter_mut().filter(|part| suggests_signing(part)) {
                *part = Part::Code(signing_command(tool, rule, path));
            }
        } else if let Some(tool) = context.keyring.spelling_tool().filter(|_| profile.signs_raw_bytes) {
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
    for part in findings.iter_mut().flat_map(|finding| finding.help.parts_mut()) {
        if let Part::Command(command) = part {
            command.name_the_policy(policy);
        }
    }
}
