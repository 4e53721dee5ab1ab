//! `check --github` against a GitHub on loopback.

use crate::support::github::{Fault, GitHub, MOVED, TOKEN};
use crate::support::*;

struct Job {
    repo: Sandbox,
    github: GitHub,
    base: String,
    head: String,
}

impl Job {
    /// A pull request with its test merge checked out.
    fn pull_request(change: impl FnOnce(&Sandbox)) -> Job {
        Job::after_main_moved(change, |repo| repo.write("notes.txt", "main moved on"))
    }

    fn after_main_moved(change: impl FnOnce(&Sandbox), on_main: impl FnOnce(&Sandbox)) -> Job {
        let mut repo = Sandbox::with_job();
        let base = repo.git("rev-parse HEAD");
        repo.git("checkout -qb change");
        change(&repo);
        let head = repo.commit();
        repo.git("checkout -q main");
        on_main(&repo);
        repo.commit();
        repo.git("checkout -q --detach");
        repo.git("merge -q --no-ff change -m merge");
        let github = GitHub::start();
        repo.set("GITHUB_SHA", repo.git("rev-parse HEAD"));
        repo.set("GITHUB_API_URL", github.address() + "/api/v3");
        repo.set("GITHUB_TOKEN", TOKEN);
        repo.set("GITHUB_REPOSITORY", "example/site");
        for (name, file) in [
            ("GITHUB_EVENT_PATH", "../event.json"),
            ("GITHUB_OUTPUT", "../output"),
            ("GITHUB_STEP_SUMMARY", "../summary"),
        ] {
            repo.set(name, repo.root.join(file));
        }
        let mut job = Job { repo, github, base, head };
        job.event("pull_request");
        job
    }

    fn with_findings(count: usize) -> Job {
        Job::pull_request(|repo| {
            (0..count).for_each(|number| repo.write_json(format!("jobs/new-{number}.json"), &job("unsigned")))
        })
    }

    fn event(&mut self, name: &str) {
        self.repo.set("GITHUB_EVENT_NAME", name);
        let pull_request = json!({"number": 7, "head": {"sha": self.head}, "base": {"sha": self.base}});
        self.repo.write_json(
            "../event.json",
            &json!({"pull_request": pull_request, "merge_group": {"base_sha": self.base}}),
        );
    }

    fn check(&self, words: &str) -> Run {
        self.repo.run(&format!("check --github {words}")).never_says(TOKEN)
    }
}

fn trust_a_laptop(repo: &Sandbox) {
    repo.replace("sigpolicy.toml", "[\"main\"]", &format!("[\"main\", \"laptop\"]{}", key_set("laptop", 2, "")));
}

fn commands(run: &Run) -> usize {
    run.all().lines().filter(|line| line.starts_with("::")).count()
}

#[test]
fn a_clean_run_succeeds_on_the_head_and_creates_no_comment() {
    let job = Job::with_findings(0);
    assert_eq!(job.check("").exits(0).stderr, "");
    let run = job.github.run();
    assert_eq!(
        [&run["name"], &run["head_sha"], &run["status"], &run["conclusion"]],
        ["sigpolicy", &job.head, "completed", "success"]
    );
    assert!(job.github.own_comments().is_empty());
    assert_eq!(job.repo.read("../output"), "errors=0\nwarnings=0\nverified=1\nexit-code=0\n");
    assert!(job.repo.read("../summary").contains("sigpolicy passed"));
}

#[test]
fn a_finding_lands_on_its_line_and_the_comment_is_updated_in_place() {
    let job = Job::pull_request(|repo| repo.write_json("jobs/a.json", &tampered_job("a")));
    assert_eq!(commands(&job.check("").exits(2)), 0);
    let annotation = &job.github.annotations()[0];
    assert_eq!(
        (&annotation["path"], &annotation["start_line"], &annotation["annotation_level"]),
        (&json!("jobs/a.json"), &json!(10), &json!("failure"))
    );
    assert!(annotation["message"].as_str().unwrap().contains("sigpolicy sign jobs/a.json"));
    assert!(job.github.own_comments()[0].contains(&format!("**error** `bad-signature` at [`jobs/a.json:10`](https://github.com/example/site/blob/{}/jobs/a.json#L10): the file was edited", job.head)));
    assert_eq!(job.repo.read("../output"), "errors=1\nwarnings=0\nverified=0\nexit-code=2\n");
    job.repo.sign("jobs", 1).exits(0);
    job.check("").exits(0);
    assert!(matches!(job.github.own_comments().as_slice(), [only] if only.contains("sigpolicy passed")));
}

#[test]
fn the_manual_shows_the_real_comment() {
    let job = Job::pull_request(|repo| {
        trust_a_laptop(repo);
        repo.write_json("jobs/b.json", &crate::support::job("unsigned"));
    });
    job.check("").exits(5);
    let manual = std::fs::read_to_string(project_file("docs/reference/github.md")).unwrap();
    let comment = job.github.own_comments()[0].replace(&job.head, "HEAD");
    for line in comment.lines().skip(1).filter(|line| !line.is_empty()) {
        assert!(manual.contains(line), "docs/reference/github.md lacks:\n{line}");
    }
}

#[test]
fn hundreds_of_findings_are_all_annotated_within_the_limits() {
    let job = Job::with_findings(730);
    job.check("").exits(5);
    let paths: std::collections::HashSet<String> =
        job.github.annotations().iter().map(|annotation| annotation["path"].to_string()).collect();
    assert_eq!((job.github.annotations().len(), paths.len()), (730, 730));
    assert!(job.github.own_comments()[0].contains("more findings"));
    assert!(job.repo.read("../summary").contains("jobs/new-729.json"));
}

#[test]
fn our_comment_is_found_on_a_later_page_and_a_pasted_marker_is_not_ours() {
    let job = Job::with_findings(1);
    let pasted = |id: usize| {
        json!({"id": id, "body": "<!-- sigpolicy:sigpolicy -->\npasted",
        "user": if id == 1 { Value::Null } else { json!({"login": "someone", "type": "User"}) }})
    };
    job.github.state().comments.extend((1..=230).map(pasted));
    job.check("").exits(5);
    job.check("").exits(5);
    assert_eq!(job.github.own_comments().len(), 1);
    assert_eq!(job.github.state().comments[..230], (1..=230).map(pasted).collect::<Vec<_>>());
    job.check("--check-name other").exits(5);
    job.check("--check-name third --no-comment").exits(5);
    assert_eq!(job.github.own_comments().len(), 2);
}

#[test]
fn a_pull_request_is_guarded_against_the_merges_first_parent() {
    let job = Job::pull_request(trust_a_laptop);
    job.check("").exits(6);
    assert!(job.github.own_comments()[0].contains("Changes of trust"));
    job.check("--allow-policy-change").exits(0);
    assert!(job.github.own_comments()[0].contains("**warning** `policy-weakened`"));
    job.check("--base HEAD").exits(0);
    job.repo.git("checkout -q change");
    job.check("").exits(6);
    // The event's `base.sha` is older than the change that main has accepted since.
    Job::after_main_moved(|_| {}, trust_a_laptop).check("").exits(0);
}

#[test]
fn pull_request_target_must_judge_the_head() {
    let mut job = Job::pull_request(trust_a_laptop);
    job.event("pull_request_target");
    job.repo.git("checkout -q main");
    job.check("").exits(1).says(&format!("--rev {}", job.head));
    assert_eq!(job.github.run()["conclusion"], "failure");
    job.check("--rev main").exits(1);
    job.check(&format!("--rev {}", job.head)).exits(6);
    job.repo.git("checkout -q change");
    job.check("--rev HEAD").exits(6);
}

#[test]
fn the_queue_accepts_a_policy_change_and_a_push_is_not_guarded() {
    for (event, annotations) in [("merge_group", 1), ("push", 0)] {
        let mut job = Job::pull_request(trust_a_laptop);
        job.event(event);
        job.check("").exits(0);
        assert_eq!(job.github.run()["head_sha"], job.repo.git("rev-parse HEAD"));
        assert_eq!((job.github.annotations().len(), job.github.own_comments().len()), (annotations, 0));
    }
}

#[test]
fn an_unreadable_event_does_not_switch_the_guard_off() {
    let job = Job::pull_request(trust_a_laptop);
    job.repo.write("../event.json", "{");
    job.check("").exits(1).says("GITHUB_EVENT_PATH");
}

#[test]
fn an_annotation_takes_its_line_from_the_heads_file() {
    let on_main = |repo: &Sandbox| repo.replace("sigpolicy.toml", "version", "# one\n# two\nversion");
    let job = Job::after_main_moved(|repo| repo.append("sigpolicy.toml", "optional = true\n"), on_main);
    job.check("").exits(6).says("sigpolicy.toml:14:");
    assert_eq!(job.github.annotations()[0]["start_line"], 12);
}

#[test]
fn a_broken_policy_gives_a_failed_check_run() {
    let job = Job::pull_request(|repo| repo.append("sigpolicy.toml", "layuot = 1\n"));
    job.check("").refuses("layuot");
    assert_eq!(
        (&job.github.run()["conclusion"], &job.github.annotations()[0]["start_line"]),
        (&json!("failure"), &json!(12))
    );
    assert!(job.github.own_comments()[0].contains("could not judge"));
    assert!(job.repo.read("../output").contains("exit-code=1\n"));
}

#[test]
fn a_write_whose_answer_is_lost_is_not_repeated_and_one_that_failed_is() {
    for fault in [Fault::LostAnswer, Fault::Status(503), Fault::RetryAfter(0)] {
        let job = Job::with_findings(120);
        ["POST check-runs", "PATCH check-runs", "POST issues"]
            .into_iter()
            .for_each(|requests| job.github.fail(requests, fault, 1));
        assert_eq!(job.check("").exits(5).stderr, "");
        assert_eq!((job.github.annotations().len(), job.github.own_comments().len()), (120, 1));
    }
}

#[test]
fn without_the_api_the_findings_become_workflow_commands_and_the_verdict_stands() {
    let cases = [
        ("", Fault::Status(403), "read-only", 2),
        ("", Fault::ExhaustedForAnHour, "rate limit", 1),
        ("", Fault::Status(404), "404", 2),
        ("", Fault::Silence, "did not answer", 0),
    ];
    for (requests, fault, reason, answered) in cases {
        let job = Job::with_findings(2);
        job.github.fail(requests, fault, usize::MAX);
        let run = job.check(if answered == 0 { "--post-timeout 2" } else { "" }).exits(5).says(reason);
        assert_eq!(
            (commands(&run), run.stderr.lines().count(), job.github.state().requests.len()),
            (2, 1, answered),
            "{}",
            run.all()
        );
        assert!(job.repo.read("../output").contains("exit-code=5"));
    }
    let job = Job::with_findings(0);
    job.github.fail("", Fault::Status(500), usize::MAX);
    job.check("--post-timeout 8").exits(0).says("500");
}

#[test]
fn a_refused_check_run_does_not_cost_the_comment_nor_the_reverse() {
    let job = Job::with_findings(60);
    job.github.fail("POST check-runs", Fault::Status(403), 1);
    assert_eq!((commands(&job.check("").exits(5)), job.github.own_comments().len()), (60, 1));
    job.github.fail("GET issues", Fault::Status(403), 1);
    assert_eq!((commands(&job.check("").exits(5).says("the comment")), job.github.annotations().len()), (0, 60));
    job.github.fail("PATCH check-runs", Fault::Status(422), 1);
    assert_eq!(commands(&job.check("").exits(5)), 10, "only those that are not annotated");
}

#[test]
fn a_missing_or_bad_token_is_named_and_never_printed() {
    let mut job = Job::with_findings(1);
    for (token, reason) in [("", "is not set"), ("wrong-secret", "401"), ("wrong-secret\nmore", "characters")] {
        job.repo.set("GITHUB_TOKEN", token);
        let run = job.check("--format json").gives(5, &["missing-signature"]).says(reason).never_says("wrong-secret");
        assert!(run.stderr.starts_with("::error file=jobs/new-0.json,"));
    }
    assert_eq!(commands(&job.check("--format github")), 1);
}

#[test]
fn a_proxy_is_used_and_the_token_goes_in_the_clear_only_to_loopback() {
    let mut job = Job::with_findings(1);
    let unserved = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    job.repo.set("HTTP_PROXY", job.github.address());
    job.repo.set("GITHUB_API_URL", format!("http://{}/api/v3", unserved.local_addr().unwrap()));
    job.check("").exits(5);
    let requests = job.github.state().requests.len();
    assert_eq!(job.github.annotations().len(), 1);
    // This is the same server, under a spelling that does not count as loopback.
    job.repo.set("GITHUB_API_URL", job.github.address().replace("127.0.0.1", "[::ffff:127.0.0.1]") + "/api/v3");
    job.check("").exits(5).says("not an https address");
    assert_eq!(job.github.state().requests.len(), requests);
}

#[test]
fn without_the_flag_nothing_is_posted() {
    let job = Job::with_findings(1);
    job.repo.run("check").exits(5);
    assert!(job.github.state().requests.is_empty() && !job.repo.exists("../output"));
}

#[test]
fn writes_are_paced_and_errors_go_first_when_time_runs_out() {
    let job = Job::after_main_moved(
        |repo| {
            (0..300).for_each(|number| repo.write_json(format!("jobs/{number}.json"), &job("unsigned")));
            repo.write_json("jobs/z.json", &tampered_job("z"));
        },
        |repo| repo.append("sigpolicy.toml", "mode = \"soft\"\n"),
    );
    let run = job.check("--post-timeout 4").exits(2).says("ran out");
    let annotations = job.github.annotations();
    assert_eq!((&annotations[0]["path"], annotations.len() + commands(&run)), (&json!("jobs/z.json"), 301));
    let missing = format!("Not annotated: {} more findings", 301 - annotations.len());
    assert!(job.github.run()["output"]["summary"].as_str().unwrap().contains(&missing));
    assert!(job.github.state().writes.windows(2).all(|pair| (pair[1] - pair[0]).as_secs() >= 1));
}

#[test]
fn a_refusal_is_given_its_own_reason() {
    let cases = [
        (Fault::SecondaryLimit, "rate limit asks for a wait of 60 s"),
        (Fault::Status(422), "Validation Failed: CheckRun annotations invalid; no such path"),
        (Fault::MovedTo("/elsewhere/"), "leads away from"),
    ];
    for (fault, reason) in cases {
        let job = Job::with_findings(1);
        job.github.fail("", fault, usize::MAX);
        job.check("--post-timeout 20").exits(5).says(reason).never_says("read-only");
    }
}

#[test]
fn a_moved_repository_is_followed() {
    let job = Job::with_findings(60);
    job.github.fail("", Fault::MovedTo(MOVED), usize::MAX);
    assert_eq!(job.check("").exits(5).stderr, "");
    assert_eq!(
        (job.github.annotations().len(), job.github.own_comments().len(), job.github.state().writes.len()),
        (60, 1, 4)
    );
}

#[test]
fn repeats_are_grouped_and_folded() {
    let job = Job::with_findings(12);
    job.check("").exits(5);
    let comment = &job.github.own_comments()[0];
    assert_eq!((comment.matches("**Cure:**").count(), comment.matches("\n- [`jobs/new-").count()), (1, 11));
    assert!(comment.contains("<details><summary>The same in 11 more places</summary>"), "{comment}");
}

#[cfg(unix)]
#[test]
fn a_command_in_the_comment_can_be_pasted() {
    for name in ["@a #1 www.b.org `c` 'd'", "line\nbreak\u{202E} ##[x] \\"] {
        let job = Job::pull_request(|repo| repo.write_json(format!("jobs/{name}.json"), &job("unsigned")));
        job.check("").exits(5);
        let comment = job.github.own_comments().remove(0);
        let command = comment.split_once("```sh\n").unwrap().1.lines().next().unwrap();
        job.repo.write("../key", hex::encode([1; 32]));
        Run::of(job.repo.command("bash").args(["-c", &command.replace("FILE", "../key")])).exits(0);
        job.repo.check("").verifies(2);
    }
}

#[cfg(unix)]
#[test]
fn text_from_the_repository_stands_only_in_code() {
    let name = "jobs/<img src=x>|`@team`[a](b)\n# title.json";
    let job = Job::pull_request(|repo| repo.write_json(name, &job("unsigned")));
    job.check("").exits(5);
    for text in [job.github.own_comments()[0].split_once('\n').unwrap().1.to_owned(), job.repo.read("../summary")] {
        let outside: String = text.replace("```", "``").split("``").step_by(2).collect();
        assert!(["<", "@", "[a]", "# title"].iter().all(|markup| !outside.contains(markup)), "{text}");
    }
}

#[test]
fn a_long_run_of_backticks_gets_a_fence_that_github_takes_for_one() {
    let job = Job::pull_request(|repo| repo.write_json(format!("jobs/{} @a.json", "`".repeat(80)), &job("unsigned")));
    job.check("").exits(5);
    let comment = job.github.own_comments().remove(0);
    let heading = comment.lines().find(|line| line.starts_with("**error**")).unwrap();
    assert!(heading.contains(&"`".repeat(16)) && !heading.contains(&"`".repeat(17)), "{heading}");
}

#[test]
fn a_variable_that_a_change_names_is_not_shown() {
    let mut job = Job::pull_request(|repo| {
        repo.replace("sigpolicy.toml", "[\"main\"]", "[\"main\", \"x\"]\n[keys.x]\nenv = \"SECRET\"");
    });
    job.repo.set("SECRET", public(2));
    job.check("").exits(6).says("so it is not shown").never_says(&public(2));
    assert!(!job.github.own_comments()[0].contains(&public(2)));
}

#[test]
fn a_command_names_a_policy_that_the_root_would_not_find() {
    let repo = Sandbox::with_job();
    repo.write_json("site/jobs/b.json", &job("b"));
    repo.git("mv sigpolicy.toml site");
    repo.write("../key", hex::encode([1; 32]));
    let command = "sign site/jobs/b.json --key FILE --policy site/sigpolicy.toml";
    repo.run("-C site check").exits(5).says(command).never_says("count from the root");
    repo.at("site").run("check").exits(5).says(command).says("count from the root");
    repo.run(&command.replace("FILE", "../key")).exits(0);
    repo.run("-C site check").exits(0);
}

/// A merge that was made before `main` revoked the key of its new job, in a clone of that merge.
fn stale_merge_in_a_clone(depth: &str, fork: &str) -> Job {
    let mut job = Job::pull_request(|repo| repo.write_json("jobs/b.json", &signed_job(1, "b")));
    let origin = job.repo.at(".");
    origin.git("branch merge");
    origin.git("checkout -q main");
    origin.replace("sigpolicy.toml", "[\"main\"]", &format!("[\"main\"]{}", key_set("burnt", 1, "revoked = true")));
    origin.commit();
    let tip = origin.commit();
    origin.git("clone -q --bare . ../example/site");
    origin.git(&format!("clone -q {depth} --branch merge {} ../clone", origin.at("../example/site").url()));
    job.repo.root = origin.root.join("../clone");
    let head = json!({"sha": job.head, "repo": {"full_name": fork}});
    let event = json!({"pull_request": {"number": 7, "head": head, "base": {"ref": "main", "sha": tip}}});
    job.repo.write_json("../event.json", &event);
    job
}

#[test]
fn without_the_action_a_stale_merge_answers_to_the_base_branch_that_the_clone_has() {
    let shallow = stale_merge_in_a_clone("--depth 2", "someone/site");
    shallow.check("").exits(0).says("this clone lacks the base branch");
    shallow.repo.git("fetch -q --depth 1 origin +main:refs/remotes/origin/main");
    shallow.check("").exits(6).says("merge-first");
    shallow.repo.git("fetch -q --unshallow origin +main:refs/remotes/origin/main");
    shallow.check("").exits(2).says("revoked-key");
}

#[test]
fn a_fork_is_known_by_its_whole_name() {
    let job = stale_merge_in_a_clone("", "ample/site");
    job.repo.replace("../event.json", &job.repo.git("rev-parse origin/main"), &job.base);
    job.check("").exits(2).says("revoked-key");
}

#[test]
fn the_previous_head_is_not_taken_for_the_base() {
    let job = Job::pull_request(trust_a_laptop);
    let pull_request = json!({"number": 7, "head": {"sha": job.head}, "base": {"sha": job.base}});
    job.repo.write_json("../event.json", &json!({"before": job.head, "pull_request": pull_request}));
    job.check(&format!("--base {}", job.head)).exits(6).says("previous head");
}

#[test]
fn a_base_branch_that_may_be_stale_excuses_no_loosening() {
    let mut job = Job::pull_request(trust_a_laptop);
    let origin = job.repo.at(".");
    origin.git("branch merge");
    origin.git("checkout -q --orphan stale");
    origin.commit();
    origin.git(&format!("clone -q --depth 2 --branch merge {} ../clone", origin.url()));
    job.repo.root = origin.root.join("../clone");
    job.repo.git("fetch -q --depth 1 origin +stale:refs/remotes/origin/main");
    let pull_request = json!({"number": 7, "head": {"sha": job.head}, "base": {"ref": "main", "sha": job.base}});
    job.repo.write_json("../event.json", &json!({"pull_request": pull_request}));
    job.check("").exits(6).says("now trusts");
}
