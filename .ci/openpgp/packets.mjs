// Writes OpenPGP packets (RFC 9580), including the odd ones that no real tool would write.
import { createHash, createPrivateKey, createPublicKey, sign } from "node:crypto";
import { ecdsa, rsa } from "../seeded-keys.mjs";

export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const u16 = (number) => Buffer.from([number >> 8, number & 255]);
export const u32 = (number) => bytes(u16(number >>> 16), u16(number & 0xffff));

export const TAG = { signature: 2, primary: 6, marker: 10, trust: 12, user: 13, subkey: 14, attribute: 17 };
export const TYPE = {
  binary: 0x00,
  text: 0x01,
  certification: 0x13,
  binding: 0x18,
  backSignature: 0x19,
  direct: 0x1f,
  keyRevocation: 0x20,
  subkeyRevocation: 0x28,
  userRevocation: 0x30,
};
const HASH_IDS = { md5: 1, sha1: 2, sha256: 8, sha384: 9, sha512: 10, sha224: 11 };

export function packet(tag, body) {
  if (body.length < 192) return bytes([0xc0 | tag, body.length], body);
  return bytes([0xc0 | tag, 255], u32(body.length), body);
}

export function subpacket(type, body, { critical = false } = {}) {
  const length = body.length < 191 ? [body.length + 1] : bytes([255], u32(body.length + 1));
  return bytes(length, [critical ? type | 128 : type], body);
}

function mpi(number) {
  const digits = number.subarray(number.findIndex((byte) => byte !== 0));
  return bytes(u16(8 * digits.length - Math.clz32(digits[0]) + 24), digits);
}

// All cases share these, since an RSA key is slow to make.
const spareKeys = {
  rsa: [0, 1, 2, 3, 4].map((index) => rsa(2048, index)),
  p256: [0, 1, 2, 3, 4].map((index) => ecdsa("P-256", "prime256v1", 32, `P-256 ${index}`)),
};

function privateKey(algorithm, index, seed) {
  if (algorithm !== "ed25519") return spareKeys[algorithm][index];
  const secret = createHash("sha256").update(`${seed} ${index}`).digest();
  const key = bytes(Buffer.from("302e020100300506032b657004220420", "hex"), secret);
  return createPrivateKey({ key, format: "der", type: "pkcs8" });
}

function publicPart(algorithm, secret) {
  const jwk = createPublicKey(secret).export({ format: "jwk" });
  const number = (name) => Buffer.from(jwk[name], "base64url");
  if (algorithm === "rsa") return bytes([1], mpi(number("n")), mpi(number("e")));
  if (algorithm === "p256") return bytes(Buffer.from("13082a8648ce3d030107", "hex"), mpi(bytes([4], number("x"), number("y"))));
  return bytes(Buffer.from("16092b06010401da470f01", "hex"), mpi(bytes([0x40], number("x"))));
}

// `index` tells the keys of one seed apart, and is at most 4.
export function newKey(algorithm, index, seed, created) {
  const secret = privateKey(algorithm, index, seed);
  const body = bytes([4], u32(created), publicPart(algorithm, secret));
  const hashed = bytes([0x99], u16(body.length), body);
  return { algorithm, secret, created, body, hashed, fingerprint: createHash("sha1").update(hashed).digest() };
}

function numbers(key, hash, message, digest) {
  if (key.algorithm === "rsa") return mpi(sign(hash, message, key.secret));
  const pair =
    key.algorithm === "p256" ? sign(hash, message, { key: key.secret, dsaEncoding: "ieee-p1363" }) : sign(null, digest, key.secret);
  return bytes(mpi(pair.subarray(0, 32)), mpi(pair.subarray(32)));
}

// The body of a version 4 signature packet. `issuer` lists the ways in which it names its key.
export function signature(key, type, subject, options) {
  const { created, hash = "sha256", hashed = [], unhashed = [], issuer = ["fingerprint", "id"], damage } = options;
  const signedArea = bytes(
    created === undefined ? [] : subpacket(2, u32(created)),
    issuer.includes("fingerprint") ? subpacket(33, bytes([4], key.fingerprint)) : [],
    ...hashed,
  );
  const freeArea = bytes(issuer.includes("id") ? subpacket(16, key.fingerprint.subarray(12)) : [], ...unhashed);
  const head = bytes([4, type, key.body[5], HASH_IDS[hash]], u16(signedArea.length), signedArea);
  const message = bytes(subject, head, [4, 255], u32(head.length));
  const digest = createHash(hash).update(message).digest();
  const body = bytes(head, u16(freeArea.length), freeArea, digest.subarray(0, 2), numbers(key, hash, message, digest));
  if (damage === "forged") body[body.length - 10] ^= 1;
  if (damage === "wrong digest prefix") body[head.length + 2 + freeArea.length] ^= 1;
  return body;
}

function crc24(data) {
  let crc = 0xb704ce;
  for (const byte of data) {
    crc ^= byte << 16;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ 0x1864cfb : crc << 1;
  }
  return u32(crc).subarray(1);
}

export function armour(label, data) {
  const lines = data.toString("base64").match(/.{1,64}/g);
  return [`-----BEGIN PGP ${label}-----`, "", ...lines, `=${crc24(data).toString("base64")}`, `-----END PGP ${label}-----`, ""].join("\n");
}
