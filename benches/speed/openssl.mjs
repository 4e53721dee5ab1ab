// `sign ALGORITHM` fills the current folder with 10,000 files under one key.
// `verify ALGORITHM` checks them as a team's script would.
import { createPublicKey, generateKeyPairSync, sign, verify } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

const names = Array.from({ length: 10000 }, (_, number) => `files/${number}.txt`);

const [task, algorithm] = process.argv.slice(2);
const hash = algorithm === "P-384" ? "sha384" : "sha256";

if (task === "sign") {
  const { publicKey, privateKey } = algorithm.startsWith("RSA-")
    ? generateKeyPairSync("rsa", { modulusLength: Number(algorithm.slice(4)) })
    : generateKeyPairSync("ec", { namedCurve: algorithm });
  const rule = 'name = "main"\npaths = ["files/*"]\nformat = "detached"\nkeys = ["main"]';
  writeFileSync("sigpolicy.toml", `version = 2\nkeys.main.file = "key.pem"\n[[rule]]\n${rule}\n`);
  writeFileSync("key.pem", publicKey.export({ type: "spki", format: "pem" }));
  mkdirSync("files");
  for (const name of names) {
    const content = Buffer.from(name.repeat(70));
    writeFileSync(name, content);
    writeFileSync(`${name}.sig`, sign(hash, content, privateKey));
  }
} else {
  const key = createPublicKey(readFileSync("key.pem"));
  const holds = (name) => verify(hash, readFileSync(name), key, readFileSync(`${name}.sig`));
  process.exit(names.every(holds) ? 0 : 1);
}
