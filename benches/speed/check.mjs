// The script that a team would write: layout and signature of each job spec, in one process.
import { createPublicKey, verify } from "node:crypto";
import { readFileSync, readdirSync } from "node:fs";

const [folder, trusted] = process.argv.slice(2);
const x = Buffer.from(trusted, "base64").toString("base64url");
const key = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" });

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

function sorted(value, keeps) {
  if (Array.isArray(value)) return value.map((element) => sorted(element, keeps));
  if (!isObject(value)) return value;
  const copy = {};
  for (const name of Object.keys(value).sort()) {
    const member = sorted(value[name], keeps);
    if (keeps(member)) copy[name] = member;
  }
  return copy;
}

const isFilled = (value) => value !== null && !(isObject(value) && Object.keys(value).length === 0);

let failures = 0;
for (const name of readdirSync(folder, { recursive: true })) {
  if (!name.endsWith(".json")) continue;
  const text = readFileSync(`${folder}/${name}`, "utf8");
  const job = JSON.parse(text);
  const { id, created_at, signature, public_key, ...rest } = job;
  const signed = sorted(rest, isFilled);
  if (signed.constraints?.min_success_rate === 0) delete signed.constraints.min_success_rate;
  const isCanonical = text === `${JSON.stringify(sorted(job, () => true), null, 2)}\n`;
  const message = Buffer.from(JSON.stringify(signed));
  const holds = public_key === trusted && verify(null, message, key, Buffer.from(signature, "base64"));
  if (!isCanonical || !holds) {
    console.error(`${name}: verification failed`);
    failures += 1;
  }
}
process.exit(failures === 0 ? 0 : 1);
