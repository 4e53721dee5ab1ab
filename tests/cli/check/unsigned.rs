//! `--allow-unsigned`

use crate::support::*;

fn with_list() -> Sandbox {
    let options = "sequence = \"/serial\"\n[[rule.lists]]\ndigest = \"/files/*\"\ncovers = [\"lib/*\"]";
    let repo = Sandbox::with_rule("detached", "index.json", options);
    repo.write("lib/a", "a");
    repo.run("refresh").exits(0);
    repo.sign("index.json", 1).exits(0);
    repo.commit();
    repo.git("checkout -q -b change");
    repo.write("lib/b", "b");
    repo.run("refresh").exits(0);
    repo
}

#[test]
fn a_contribution_that_lacks_only_its_signature_passes_with_a_warning() {
    let repo = with_list();
    repo.check("--base main").exits(2);
    let run = repo.check("--allow-unsigned").gives(0, &["bad-signature index.json"]).says("outside the gate's promise");
    assert_eq!(run.json()["artifacts"][0]["status"], "unsigned");
    repo.commit();
    repo.check("--allow-unsigned").gives(2, &["bad-signature index.json"]);

    repo.git("checkout -q main");
    repo.write("README", "the base moves on");
    repo.commit();
    repo.check("--rev change --base main --allow-unsigned").gives(0, &["bad-signature index.json"]);
    repo.check("--rev change --default-branch main --allow-unsigned").gives(0, &["bad-signature index.json"]);
}

#[test]
fn everything_else_is_judged_in_full() {
    type Fault = (fn(&Sandbox), &'static str);
    let faults: [Fault; 5] = [
        (|repo| repo.write("lib/a", "forged"), "digest-mismatch"),
        (|repo| repo.write("lib/c", "forged"), "unlisted-file"),
        (|repo| repo.replace("index.json", "\"serial\": 2", "\"serial\": 1"), "rolled-back"),
        (|repo| repo.replace("sigpolicy.toml", "sequence =", "# sequence ="), "policy-weakened"),
        (|repo| repo.write("index.json.sig", ssh_signature(9, "file", &repo.bytes("index.json"))), "untrusted-key"),
    ];
    for (commit_fault, code) in faults {
        let repo = with_list();
        commit_fault(&repo);
        let findings = repo.check("--base main --allow-unsigned").findings();
        assert!(findings.iter().any(|finding| finding["code"] == code && finding["severity"] == "error"), "{code}");
    }
}

#[test]
fn a_half_signed_file_and_a_stale_digest_of_a_signature_pass() {
    let repo = Sandbox::with_rule("detached", "a", "signature = \"{path}.sig.*\"\nthreshold = 2");
    repo.write("a", "a");
    repo.sign("a", 1).exits(0);
    repo.check("--allow-unsigned").gives(0, &["too-few-signatures a"]);

    let repo = Sandbox::with_rule("veribiota", "checks.json", "");
    repo.write_json("checks.json", &checks(&format!("sha256:{}", sha256("one"))));
    repo.sign("checks.json", 1).exits(0);
    repo.commit();
    repo.replace("checks.json", &sha256("one"), &sha256("two"));
    repo.check("--allow-unsigned").gives(0, &["digest-mismatch checks.json"]);
}

#[test]
fn a_row_of_a_ledger_is_never_excused() {
    let repo = Sandbox::with_rule("cortex", "*.jsonl", "");
    repo.write("events.jsonl", Ledger::new("events", 2).text());
    repo.commit();
    repo.write("events.jsonl", Ledger::new("events", 2).row(9).text());
    repo.check("--allow-unsigned").exits(2);
}
