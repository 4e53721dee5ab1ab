// Fills the current folder with a policy and COUNT valid signatures by OpenSSL for each algorithm and spelling.
// Keys and contents come from a seed. OpenSSL chooses the nonces of ECDSA and the salts of PSS.
import { constants, createPrivateKey, createPublicKey, sign } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { ecdsa, rsa, seeded } from "./seeded-keys.mjs";

const count = Number(process.argv[2]);

const pkcs8 = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), seeded("Ed25519", 32)]);
const [p256, p384, rsa2048] = [ecdsa("P-256", "prime256v1", 32), ecdsa("P-384", "secp384r1", 48), rsa(2048)];
const SIGNERS = {
  ed25519: { hash: null, key: createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" }) },
  "p256-der": { key: p256 },
  "p256-raw": { key: p256, dsaEncoding: "ieee-p1363" },
  "p384-der": { hash: "sha384", key: p384 },
  "p384-raw": { hash: "sha384", key: p384, dsaEncoding: "ieee-p1363" },
  "rsa-2048": { key: rsa2048 },
  "rsa-2048-pss": { key: rsa2048, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32, option: 'padding = "pss"' },
  "rsa-2050": { key: rsa(2050) },
  "rsa-3072": { key: rsa(3072) },
  "rsa-4096": { key: rsa(4096) },
};
const SPELLINGS = ["raw", "hex", "base64", "base64url"];

let policy = "version = 2\n";
for (const [name, { hash = "sha256", option = "", ...signer }] of Object.entries(SIGNERS)) {
  writeFileSync(`${name}.pem`, createPublicKey(signer.key).export({ type: "spki", format: "pem" }));
  policy += `[keys.${name}]\nfile = "${name}.pem"\n`;
  for (const spelling of SPELLINGS) {
    policy += `[[rule]]\nname = "${name} ${spelling}"\npaths = ["${name}/*.txt"]\nformat = "detached"\nkeys = ["${name}"]\n`;
    policy += `signature = "{path}.${spelling}"\n${option}\n`;
  }
  mkdirSync(name);
  for (let number = 0; number < count; number++) {
    const [path, content] = [`${name}/${number}.txt`, Buffer.from(`${number}\n`)];
    const signature = sign(hash, content, signer);
    writeFileSync(path, content);
    for (const spelling of SPELLINGS) {
      writeFileSync(`${path}.${spelling}`, spelling === "raw" ? signature : signature.toString(spelling));
    }
  }
}
writeFileSync("sigpolicy.toml", policy);
