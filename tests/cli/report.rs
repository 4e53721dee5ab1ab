//! Every format of report says the same, and repository text stays text in each.

use crate::support::*;

fn mixed() -> Sandbox {
    let repo = Sandbox::with_job();
    repo.append("sigpolicy.toml", "mode = \"soft\"\n");
    repo.write_json("jobs/b.json", &job("unsigned"));
    repo.write("jobs/c, d.json", pretty(&signed_job(2, "c")).trim_end());
    repo
}

#[test]
fn the_json_report_has_the_promised_shape() {
    let mut report = mixed().check("").json();
    let findings = report.as_object_mut().unwrap().remove("findings").unwrap();
    let artifact = |path: &str, status: &str| json!({"path": path, "rule": "main", "status": status});
    let mut verified = artifact("jobs/a.json", "verified");
    verified["key"] = json!("main");
    let summary = json!({"artifacts": 3, "verified": 1, "errors": 2, "warnings": 1});
    assert_eq!(
        report,
        json!({"version": 1, "summary": summary, "notes": [],
            "artifacts": [verified, artifact("jobs/b.json", "unsigned"), artifact("jobs/c, d.json", "failed")]})
    );
    let last = json!({"code": "final-newline", "severity": "error", "path": "jobs/c, d.json", "rule": "main",
        "line": 17, "column": 2,
        "message": "the file does not end in a newline", "help": "run `sigpolicy fix 'jobs/c, d.json'`",
            "fixable": true});
    assert_eq!(findings[2], last);
}

#[test]
fn every_format_has_the_same_findings_and_status() {
    let repo = mixed();
    let expected = [
        ("warning", "missing-signature", "jobs/b.json", 1, 1),
        ("error", "untrusted-key", "jobs/c, d.json", 14, 17),
        ("error", "final-newline", "jobs/c, d.json", 17, 2),
    ];
    let [human, github, sarif] = ["human", "github", "sarif"]
        .map(|format| repo.run(&format!("check --format {format} --sarif-file ../report.sarif")).exits(2));
    assert_eq!(repo.read("../report.sarif"), sarif.stdout);
    let sarif = sarif.json()["runs"][0].clone();
    assert_eq!(
        [
            sarif["results"].as_array().unwrap().len(),
            github.stdout.matches("title=").count(),
            human.stdout.matches("-->").count()
        ],
        [3; 3]
    );
    for (index, (level, code, path, line, column)) in expected.into_iter().enumerate() {
        assert!(
            human.stdout.contains(&format!("{level}[{code}]"))
                && human.stdout.contains(&format!("--> {path}:{line}:{column}\n"))
        );
        assert!(
            github.stdout.contains(&format!(
                "::{level} file={},line={line},col={column},title={code}::",
                path.replace(',', "%2C")
            ))
        );
        let result = &sarif["results"][index];
        // The excerpt's carets are as wide as what the finding is about, unless that is absent.
        let block = human.stdout.split("\n\n").nth(index).unwrap();
        let end_column = column + if code == "final-newline" { 0 } else { block.matches('^').count() };
        let place = json!({"artifactLocation": {"uri": path.replace(", ", "%2C%20")},
            "region": {"startLine": line, "startColumn": column, "endLine": line, "endColumn": end_column}});
        assert_eq!(
            [&result["level"], &result["ruleId"], &result["locations"][0]["physicalLocation"]],
            [&json!(level), &json!(code), &place]
        );
        assert_eq!(sarif["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize]["id"], code);
    }
    let severity = |id: &str| {
        let rule = sarif["tool"]["driver"]["rules"].as_array().unwrap().iter().find(|rule| rule["id"] == id).unwrap();
        rule["properties"]["security-severity"].clone()
    };
    assert_eq!([severity("bad-signature"), severity("not-canonical")], ["8.0", "1.0"]);
    assert!(human.stdout.ends_with("\nworking tree: 3 artifacts, 1 verified, 1 unsigned, 2 errors, 1 warning\n"));
}

#[test]
fn the_status_is_the_first_of_1_2_3_5_6_4() {
    let repo = Sandbox::with_job();
    repo.append("jobs/a.json", "\n");
    repo.check("--base HEAD").exits(4);
    repo.append(
        "sigpolicy.toml",
        &format!("optional = true\n{}", rule("site", "provenance", "m*.json", "optional = true")),
    );
    repo.check("--base HEAD").exits(6);
    repo.write_json("jobs/b.json", &job("unsigned"));
    repo.check("--base HEAD").exits(5);
    repo.write_with_signature("m.json", &manifest(&[("absent", b"")]), 1);
    repo.check("--base HEAD").exits(3);
    repo.write_json("jobs/c.json", &signed_job(2, "c"));
    repo.check("--base HEAD").exits(2);
    repo.write("jobs/d.json", "{");
    assert_eq!(repo.check("--base HEAD").exits(1).findings().len(), 6);
}

#[test]
fn the_report_does_not_depend_on_the_number_of_cores() {
    let mut repo = Sandbox::with_job();
    (0..200u8).for_each(|number| repo.write_json(format!("jobs/{number}.json"), &signed_job(1 + number % 3, "a")));
    let reports = ["1", "7"].map(|threads| {
        repo.set("RAYON_NUM_THREADS", threads);
        repo.check("").exits(2).stdout
    });
    assert_eq!(reports[0], reports[1]);
}

#[test]
fn colour_is_for_terminals_and_no_color_wins() {
    let mut repo = mixed();
    assert_eq!(repo.run("check").never_says("\x1B").stderr, "");
    repo.set("CLICOLOR_FORCE", "1");
    repo.run("check").says("\x1B[");
    repo.set("NO_COLOR", "1");
    repo.run("check").never_says("\x1B");
}

#[test]
fn a_long_line_is_clipped_around_the_finding() {
    let repo = Sandbox::with_rule("json", "a.json", "");
    repo.write("a.json", format!("[\"{0}\", oops, \"{0}\"]", "語".repeat(9000)));
    let report = repo.run("check").exits(1).says("a.json:1:9006").stdout;
    let (excerpt, carets) = (report.lines().nth(3).unwrap(), report.lines().nth(4).unwrap());
    assert!(
        excerpt.starts_with(" 1 | ...語") && excerpt.ends_with("語...") && excerpt.chars().count() < 200,
        "{excerpt}"
    );
    assert_eq!(carets.find('^'), Some(unicode_width::UnicodeWidthStr::width(excerpt.split("oops").next().unwrap())));
}

#[cfg(unix)]
#[test]
fn names_and_content_form_no_command_and_move_no_cursor() {
    let repo = Sandbox::with_rule("json", "*.json", "");
    let hostile = "\n::add-mask::x\r ##[error]y\x1B[2J\u{202E}\u{85}%0A";
    let (name, quoted) = (format!("{hostile}.json"), json!(hostile));
    repo.write(&name, format!("{{{quoted}: 1, {quoted}: 2}}"));
    repo.write("::stop-commands::z.json", "{\"##[group]\u{202E}\":\n\n1}");
    for words in [
        "check",
        "check --format github",
        "check --format json",
        "check --format sarif",
        "fix --diff",
        "fix",
        "canon ::x::",
        "check --rev ##[x]",
        "::x::",
    ] {
        let text = repo.run(words).all();
        let is_foreign_command = |line: &str| {
            line.trim_start().starts_with("::") && !(words.ends_with("github") && line.starts_with("::error file="))
        };
        assert!(
            !text.contains("##[")
                && !text.contains(['\r', '\x1B', '\u{202E}', '\u{85}'])
                && !text.lines().any(is_foreign_command),
            "{words}:\n{text}"
        );
    }
    assert_eq!(repo.check("").findings()[0]["path"], name);
    repo.run("check --format github").says("%250A");
}

#[test]
fn a_private_key_under_a_rule_is_not_quoted() {
    let repo = Sandbox::with_rule("json", "*.json", "");
    repo.write("jwk.json", json!({"kty": "OKP", "d": "c2VjcmV0"}).to_string());
    repo.write("seed.json", "a7".repeat(32));
    ["check", "check --format json", "fix --diff"]
        .iter()
        .for_each(|words| drop(repo.run(words).exits(1).never_says("c2VjcmV0").never_says("a7a7")));
}

#[cfg(unix)]
#[test]
fn a_closed_pipe_changes_no_status() {
    let repo = mixed();
    for (words, status) in
        [("check", 2), ("check --format json", 2), ("canon jobs/a.json", 0), ("completions zsh", 0), ("--help", 0)]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(Run::of(repo.command(BINARY).args(words.split(' ')).stdout(writer)).exits(status).stderr, "");
    }
}

#[test]
fn every_code_and_cause_is_explained() {
    let repo = Sandbox::with_job();
    let rules = repo.run("check --format sarif").json()["runs"][0]["tool"]["driver"]["rules"].clone();
    for rule in rules.as_array().unwrap() {
        repo.run(&format!("explain {}", rule["id"].as_str().unwrap()))
            .exits(0)
            .says(rule["help"]["text"].as_str().unwrap());
        assert!(
            rule["shortDescription"]["text"].as_str().unwrap().ends_with('.')
                && rule["fullDescription"]["text"].is_string()
        );
    }
    let causes = "included:/id blanked:/id wrapper kept-empty dropped-empty-strings kept-zero-rate unsorted \
        sort-order html-escapes ascii-escapes number-spelling spaced indented raw-file canonical-form \
        with-newline without-newline with-crlf with-lf with-bom without-bom prehashed edited";
    let later = "slash-escapes dotnet-escapes gson-escapes locale-order natural-order integer-order shallow-order \
        top-names-only empty-as-array normalized nulled:/id base64-text ed25519ph bare-payload base64-payload \
        other-file other-key";
    causes.split(' ').for_each(|cause| drop(repo.run(&format!("explain {cause}")).exits(0).says("\n\nThe sign")));
    later.split(' ').for_each(|cause| drop(repo.run(&format!("explain {cause}")).exits(0).says("\n\n")));
    let all = rules.as_array().unwrap().len() + causes.split(' ').count() + later.split(' ').count();
    assert_eq!(repo.run("explain").stdout.lines().count(), all);
    repo.run("explain bad-signatur").refuses("did you mean `bad-signature`?");
}

#[test]
fn the_gitlab_report_has_a_fingerprint_for_each_finding_that_outlasts_its_line() {
    let repo = Sandbox::with_rule("json", "a.json", "");
    let report = |text: &str| {
        repo.write("a.json", text);
        repo.run("check --format gitlab").exits(4).json()
    };
    let (first, moved) = (report("[\r\n  1\n]\n"), report("[\n  1\r\n]\n"));
    assert_eq!((&first[0]["check_name"], &first[0]["severity"]), (&json!("line-endings"), &json!("blocker")));
    assert_eq!(moved[0]["location"], json!({"path": "a.json", "lines": {"begin": 2}}));
    assert_eq!(first[0]["fingerprint"], moved[0]["fingerprint"]);
    repo.write("a.json", "[]\n");
    assert_eq!(repo.run("check --format gitlab").exits(0).json(), json!([]));
}

#[test]
fn the_json_report_has_the_notes() {
    let repo = Sandbox::new();
    repo.commit();
    let notes = repo.and_job().check("--base HEAD~").exits(0).json()["notes"].clone();
    assert!(notes[0].as_str().unwrap().contains("first adoption"), "{notes}");
}
