//! `cargo bench [-- NAME...]`: builds its own repositories, and times sigpolicy beside the alternatives.
//! It needs git, Node.js, minisign, gpg, xz and GNU time.

mod fixtures;
mod measure;

use std::io::Read;
use std::path::Path;

use rayon::prelude::*;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use fixtures::Signed;
use measure::{Contender, compare, contender, peak_memory};

type Benchmark = (&'static str, fn(&Path));

const BENCHMARKS: [Benchmark; 12] = [
    ("jobs", jobs),
    ("scale", scale),
    ("staged", staged),
    ("ledger", ledger),
    ("manifest", manifest),
    ("lists", lists),
    ("apt", apt),
    ("openpgp", openpgp),
    ("openssl", openssl),
    ("diagnosis", diagnosis),
    ("init", init),
    ("large", large),
];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("{} cores", rayon::current_num_threads());
    for (_, benchmark) in
        BENCHMARKS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
    {
        // To profile on a benchmark's repositories, set KEEP=1.
        let scratch = tempfile::Builder::new()
            .prefix("sigpolicy-bench-")
            .disable_cleanup(std::env::var_os("KEEP").is_some())
            .tempdir();
        benchmark(scratch.expect("a scratch folder").path());
    }
}

fn floor(signed: &[Signed]) -> Contender<'_> {
    let key = fixtures::key().verifying_key();
    let verify_all =
        move || assert!(signed.par_iter().all(|(message, signature)| key.verify_strict(message, signature).is_ok()));
    ("floor: verify_strict on all cores", Box::new(verify_all))
}

fn three_trees(root: &Path) -> [Contender<'_>; 3] {
    [
        contender("sigpolicy, working tree", root, &["sigpolicy", "check"], 0),
        contender("sigpolicy, index", root, &["sigpolicy", "check", "--staged"], 0),
        contender("sigpolicy, packed commit", root, &["sigpolicy", "check", "--rev", "HEAD"], 0),
    ]
}

fn job_repository(scratch: &Path, name: &str, count: usize) -> (std::path::PathBuf, Vec<Signed>) {
    let root = fixtures::repository(scratch, name, "jobs/**/*.json", "jobspec");
    let signed = fixtures::job_specs(&root, count, |_| {});
    fixtures::commit_and_pack(&root);
    (root, signed)
}

fn jobs(scratch: &Path) {
    let (root, signed) = job_repository(scratch, "jobs", 10_000);
    let (script, key) = (concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/check.mjs"), fixtures::public_key());
    let node = contender("Node.js script", &root, &["node", script, "jobs", &key], 0);
    let contenders: Vec<Contender> = [floor(&signed)].into_iter().chain(three_trees(&root)).chain([node]).collect();
    compare("10,000 job specs", 11, &contenders);
    let each = format!(
        "for file in ../minisign/*.json; do minisign -Vq -P {} -m $file || exit; done",
        fixtures::minisign_signatures(&root, 10_000)
    );
    compare(
        "10,000 job specs, signatures only",
        1,
        &[floor(&signed), contender("a loop over minisign -V", &root, &["sh", "-c", &each], 0)],
    );
}

fn scale(scratch: &Path) {
    let (small, large) = (job_repository(scratch, "small", 10_000).0, job_repository(scratch, "large", 100_000).0);
    for (few, many) in three_trees(&small).into_iter().zip(three_trees(&large)) {
        compare(few.0, 5, &[("10,000 job specs", few.1), ("100,000 job specs", many.1)]);
    }
    [&["check"][..], &["check", "--staged"], &["check", "--rev", "HEAD"]]
        .iter()
        .for_each(|arguments| peak_memory(&large, arguments));
    fixtures::job_specs(&large, 1, |job| job["id"] = json!("renamed"));
    measure::run(&large, &["git", "add", "jobs/000"], 0);
    let changed = contender("--staged --changed", &large, &["sigpolicy", "check", "--staged", "--changed"], 0);
    compare(
        "one changed job spec among 100,000",
        5,
        &[changed, contender("--staged", &large, &["sigpolicy", "check", "--staged"], 0)],
    );
}

fn staged(scratch: &Path) {
    let root = fixtures::repository(scratch, "staged", "jobs/**/*.json", "jobspec");
    fixtures::job_specs(&root, 20, |_| {});
    fixtures::unrelated_files(&root, 100_000 - 20);
    let policy = std::fs::read_to_string(root.join("sigpolicy.toml")).expect("the policy");
    fixtures::write(&root.join("anywhere.toml"), policy.replace("jobs/**", "**"));
    fixtures::commit_and_pack(&root);
    let contenders = [
        contender("git ls-files -s", &root, &["git", "ls-files", "-s"], 0),
        contender("sigpolicy, index", &root, &["sigpolicy", "check", "--staged"], 0),
        contender(
            "sigpolicy, index, paths = **/*.json",
            &root,
            &["sigpolicy", "check", "--staged", "--policy", "anywhere.toml"],
            0,
        ),
        contender("sigpolicy, working tree", &root, &["sigpolicy", "check"], 0),
    ];
    compare("20 job specs among 100,000 files", 21, &contenders);
}

fn ledger(scratch: &Path) {
    let root = fixtures::repository(scratch, "ledger", "events.jsonl", "cortex");
    let signed = fixtures::ledger(&root, 100_000);
    let size = root.join("events.jsonl").metadata().expect("the ledger").len();
    let title = format!("a ledger of 100,000 rows, {} MB", size / 1_000_000);
    compare(&title, 5, &[floor(&signed), contender("sigpolicy, working tree", &root, &["sigpolicy", "check"], 0)]);
    peak_memory(&root, &["check"]);
}

fn manifest(scratch: &Path) {
    let root = fixtures::repository(scratch, "manifest", "manifest.json", "provenance");
    let files = fixtures::manifest(&root, 100, 10_000_000);
    let hash = |path: &std::path::PathBuf| {
        let (mut file, mut hasher, mut buffer) =
            (std::fs::File::open(path).expect("the file"), Sha256::new(), vec![0; 128 * 1024]);
        while let length @ 1.. = file.read(&mut buffer).expect("its content") {
            hasher.update(&buffer[..length]);
        }
        std::hint::black_box(hasher.finalize());
    };
    let floor: Contender =
        ("floor: SHA-256 on all cores", Box::new(|| files.par_iter().with_max_len(1).for_each(hash)));
    compare(
        "a manifest that lists 1 GB in 100 files",
        7,
        &[floor, contender("sigpolicy, working tree", &root, &["sigpolicy", "check"], 0)],
    );
    peak_memory(&root, &["check"]);
}

fn lists(scratch: &Path) {
    let root = fixtures::checksums(scratch, "sums", 10_000, 20_000);
    let ours = |name, root| contender(name, root, &["sigpolicy", "check"], 0);
    let coreutils = contender("sha256sum -c", &root, &["sha256sum", "--quiet", "-c", "SHA256SUMS"], 0);
    compare("10,000 listed files of 20 KB", 11, &[ours("sigpolicy, working tree", &root), coreutils]);
    let (few, many) =
        (fixtures::checksums(scratch, "few", 10_000, 100), fixtures::checksums(scratch, "many", 100_000, 100));
    compare("a list of small files", 7, &[ours("10,000 entries", &few), ours("100,000 entries", &many)]);
}

fn apt(scratch: &Path) {
    let build = |name: &str, count: &str, size: &str| {
        measure::run(
            scratch,
            &["node", concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/apt.mjs"), name, count, size],
            0,
        );
        scratch.join(name)
    };
    let ours = |name, root| contender(name, root, &["sigpolicy", "check"], 0);
    let (few, many) = (build("few", "6000", "0"), build("many", "60000", "0"));
    compare("a Packages.xz whose files are absent", 7, &[ours("6,000 entries", &few), ours("60,000 entries", &many)]);
    peak_memory(&many, &["check"]);
    let root = build("present", "10000", "20000");
    let coreutils = contender("sha256sum -c", &root, &["sha256sum", "--quiet", "-c", "SHA256SUMS"], 0);
    compare("10,000 packages of 20 KB", 7, &[ours("sigpolicy, working tree", &root), coreutils]);
}

fn openpgp(scratch: &Path) {
    let root = scratch.join("openpgp");
    measure::run(scratch, &["bash", concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/openpgp.sh"), "openpgp"], 0);
    let each = "for file in files/*.txt; do gpgv -q --keyring ./keyring $file.sig $file 2>/dev/null || exit; done";
    let contenders = [
        contender("sigpolicy, working tree", &root, &["sigpolicy", "check"], 0),
        contender("a loop over gpgv", &root, &["sh", "-c", each], 0),
    ];
    compare("3,000 OpenPGP signatures under 40 certificates", 1, &contenders);
}

fn openssl(scratch: &Path) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/openssl.mjs");
    for algorithm in ["P-256", "P-384", "RSA-2048", "RSA-4096"] {
        let root = fixtures::repository(scratch, algorithm, "", "");
        measure::run(&root, &["node", script, "sign", algorithm], 0);
        let ours = contender("sigpolicy, working tree", &root, &["sigpolicy", "check"], 0);
        let node = contender("Node.js script", &root, &["node", script, "verify", algorithm], 0);
        compare(&format!("10,000 {algorithm} signatures"), 5, &[ours, node]);
    }
}

fn diagnosis(scratch: &Path) {
    let tamper = |job: &mut Value| job["metadata"]["priority"] = json!("<high> & café");
    let tampered = |name: &str, count: usize, has_history: bool| {
        let root = fixtures::repository(scratch, name, "jobs/**/*.json", "jobspec");
        if has_history {
            fixtures::job_specs(&root, count, |_| {});
            fixtures::commit_and_pack(&root);
        }
        fixtures::job_specs(&root, count, tamper);
        root
    };
    let (one, many, edited) =
        (tampered("one", 1, false), tampered("many", 5000, false), tampered("edited", 5000, true));
    let failing = |name, root| contender(name, root, &["sigpolicy", "check"], 2);
    compare(
        "diagnosis",
        3,
        &[
            failing("1 unexplained failure", &one),
            failing("5,000 unexplained failures", &many),
            failing("5,000 edited files", &edited),
        ],
    );
}

fn init(scratch: &Path) {
    let root = fixtures::unguarded(scratch);
    measure::run(&root, &["sigpolicy", "init"], 0);
    let report = measure::command(&root, &["sigpolicy", "check"]).stdout(std::process::Stdio::piped()).output();
    assert!(String::from_utf8_lossy(&report.expect("a report").stdout).contains("3000 verified"));
    let propose = || {
        measure::run(&root, &["sigpolicy", "init", "--policy", "again.toml"], 0);
        std::fs::remove_file(root.join("again.toml")).expect("the policy was written");
    };
    let contenders = [
        contender("check", &root, &["sigpolicy", "check"], 0),
        contender("status", &root, &["sigpolicy", "status"], 0),
        ("init", Box::new(propose)),
    ];
    compare("50,000 files, with 3,000 signatures by 40 keys", 5, &contenders);
    peak_memory(&root, &["init", "--policy", "again.toml"]);

    let root = fixtures::unverifiable(scratch);
    let propose = || {
        measure::run(&root, &["sigpolicy", "init"], 0);
        std::fs::remove_file(root.join("sigpolicy.toml")).expect("the policy was written");
    };
    compare("200 signatures that nothing verifies, and 1,000 candidate keys", 5, &[("init", Box::new(propose))]);

    let (root, _) = job_repository(scratch, "status", 10_000);
    let both = ["check", "status"].map(|command| contender(command, &root, &["sigpolicy", command], 0));
    compare("10,000 job specs", 5, &both);
}

/// Time must grow with size and no faster, so each input is timed at a tenth of its size too.
fn large(scratch: &Path) {
    let record = |number: usize| {
        json!({"id": number, "name": format!("item number {number}"), "tags": ["a", "b"],
        "weight": 0.25})
    };
    let shapes: [(&str, &dyn Fn(usize) -> Value); 3] = [
        ("a 60 MB document", &|tenths| json!({"items": (0..tenths * 41_000).map(record).collect::<Value>()})),
        ("an object with 500,000 names", &|tenths| {
            (0..tenths * 50_000).map(|number| (format!("name-{number}"), json!(number))).collect()
        }),
        ("a 5 MB line", &|tenths| json!({"text": "é\"x".repeat(tenths * 100_000)})),
    ];
    for (index, (title, shape)) in shapes.into_iter().enumerate() {
        let [tenth, whole] = [1, 10].map(|tenths| {
            let root = fixtures::repository(scratch, &format!("large-{index}-{tenths}"), "large.json", "embedded");
            fixtures::write(&root.join("large.json"), shape(tenths).to_string());
            measure::run(&root, &["sigpolicy", "sign", "large.json", "--key", "../key"], 0);
            root
        });
        compare(
            title,
            3,
            &[
                contender("a tenth of it", &tenth, &["sigpolicy", "check"], 0),
                contender("all of it", &whole, &["sigpolicy", "check"], 0),
            ],
        );
        peak_memory(&whole, &["check"]);
    }
}
