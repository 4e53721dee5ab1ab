// compare.mjs certificates|spellings FIRST COUNT [FOLDER]: sigpolicy's verdict beside the reference tools', one case a seed.
// With a FOLDER, each case's files and verdicts are kept there.
import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { certificateCase } from "./certificates.mjs";
import { spellingCase } from "./spellings.mjs";

function run(folder, program, ...words) {
  return new Promise((resolve, reject) => {
    const child = spawn(program, words, { cwd: folder });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
    child.on("error", reject).on("close", (status) => resolve({ status, output }));
  });
}

// gpg ends with 0 for a key that is revoked or has expired, and tells of it only in its status lines.
async function gpg(folder, keyFiles) {
  mkdirSync(join(folder, "home"), { mode: 0o700 });
  const common = ["--homedir", "home", "--batch", "--no-autostart", "--trust-model", "always"];
  for (const file of keyFiles) await run(folder, "gpg", ...common, "--import", file);
  const { status, output } = await run(folder, "gpg", ...common, "--status-fd", "1", "--verify", "f.sig", "f");
  return status === 0 && output.includes("[GNUPG:] GOODSIG");
}

async function sqv(folder, keyFiles) {
  return (await run(folder, "sqv", ...keyFiles.flatMap((file) => ["--keyring", file]), "f.sig", "f")).status === 0;
}

async function gpgv(folder, [keyFile], isDetached) {
  return (await run(folder, "gpgv", "--homedir", ".", "--keyring", `./${keyFile}`, ...(isDetached ? ["f.sig"] : []), "f")).status === 0;
}

// Where every tool accepts and sigpolicy refuses on purpose, as docs/reference/signatures.md lists: a trait, and what it must say.
const COMPARISONS = {
  certificates: {
    generate: certificateCase,
    tools: { gpg, sqv },
    deliberate: [
      [/^(subkey )?revoked/, /revoked-key/],
      [/^wrong checksum/, /wrong checksum/],
      [/^self-signatures of one second/, /expired-key|allow signing|allows signing/],
      [/^(user id|direct|binding): (expired|no issuer)/, /expired-key|allow signing|allows signing|no valid self-signature/],
      [/^direct: issuer by fingerprint/, /expired-key|allow signing/],
      [/^binding: no flags/, /allows signing/],
      [/^back-signature: /, /back-signature/],
      [/^data: no issuer/, /names no issuer/],
      [/^data: wrong digest prefix/, /bad-signature/],
    ],
  },
  spellings: {
    generate: spellingCase,
    tools: { gpgv },
    deliberate: [
      [/^no last line/, /cut short/],
      [/^(prose|more dashes|another)/, /not signed|must be escaped/],
    ],
  },
};

function write(folder, { keyFiles, content, signature }) {
  mkdirSync(join(folder, "keys"), { recursive: true });
  const names = keyFiles.map((_, number) => `keys/${number}`);
  names.forEach((name, number) => writeFileSync(join(folder, name), keyFiles[number]));
  writeFileSync(join(folder, "f"), content);
  if (signature) writeFileSync(join(folder, "f.sig"), signature);
  const format = signature ? 'format = "detached"\ncontainer = "openpgp"' : 'format = "clearsigned"';
  const rule = `[[rule]]\nname = "main"\npaths = ["f"]\nkeys = ["main"]\n${format}\n`;
  writeFileSync(join(folder, "sigpolicy.toml"), `version = 2\nkeys.main.files = ["keys/*"]\n${rule}`);
  return names;
}

async function compare({ generate, tools, deliberate }, seed, folder) {
  const sample = generate(seed);
  const keyFiles = write(folder, sample);
  const theirs = {};
  for (const [name, tool] of Object.entries(tools)) theirs[name] = await tool(folder, keyFiles, "signature" in sample);
  const { status, output } = await run(folder, "sigpolicy", "check");
  const traits = [...sample.traits];
  writeFileSync(join(folder, "verdicts.json"), JSON.stringify({ theirs, status, output, traits }));

  const accepting = Object.keys(tools).filter((name) => theirs[name]);
  const ours = status === 0 ? "accepts" : "refuses";
  const isExcused = ([trait, words]) => traits.some((own) => trait.test(own)) && words.test(output);
  let outcome = "agreed";
  if (![0, 1, 2].includes(status) || (status === 0 && accepting.length === 0)) outcome = "WRONG";
  else if (status !== 0 && accepting.length === Object.keys(tools).length) outcome = deliberate.some(isExcused) ? "on purpose" : "WRONG";
  else if (accepting.length % Object.keys(tools).length > 0) outcome = "they differ";
  if (outcome === "WRONG") console.log(`seed ${seed}: ${JSON.stringify(theirs)}, ${traits.join("; ")}\n  ${output.split("\n")[0]}`);
  return `${outcome}: ${accepting.join(" and ") || "no tool"} would accept, sigpolicy ${ours}`;
}

const [name, first, count, kept] = process.argv.slice(2);
const scratch = kept ?? mkdtempSync(join(tmpdir(), "openpgp-"));
const seeds = Array.from({ length: Number(count) }, (_, number) => Number(first) + number);
const tally = new Map();
async function work() {
  for (let seed; (seed = seeds.shift()) !== undefined; ) {
    const outcome = await compare(COMPARISONS[name], seed, join(scratch, String(seed)));
    tally.set(outcome, (tally.get(outcome) ?? 0) + 1);
  }
}
await Promise.all(Array.from({ length: availableParallelism() }, work));
if (!kept) rmSync(scratch, { recursive: true });

const outcomes = [...tally.keys()].sort();
for (const outcome of outcomes) console.log(String(tally.get(outcome)).padStart(6), outcome);
// A tool that cannot run would refuse everything, and so would cases that are all broken.
const hasBothVerdicts = ["accepts", "refuses"].every((ours) => outcomes.some((outcome) => outcome.startsWith("agreed") && outcome.endsWith(ours)));
process.exit(hasBothVerdicts && !outcomes.some((outcome) => outcome.startsWith("WRONG")) ? 0 : 1);
