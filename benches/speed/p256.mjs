// `sign` fills the current folder with 10,000 files under one P-256 key. `verify` checks them as a team's script would.
import { createPublicKey, generateKeyPairSync, sign, verify } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

const names = Array.from({ length: 10000 }, (_, number) => `files/${number}.txt`);

if (process.argv[2] === "sign") {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const rule = 'name = "main"\npaths = ["files/*"]\nformat = "detached"\nkeys = ["main"]';
  writeFileSync("sigpolicy.toml", `version = 2\nkeys.main.file = "key.pem"\n[[rule]]\n${rule}\n`);
  writeFileSync("key.pem", publicKey.export({ type: "spki", format: "pem" }));
  mkdirSync("files");
  for (const name of names) {
    const content = Buffer.from(name.repeat(70));
    writeFileSync(name, content);
    writeFileSync(`${name}.sig`, sign("sha256", content, privateKey));
  }
} else {
  const key = createPublicKey(readFileSync("key.pem"));
  const holds = (name) => verify("sha256", readFileSync(name), key, readFileSync(`${name}.sig`));
  process.exit(names.every(holds) ? 0 : 1);
}
