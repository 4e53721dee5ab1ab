// verify-jws.mjs PUBLIC_PEM ARTIFACT PAYLOAD: the artifact's JWS must verify with jose, and carry that payload.
import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { compactVerify, importSPKI } from "jose";

const [pem, artifact, due] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const { jws, kid } = JSON.parse(artifact).signature;
const { payload, protectedHeader } = await compactVerify(jws, await importSPKI(pem, "EdDSA"));
deepStrictEqual(protectedHeader, { alg: "EdDSA", kid, typ: "JWT", veribiotaCanon: "veribiota-canon-v1" });
deepStrictEqual(new TextDecoder().decode(payload), due);
console.log("the JWS holds");
