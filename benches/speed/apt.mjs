// apt.mjs FOLDER COUNT SIZE: a signed apt repository. As in Debian's own, each package has an MD5 and a SHA-256.
// With a size of 0 the packages are only listed.
import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";

const [folder, count, size] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const home = resolve(`${folder}-gnupg`);
mkdirSync(home, { mode: 0o700 });
mkdirSync(folder);
process.chdir(folder);

const digest = (kind, bytes) => createHash(kind).update(bytes).digest("hex");
const run = (program, words, input) => execFileSync(program, words, { input, maxBuffer: Infinity });
const gpg = (words, input) => run("gpg", ["--homedir", home, "-q", "--batch", "--passphrase", "", ...words], input);
function write(path, bytes) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, bytes);
}

let [index, sums] = ["", ""];
for (let number = 0; number < count; number++) {
  const [name, bytes] = [`package-${number}`, randomBytes(size || 8)];
  const path = `pool/main/${Math.floor(number / 1000)}/${name}_1.0_amd64.deb`;
  if (size) write(path, bytes);
  sums += `${digest("sha256", bytes)}  ${path}\n`;
  index += `Package: ${name}\nVersion: 1.0\nArchitecture: amd64\nDepends: ${"libexample (>= 1.0), ".repeat(12)}libc6\n`;
  index += `Description: ${randomBytes(60).toString("base64")}\nFilename: ${path}\nSize: ${bytes.length}\n`;
  index += `MD5sum: ${digest("md5", bytes)}\nSHA256: ${digest("sha256", bytes)}\n\n`;
}
const compressed = run("xz", ["-1"], index);
const line = (name, bytes) => ` ${digest("sha256", bytes)} ${bytes.length} main/binary-amd64/${name}\n`;
write("dists/stable/main/binary-amd64/Packages.xz", compressed);
write("SHA256SUMS", sums);
gpg(["--quick-gen-key", "archive@example.org", "ed25519", "sign", "never"]);
write("archive.gpg", gpg(["--export"]));
write("dists/stable/InRelease", gpg(["--clearsign"], `SHA256:\n${line("Packages", index)}${line("Packages.xz", compressed)}`));
run("gpgconf", ["--homedir", home, "--kill", "all"]);
const rule = 'name = "apt"\nformat = "apt"\npaths = ["dists/*/InRelease"]\nkeys = ["archive"]\ncovers = ["pool/**"]\n';
write("sigpolicy.toml", `version = 2\nkeys.archive.file = "archive.gpg"\n[[rule]]\n${rule}absent = "${size ? "error" : "skip"}"\n`);
run("git", ["init", "-q"]);
run("git", ["-c", "core.compression=0", "add", "-A"]);
