//! Sparkle and Tauri, under the policies of the manual.

use crate::support::*;

const APPCAST: &str = "docs/appcast.xml";

fn from_the_manual(name: &str) -> Sandbox {
    let (repo, page) = (Sandbox::new(), std::fs::read_to_string(project_file("docs/reference/packages.md")).unwrap());
    let mut policies = page.split("```toml\n").filter_map(|rest| rest.split("```").next());
    repo.write("sigpolicy.toml", policies.find(|policy| policy.contains(&format!("name = \"{name}\""))).unwrap());
    repo
}

fn enclosure(url: &str, content: &str) -> String {
    format!("<enclosure url='{url}' length='{}' s:edSignature='{}'/>\n", content.len(), base64(signature(1, content)))
}

fn write_appcast(repo: &Sandbox, enclosures: &str) {
    let namespace = "http://www.andymatuschak.org/xml-namespaces/sparkle";
    repo.write(APPCAST, format!("<rss xmlns:s='{namespace}'><channel><item>\n{enclosures}</item></channel></rss>"));
}

fn sparkle() -> Sandbox {
    let repo = from_the_manual("sparkle");
    repo.write(
        "App/Info.plist",
        format!("<plist><dict><key>SUPublicEDKey</key><string>{}</string></dict></plist>", public(1)),
    );
    repo.write("docs/a 1.zip", "genuine");
    write_appcast(&repo, &enclosure("https://example.org/a%201.zip?raw=true", "genuine"));
    repo.commit();
    repo.check("").verifies(1);
    repo
}

#[test]
fn each_entry_in_the_tree_needs_its_signature_and_length() {
    let repo = sparkle();
    let sound = enclosure("https://example.org/a%201.zip", "genuine");
    let cases = [
        (
            format!("{sound}<s:deltas>{}</s:deltas>", enclosure("https://example.org/a 1.zip", "forgery")),
            2,
            "bad-signature",
        ),
        (format!("{sound}<enclosure url='a%201.zip'/>"), 5, "missing-signature"),
        (sound.replace("s:edSignature", "xmlns:o='other' o:edSignature"), 5, "missing-signature"),
        (sound.replace("length='7'", "length='8'"), 3, "digest-mismatch"),
        (sound.replace("a%201", "b"), 3, "missing-file"),
    ];
    for (enclosures, status, code) in cases {
        write_appcast(&repo, &enclosures);
        repo.check("").gives(status, &[&format!("{code} {APPCAST}")]);
    }
}

#[test]
fn a_feed_with_no_file_here_is_not_verified() {
    let repo = sparkle();
    repo.append("sigpolicy.toml", "absent = \"skip\"\n");
    repo.remove("docs/a 1.zip");
    repo.check("").verifies(0).says("none is in the tree");
}

#[test]
fn no_edit_of_a_feed_frees_a_file_that_stays() {
    let repo = sparkle();
    repo.write("docs/old.zip", "signed once");
    write_appcast(&repo, &enclosure("https://example.org/old.zip", "signed once"));
    repo.check("--base HEAD").gives(6, &["no-longer-vouched docs/a 1.zip"]);
    repo.remove("docs/a 1.zip");
    repo.check("--base HEAD").verifies(1);
}

#[test]
fn xml_that_declares_anything_or_nests_without_end_is_refused() {
    let repo = sparkle();
    let sound = repo.read(APPCAST);
    let cases = [
        (format!("<!DOCTYPE rss [<!ENTITY a 'b'>]>{sound}"), "invalid-artifact"),
        (format!("{sound}<rss/>"), "invalid-artifact"),
        (sound.replace("</rss>", ""), "invalid-artifact"),
        ("<rss>".repeat(1000), "too-large"),
    ];
    for (text, code) in cases {
        repo.write(APPCAST, text);
        repo.check("").gives(1, &[&format!("{code} {APPCAST}")]);
    }
}

#[test]
fn a_tauri_feed_guards_the_file_of_each_platform() {
    let repo = from_the_manual("tauri");
    repo.write_json(
        "src-tauri/tauri.conf.json",
        &json!({"plugins": {"updater": {"pubkey": base64(minisign_public(1))}}}),
    );
    let platform = |url: &str| json!({"url": url, "signature": base64(minisign_signature(1, true, b"genuine"))});
    let platforms =
        json!({"linux": platform("https://example.org/updates/a"), "windows": platform("https://example.com/b")});
    repo.write_json("updates/latest.json", &json!({"platforms": platforms}));
    repo.write("updates/a", "genuine");
    repo.check("").verifies(1);
    repo.write("updates/a", "forgery");
    repo.check("updates/a").gives(2, &["bad-signature updates/latest.json"]).says("updates/a");
}
