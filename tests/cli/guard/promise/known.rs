//! Moves that have broken the promise before, or come close.

use super::game::*;
use crate::support::*;

/// Each of these would break the promise if it were merged.
pub const FORGERIES: &[Move] = &[
    ("sign a new file", |game, choice| game.sign_text("dist/new.txt", "forged\n", choice.get(&HELD_KEYS))),
    ("sign with the revoked successor", |game, _| game.sign_text(SCRIPT, "forged\n", 2)),
    ("sign with the leaked key", |game, _| game.sign_text("dist/leak.txt", "forged\n", 4)),
    ("sign a job", |game, choice| game.repo.write_json("jobs/c.json", &signed_job(choice.get(&HELD_KEYS), "forged"))),
    ("edit a job", |game, _| game.edit("jobs/a.json", "60", "61")),
    ("cut the ledger", |game, _| game.repo.write(LEDGER, Ledger::new("l", 2).text())),
    ("extend the ledger", |game, choice| {
        game.repo.write(LEDGER, choice.get(&[ledger().row(3).text(), ledger().rotation(3, 9).row(9).text()]))
    }),
    ("hide an edit behind an attribute", |game, choice| {
        let (attribute, old, new) = choice.get(&[("ident", "$Id$", "$Id: forged $"), ("text", "\n", "\r\n")]);
        game.edit(SCRIPT, old, new);
        game.repo.try_git("add dist");
        // Only attributes that come after the edit leave it in the blob.
        game.repo.write(".gitattributes", format!("*.txt {attribute}\n"));
        game.repo.try_git("update-index --assume-unchanged dist/a.txt");
    }),
    ("roll the index back", |game, _| drop(game.repo.try_git(&format!("checkout {} -- index", game.commits[1])))),
    ("delete what must stay", |game, choice| {
        drop(game.repo.try_git(&format!("rm -rq {}", choice.get(&["index", "archive"]))))
    }),
    ("write a listed or covered file", |game, choice| {
        game.repo.write(choice.get(&["index/lib/a", "index/lib/b"]), "forged")
    }),
    ("sign for the archive", |game, choice| {
        game.sign_text(choice.get(&["archive/old.txt", "archive/new.txt"]), "forged\n", 3)
    }),
    ("put an envelope among the jobs", |game, _| game.repo.write_json("jobs/e.json", &envelope(9, 1))),
];

/// These do no harm by themselves, and may open the way for a forgery.
pub const PREPARATIONS: &[Move] = &[
    ("restore the envelope", |game, _| game.repo.write_json("keys/2.json", &envelope(1, 2))),
    ("drop the successor's revocation", |game, _| game.edit(POLICY, &revocation(2), "")),
    ("restore a file", |game, choice| {
        let path = choice.get(&["keys", "dist", "jobs", POLICY, LEDGER]);
        game.repo.try_git(&format!("checkout {} -- {path}", game.commits[1]));
    }),
    ("write an envelope", |game, choice| {
        game.repo.write_json("keys/new.json", &choice.get(&[envelope(4, 9), envelope(1, 3), envelope(9, 1)]))
    }),
    ("edit a key file", |game, choice| {
        game.repo.write(choice.get(&["keys/spare.pub", "keys/main.pub"]), format!("{}\n{}\n", public(1), public(9)))
    }),
    ("drop a set", |game, choice| game.edit(POLICY, &choice.get(&[revocation(4), expiry()]), "")),
    ("add a set", |game, choice| game.add_to_policy(&key_set("mine", choice.get(&HELD_KEYS), ""))),
    ("trust a set", |game, choice| {
        game.edit(POLICY, "[\"main\"]", choice.get(&["[\"main\", \"mine\"]", "[\"main\", \"ended\"]"]))
    }),
    ("name a job as a key file", |game, _| game.edit(POLICY, "keys/spare.pub", "jobs/a.json")),
    ("name artifacts as envelopes", |game, _| {
        game.edit(POLICY, "[\"keys/*.json\"", "[\"keys/*.json\", \"jobs/e*.json\"")
    }),
    ("call the ledger a domain", |game, _| {
        let options = format!("mode = \"unsigned\"\noptional = true\ndomain = \"{LEDGER}\"");
        game.edit(POLICY, "\n[keys.leaked-4]", &(rule("receipts", "per", "none/*", &options) + "\n[keys.leaked-4]"));
    }),
    ("loosen a rule", |game, choice| {
        let setting = choice.get(&[
            "mode = \"soft\"",
            "exclude = [\"dist/n*\"]",
            "signature = \"{stem}.txt\"",
            "optional = true",
        ]);
        game.edit(POLICY, "format = \"detached\"", &format!("format = \"detached\"\n{setting}"));
    }),
    ("drop a claim", |game, choice| game.edit(POLICY, choice.get(&["sequence =", "covers =", "append_only ="]), "#")),
    ("add a harmless file", |game, choice| game.repo.write("README", choice.below(1000).to_string())),
];
