// other-verifier.mjs FORMAT [ARGUMENT]: checks `file` under the PEM key in `key.pem` as that format's consumers do, with
// no help from sigpolicy. For `embedded` it only writes the signed bytes to `due` and the signature to `due.sig`.
import { ok } from "node:assert";
import { createHash, createPublicKey, verify } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

const jose = await import(pathToFileURL(createRequire(`${process.env.CI_TOOLS}/node/`).resolve("jose")));
const [format, argument] = process.argv.slice(2);
const text = (path) => readFileSync(path, "utf8");
const key = () => createPublicKey(text("key.pem"));
const hash = () => (key().asymmetricKeyType === "ed25519" ? null : key().asymmetricKeyDetails.namedCurve === "secp384r1" ? "sha384" : "sha256");

const formats = {
  embedded() {
    const { signature, ...rest } = JSON.parse(text("file"));
    writeFileSync("due", JSON.stringify(rest, Object.keys(rest).sort()));
    writeFileSync("due.sig", signature.startsWith("-----") ? signature : Buffer.from(signature, "base64"));
  },
  dsse() {
    const { payloadType, payload, signatures } = JSON.parse(text("file"));
    const body = Buffer.from(payload, "base64");
    const encoded = Buffer.concat([Buffer.from(`DSSEv1 ${payloadType.length} ${payloadType} ${body.length} `), body]);
    ok(signatures.some(({ sig }) => verify(hash(), encoded, key(), Buffer.from(sig, "base64"))));
  },
  jws: () => jose.compactVerify(text("file").trim(), key()),
  "detached-jws": () => jose.compactVerify(text("file.sig").trim().replace("..", `.${readFileSync("file").toString("base64url")}.`), key()),
  sparkle() {
    const attribute = (name) => text("file").match(new RegExp(`${name}="([^"]*)"`))[1];
    ok(Number(attribute("length")) === readFileSync(argument).length);
    ok(verify(null, readFileSync(argument), key(), Buffer.from(attribute("edSignature"), "base64")));
  },
  provenance() {
    const manifest = JSON.parse(text(argument));
    const sorted = (value) => (value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value);
    ok(manifest.artifacts.every(({ path, sha256 }) => createHash("sha256").update(readFileSync(path)).digest("hex") === sha256));
    ok(verify(null, Buffer.from(JSON.stringify(manifest, (_, value) => sorted(value))), key(), Buffer.from(text(`${argument}.sig`), "base64")));
  },
};
await formats[format]();
