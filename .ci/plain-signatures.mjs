// Fills the current folder with a policy and COUNT valid signatures by OpenSSL for each algorithm and spelling.
// Keys and contents come from a seed. OpenSSL chooses the nonces of ECDSA and the salts of PSS.
import { checkPrimeSync, constants, createECDH, createHash, createPrivateKey, createPublicKey, sign } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";

const count = Number(process.argv[2]);
const seeded = (seed, outputLength) => createHash("shake256", { outputLength }).update(seed).digest();
const base64url = (number) => Buffer.from(number.toString(16).replace(/^.(..)*$/, "0$&"), "hex").toString("base64url");

function prime(seed, bits) {
  const random = BigInt(`0x${seeded(seed, Math.ceil(bits / 8)).toString("hex")}`);
  let candidate = BigInt.asUintN(bits, random) | (3n << BigInt(bits - 2)) | 1n;
  while (candidate % 65537n === 1n || !checkPrimeSync(candidate, { checks: 2 })) candidate += 2n;
  return candidate;
}

function inverse(number, modulus) {
  let [rest, nextRest, factor, nextFactor] = [modulus, number % modulus, 0n, 1n];
  while (nextRest > 0n) {
    const quotient = rest / nextRest;
    [rest, nextRest, factor, nextFactor] = [nextRest, rest - quotient * nextRest, nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

function rsa(bits) {
  const [p, q, e] = [prime(`p ${bits}`, bits / 2), prime(`q ${bits}`, bits / 2), 65537n];
  const d = inverse(e, (p - 1n) * (q - 1n));
  const numbers = Object.entries({ n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) });
  const fields = Object.fromEntries(numbers.map(([name, number]) => [name, base64url(number)]));
  return createPrivateKey({ format: "jwk", key: { kty: "RSA", ...fields } });
}

function ecdsa(crv, name, width) {
  const [pair, secret] = [createECDH(name), seeded(crv, width)];
  pair.setPrivateKey(secret);
  const point = pair.getPublicKey();
  const [d, x, y] = [secret, point.subarray(1, 1 + width), point.subarray(1 + width)].map((part) => part.toString("base64url"));
  return createPrivateKey({ format: "jwk", key: { kty: "EC", crv, d, x, y } });
}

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
