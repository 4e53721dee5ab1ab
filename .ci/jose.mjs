// `sign ALG` writes `key`, a detached JWS over `file` in `file.sig`, and the whole JWS in `token`. `verify` checks `file.sig`.
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

const installed = createRequire(`${process.env.CI_TOOLS}/node/`).resolve("jose");
const jose = await import(pathToFileURL(installed));
const [command, alg] = process.argv.slice(2);
const content = readFileSync("file");

if (command === "sign") {
  const { publicKey, privateKey } = await jose.generateKeyPair(alg);
  const token = await new jose.CompactSign(content).setProtectedHeader({ alg }).sign(privateKey);
  writeFileSync("key", JSON.stringify({ ...(await jose.exportJWK(publicKey)), alg }));
  writeFileSync("token", token);
  writeFileSync("file.sig", token.replace(/\..*\./, ".."));
} else {
  const key = JSON.parse(readFileSync("key"));
  const token = readFileSync("file.sig", "utf8").replace("..", `.${content.toString("base64url")}.`);
  await jose.compactVerify(token, await jose.importJWK(key), { algorithms: [key.alg] });
}
