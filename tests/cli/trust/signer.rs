//! A rule's `signer`. Key 1 is the publisher `pear`, and key 2 is `plum`.

use crate::support::*;

const LIST: &str = "[[rule.lists]]\nlines = \"sums\"\ncovers = [\"plugins/**\"]";

fn registry(list: &str) -> Sandbox {
    let repo = Sandbox::new();
    let keys = "files = [\"keys/*.pub\"]\nrotations = [\"keys/*.json\"]";
    let options = format!("signer = \"keys/{{2}}.pub\"\n{list}");
    repo.write("sigpolicy.toml", policy_trusting(keys, "detached", "plugins/*/SUMS", &options));
    for (name, seed) in [("pear", 1), ("plum", 2)] {
        repo.write(format!("keys/{name}.pub"), public(seed));
        repo.write(format!("plugins/{name}/main.js"), name);
        publish(&repo, name, &format!("{}  main.js\n", sha256(name)), seed);
    }
    repo.commit();
    repo.check("").verifies(2);
    repo
}

fn publish(repo: &Sandbox, folder: &str, list: &str, seed: u8) {
    repo.write(format!("plugins/{folder}/SUMS"), list);
    repo.write(format!("plugins/{folder}/SUMS.sig"), base64(signature(seed, list)));
}

#[test]
fn a_key_counts_only_in_its_own_folder() {
    let repo = registry(LIST);
    for folder in ["plum", "unclaimed"] {
        repo.write(format!("plugins/{folder}/main.js"), "forged");
        publish(&repo, folder, &format!("{}  main.js\n", sha256("forged")), 1);
        let finding = format!("untrusted-key plugins/{folder}/SUMS");
        repo.check(&format!("plugins/{folder}")).gives(2, &[&finding]).says(&format!("keys/{folder}.pub"));
        repo.sign(&format!("plugins/{folder}"), 1).refuses("may not sign here");
    }
    repo.sign("plugins/plum", 2).exits(0);
    repo.check("plugins/plum").verifies(1);
}

#[test]
fn a_list_vouches_for_no_file_of_another_publisher() {
    let own = format!("{}  main.js\n", sha256("pear"));
    let repo = registry(LIST);
    repo.write("plugins/plum/extra.js", "forged");
    publish(&repo, "pear", &format!("{own}{}  ../plum/extra.js\n", sha256("forged")), 1);
    repo.check("").gives(2, &["untrusted-key plugins/pear/SUMS", "unlisted-file plugins/plum/extra.js"]);

    let repo = registry("[[rule.lists]]\nlines = \"sums\"");
    repo.git("rm -q plugins/plum/SUMS plugins/plum/SUMS.sig");
    repo.write("plugins/plum/main.js", "forged");
    publish(&repo, "pear", &format!("{own}{}  ../plum/main.js\n", sha256("forged")), 1);
    repo.check("--base HEAD").gives(2, &["untrusted-key plugins/pear/SUMS", "no-longer-vouched plugins/plum/main.js"]);
}

#[test]
fn nor_does_a_list_below_it() {
    let sums = "[[rule.lists]]\nlines = \"sums\"";
    let inner = "[[rule]]\nname = \"inner\"\npaths = [\"plugins/*/inner\"]\nformat = \"detached\"\nmode = \"unsigned\"\noptional = true";
    let repo = registry(&format!("{sums}\n{inner}\n{sums}"));
    repo.git("rm -q plugins/plum/SUMS plugins/plum/SUMS.sig");
    repo.write("plugins/plum/main.js", "forged");
    repo.write("plugins/pear/inner", format!("{}  ../plum/main.js\n", sha256("forged")));
    publish(
        &repo,
        "pear",
        &format!("{}  main.js\n{}  inner\n", sha256("pear"), sha256(repo.bytes("plugins/pear/inner"))),
        1,
    );
    repo.check("--base HEAD").gives(6, &["no-longer-vouched plugins/plum/main.js"]);
}

#[test]
fn a_successor_has_the_folder_of_its_predecessor() {
    let repo = registry(LIST);
    repo.write_json("keys/next.json", &envelope(1, 3));
    repo.sign("plugins/pear --replace", 3).exits(0);
    repo.check("--base HEAD").gives(0, &["key-rotated"]);
    repo.sign("plugins/plum/SUMS --replace", 3).refuses("may not sign here");
}

#[test]
fn a_trusted_key_in_another_key_file_is_a_loosening() {
    for file in ["keys/plum.pub", "keys/fig.pub"] {
        let repo = registry(LIST);
        repo.write(file, format!("{}\n{}\n", public(2), public(1)));
        repo.check("--base HEAD").exits(6).says("may now sign the files");
    }
}

#[test]
fn setting_it_is_tighter_and_changing_it_is_not() {
    let repo = registry(LIST);
    let with_signer = repo.read("sigpolicy.toml");
    repo.replace("sigpolicy.toml", "signer =", "# signer =");
    repo.check("--base HEAD").gives(6, &["policy-weakened sigpolicy.toml"]);
    repo.commit();
    repo.write("sigpolicy.toml", with_signer);
    repo.check("--base HEAD").verifies(2);
}

#[test]
fn a_signer_that_cannot_work_is_refused() {
    let cases = [
        ("files = [\"*.pub\"]", "detached", "{0}.pub", "names no key file"),
        ("files = [\"*.pub\"]", "detached", "{path}.pub", "names no key file"),
        ("env = \"KEY\"", "detached", "{1}.pub", "none of the rule's sets"),
        ("files = [\"*.pub\"]", "veribiota", "{1}.pub", "takes no `signer`"),
    ];
    for (keys, format, signer, problem) in cases {
        let repo = Sandbox::new();
        repo.write("sigpolicy.toml", policy_trusting(keys, format, "*", &format!("signer = \"{signer}\"")));
        repo.run("check").refuses(problem);
    }
}
