// Private keys from a seed, which Node.js cannot make by itself.
import { checkPrimeSync, createECDH, createHash, createPrivateKey } from "node:crypto";

export const seeded = (seed, outputLength) => createHash("shake256", { outputLength }).update(seed).digest();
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

export function rsa(bits, seed = bits) {
  const [p, q, e] = [prime(`p ${seed}`, bits / 2), prime(`q ${seed}`, bits / 2), 65537n];
  const d = inverse(e, (p - 1n) * (q - 1n));
  const numbers = Object.entries({ n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) });
  const fields = Object.fromEntries(numbers.map(([name, number]) => [name, base64url(number)]));
  return createPrivateKey({ format: "jwk", key: { kty: "RSA", ...fields } });
}

export function ecdsa(crv, name, width, seed = crv) {
  const [pair, secret] = [createECDH(name), seeded(seed, width)];
  pair.setPrivateKey(secret);
  const point = pair.getPublicKey();
  const [d, x, y] = [secret, point.subarray(1, 1 + width), point.subarray(1 + width)].map((part) => part.toString("base64url"));
  return createPrivateKey({ format: "jwk", key: { kty: "EC", crv, d, x, y } });
}
