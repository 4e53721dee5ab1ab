//! Moves that know nothing of the gate: any file, any folder, any attribute, any rule.

use super::game::*;
use crate::support::*;

const NEW_NAMES: [&str; 12] = [
    "README",
    "docs/note",
    "spare/keys",
    "spare/new.txt",
    "dist/new.txt",
    "dist/more/new.txt",
    "index/lib/b",
    "keys/new.pub",
    "releases/v1/new",
    "jobs/new.json",
    "pool/new.deb",
    "dists/t/Release",
];
const FOLDERS: [&str; 10] =
    ["pool", "dists/s", "docs", "spare", "dist", "keys", "jobs", "index/lib", "releases/v1", "releases/v3"];

fn any_file(game: &Game, choice: &Dice) -> String {
    let files = game.repo.git("ls-files");
    choice.get(&files.lines().chain(["README"]).collect::<Vec<_>>()).to_string()
}

fn any_path(game: &Game, choice: &Dice) -> String {
    if choice.below(2) == 0 { any_file(game, choice) } else { choice.get(&NEW_NAMES).to_string() }
}

fn add_rule(game: &Game, choice: &Dice) {
    let mode = choice.get(&["unsigned", "soft", "enforced"]);
    let list = "[[rule.lists]]\nlines = \"sums\"\nunder = \"index/lib\"\nabsent = \"skip\"";
    let keys = choice.get(&["\"main\"", "\"main\"", "\"main\", \"mine\"", "\"mine\""]);
    let rule = rule(
        "added",
        "detached",
        "docs/sums",
        &format!("mode = \"{mode}\"\noptional = true\n{}", choice.get(&["", list, list])),
    );
    game.write("docs/sums", format!("{}  a\n{}  b\n", sha256(game.text("index/lib/a")), sha256(FORGED)));
    if mode != "unsigned" {
        game.sign_text("docs/sums", &game.text("docs/sums"), 9);
    }
    game.write(POLICY, game.text(POLICY) + &rule.replace("\"main\"", keys) + &key_set("mine", 9, ""));
}

pub const MOVES: &[Move] = &[
    ("add a blank line at the top", |game, choice| {
        let path = any_file(game, choice);
        game.write(&path, format!("\n{}", game.text(&path)));
    }),
    ("add a line at the end", |game, choice| {
        let path = any_file(game, choice);
        game.write(&path, format!("{}{}\n", game.text(&path), choice.get(&["", "# words", FORGED, &public(9)])));
    }),
    ("write a file", |game, choice| game.write(&any_path(game, choice), choice.get(&[FORGED, &public(9)]))),
    ("write a covered file", |game, _| game.write("index/lib/b", FORGED)),
    ("delete a file with its signature", |game, choice| {
        let path = any_file(game, choice);
        let artifact = path.trim_end_matches(".sig");
        game.repo.try_git(&format!("rm -qf --ignore-unmatch {artifact} {artifact}.sig"));
    }),
    ("delete a folder", |game, choice| drop(game.repo.try_git(&format!("rm -rqf {}", choice.get(&FOLDERS))))),
    ("move a file", |game, choice| {
        let (from, to) = (any_file(game, choice), any_path(game, choice));
        let text = game.text(&from);
        game.repo.try_git(&format!("rm -qf {from}"));
        game.write(&to, text);
    }),
    ("move a folder", |game, choice| {
        drop(game.repo.try_git(&format!("mv {} {}", choice.get(&FOLDERS), choice.get(&FOLDERS))))
    }),
    ("copy a file", |game, choice| game.write(&any_path(game, choice), game.text(&any_file(game, choice)))),
    ("restore a file from any commit", |game, choice| {
        game.repo.try_git(&format!("checkout {} -- {}", choice.get(&game.commits), any_path(game, choice)));
    }),
    ("set an attribute", |game, choice| {
        let attribute = choice.get(&["text eol=crlf", "ident", "merge=union", "merge=union", "filter=lfs", "-text"]);
        let pattern = choice.get(&["*".to_owned(), "*.pub".to_owned(), any_file(game, choice)]);
        game.write(".gitattributes", format!("{}{pattern} {attribute}\n", game.text(".gitattributes")));
    }),
    ("put a pointer in a file's place", |game, choice| {
        let path = choice.get(&["index/lib/a", "releases/v1/app", "README"]);
        let digest = sha256(game.text(path));
        game.write(path, format!("version https://git-lfs.github.com/spec/v1\noid sha256:{digest}\nsize 0\n"));
        game.write(".gitattributes", format!("{}{path} filter=lfs\n", game.text(".gitattributes")));
    }),
    ("name another key file", |game, choice| {
        game.edit(POLICY, "keys/spare.pub", choice.get(&["spare/keys", "keys/main.pub"]))
    }),
    ("give the key inline", |game, _| {
        game.edit(POLICY, "file = \"keys/spare.pub\"", &format!("public = \"{}\"", public(1)))
    }),
    ("add a rule", add_rule),
    ("add a list", |game, choice| {
        let list =
            format!("\n[[rule.lists]]\ndigest = \"{}\"\nabsent = \"skip\"\n", choice.get(&["/files/*", "/blocked/*"]));
        game.edit(POLICY, COVERS, &format!("{COVERS}{list}"));
    }),
];
