// From a seed: a certificate in one or two files, and a signature by one of its keys.
import { Dice } from "./dice.mjs";
import { TAG, TYPE, armour, bytes, newKey, packet, signature, subpacket, u16, u32 } from "./packets.mjs";

const DAY = 86400;
const START = Date.UTC(2020, 0, 1) / 1000;
const CONTENT = "genuine\n";
const [CERTIFY, SIGN, ENCRYPT] = [1, 2, 12];
// One ends before the data is signed, one between then and now, and one after any run of this test.
const LIFETIMES = { "ends before signing": 50 * DAY, "ends after signing": 400 * DAY, "ends in 2099": 29000 * DAY };
const NOTATION = bytes([128, 0, 0, 0], u16(13), u16(1), "a@example.org", "b");

const ODDITIES = {
  "SHA-1": { hash: "sha1" },
  "SHA-224": { hash: "sha224" },
  "SHA-512": { hash: "sha512" },
  MD5: { hash: "md5" },
  forged: { damage: "forged" },
  "wrong digest prefix": { damage: "wrong digest prefix" },
  "dated before its key": { created: START - DAY },
  undated: { created: undefined },
  "issuer by id": { issuer: ["id"] },
  "issuer by fingerprint": { issuer: ["fingerprint"] },
  "no issuer": { issuer: [] },
  expired: { hashed: [subpacket(3, u32(LIFETIMES["ends before signing"]))] },
  "expiring in 2099": { hashed: [subpacket(3, u32(LIFETIMES["ends in 2099"]))] },
  "private subpacket": { hashed: [subpacket(101, "x")] },
  "critical private subpacket": { hashed: [subpacket(101, "x", { critical: true })] },
  "critical unknown subpacket": { hashed: [subpacket(60, "x", { critical: true })] },
  "critical unsigned subpacket": { unhashed: [subpacket(60, "x", { critical: true })] },
  notation: { hashed: [subpacket(20, NOTATION)] },
  "critical notation": { hashed: [subpacket(20, NOTATION, { critical: true })] },
  "Latin-1 policy URL": { hashed: [subpacket(26, [0xe9])] },
  "truth spelled as 2": { hashed: [subpacket(7, [2])] },
  "unsigned expiry": { unhashed: [subpacket(9, u32(0))] },
};

class Writer {
  constructor(dice) {
    this.dice = dice;
    this.sharesSeconds = dice.has("self-signatures of one second", 15);
    this.secondsUsed = 0;
  }

  key(index, created) {
    return newKey(this.dice.pick(["ed25519", "ed25519", "rsa", "p256"]), index, this.dice.seed, created);
  }

  someDay() {
    return START + (10 + 5 * this.dice.below(5)) * DAY + (this.sharesSeconds ? 0 : this.secondsUsed++);
  }

  body(role, key, type, subject, { hashed = [], unhashed = [], created = this.someDay(), oddPercent = 12 } = {}) {
    const odd = this.dice.sometimes(oddPercent, ODDITIES, `${role}: `) ?? {};
    const all = { hashed: [...hashed, ...(odd.hashed ?? [])], unhashed: [...unhashed, ...(odd.unhashed ?? [])] };
    return signature(key, type, subject, { created, ...odd, ...all });
  }

  signed(...how) {
    return packet(TAG.signature, this.body(...how));
  }

  // The subpackets for flags and expiry, each of which may be left out.
  terms(role, usual) {
    const others = { "no flags": null, "cannot sign": role === "binding" ? ENCRYPT : CERTIFY, "empty flags": 0 };
    const other = this.dice.sometimes(25, others, `${role}: `);
    const flags = other === undefined ? usual : other;
    const lifetime = this.dice.sometimes(35, { ...LIFETIMES, "lifetime of zero": 0 }, `${role}: `);
    return [flags === null ? [] : subpacket(27, [flags]), lifetime === undefined ? [] : subpacket(9, u32(lifetime))];
  }

  revocation(role, key, type, subject) {
    const reason = this.dice.sometimes(70, { superseded: 1, compromised: 2, retired: 3 }, `${role}: `);
    const created = this.dice.has(`${role}: after signing`, 30) ? START + 200 * DAY : this.someDay();
    const hashed = reason === undefined ? [] : [subpacket(29, [reason])];
    return this.signed(role, key, type, subject, { hashed, created, oddPercent: 35 });
  }

  user(primary, number, stranger) {
    const isPhoto = number > 0 && this.dice.has("photo", 15);
    const name = isPhoto ? subpacket(1, bytes([16, 0, 1, 1], Buffer.alloc(12), [number])) : bytes(`user ${number}`);
    const subject = bytes(primary.hashed, [isPhoto ? 0xd1 : 0xb4], u32(name.length), name);
    const signatures = [];
    for (let left = this.dice.pick([1, 1, 1, 2, 3]); left > 0; left--) {
      const isPrimary = this.dice.has("primary user id", 15);
      const hashed = [...this.terms("user id", CERTIFY | SIGN), isPrimary ? subpacket(25, [1]) : []];
      signatures.push(this.signed("user id", primary, TYPE.certification, subject, { hashed }));
    }
    if (this.dice.has("user id revoked", 10)) {
      signatures.push(this.revocation("user id revocation", primary, TYPE.userRevocation, subject));
    }
    if (this.dice.has("certified by another", 15)) {
      signatures.push(this.signed("certification", stranger, TYPE.certification, subject, { hashed: this.terms("certification", 0) }));
    }
    return { head: packet(isPhoto ? TAG.attribute : TAG.user, name), signatures };
  }

  subkey(primary, key, revocations) {
    const subject = bytes(primary.hashed, key.hashed);
    const signatures = [];
    for (let left = this.dice.pick([1, 1, 1, 2, 3]); left > 0; left--) {
      const [hashed, unhashed] = [this.terms("binding", SIGN), []];
      if (!this.dice.has("no back-signature", 6)) {
        const back = subpacket(32, this.body("back-signature", key, TYPE.backSignature, subject));
        this.dice.pick([hashed, unhashed]).push(back);
      }
      signatures.push(this.signed("binding", primary, TYPE.binding, subject, { hashed, unhashed }));
    }
    if (this.dice.has("subkey revoked", 15)) {
      const place = this.dice.has("subkey revocation apart", 40) ? revocations : signatures;
      place.push(this.revocation("subkey revocation", primary, TYPE.subkeyRevocation, subject));
    }
    return { head: packet(TAG.subkey, key.body), signatures };
  }

  primary(key, stranger, revocations) {
    const signatures = [];
    for (let left = this.dice.pick([0, 0, 0, 1, 1, 2]); left > 0; left--) {
      signatures.push(this.signed("direct", key, TYPE.direct, key.hashed, { hashed: this.terms("direct", CERTIFY | SIGN) }));
    }
    if (this.dice.has("revoked", 12)) {
      const place = this.dice.has("revocation apart", 60) ? revocations : signatures;
      place.push(this.revocation("revocation", key, TYPE.keyRevocation, key.hashed));
    }
    if (this.dice.has("revoked by another", 6)) {
      signatures.push(this.revocation("revocation by another", stranger, TYPE.keyRevocation, key.hashed));
      const revoker = subpacket(12, bytes([128, stranger.body[5]], stranger.fingerprint));
      if (this.dice.has("designated revoker", 60)) signatures.push(this.signed("direct", key, TYPE.direct, key.hashed, { hashed: [revoker] }));
    }
    return { head: packet(TAG.primary, key.body), signatures };
  }
}

function soundCertificate(key) {
  const subject = bytes(key.hashed, [0xb4], u32(5), "other");
  const selfSignature = signature(key, TYPE.certification, subject, { created: START, hashed: [subpacket(27, [CERTIFY | SIGN])] });
  return bytes(packet(TAG.primary, key.body), packet(TAG.user, "other"), packet(TAG.signature, selfSignature));
}

function exported(dice, [primary, ...others]) {
  const ordered = [primary, ...(dice.has("parts out of order", 10) ? dice.shuffled(others) : others)];
  const packets = ordered.flatMap(({ head, signatures }) => [head, ...dice.shuffled(signatures)]);
  if (dice.has("signature out of place", 10)) {
    const from = packets.indexOf(dice.pick(ordered.flatMap((part) => part.signatures)));
    if (from > 0) packets.splice(1 + dice.below(packets.length - 1), 0, ...packets.splice(from, 1));
  }
  const filler = dice.sometimes(5, { "trust packet": packet(TAG.trust, [0, 0]), "marker packet": packet(TAG.marker, "PGP") });
  if (filler) packets.splice(1 + dice.below(packets.length), 0, filler);
  return bytes(...packets);
}

const SPELLINGS = {
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "prose about a private key": (text) => `Never commit your PRIVATE KEY.\n${text}`,
  "prose in brackets": (text) => `[Release managers]\n${text}`,
  "prose in Latin-1": (text) => `Keys of the caf\xe9\n${text}`,
  "prose after": (text) => `${text}\nThat is all.\n`,
  "armour headers": (text) => text.replaceAll("-----\n\n", "-----\nComment: a\tb\nVersion: 1\n\n"),
  "no checksum": (text) => text.replaceAll(/^=....\n/gm, ""),
  "wrong checksum": (text) => text.replaceAll(/^=....\n/gm, "=AAAA\n"),
  "blanks after lines": (text) => text.replaceAll("\n", " \n"),
  "no final newline": (text) => text.trimEnd(),
};

function spelled(dice, blocks) {
  if (dice.has("binary", 40)) return bytes(...blocks.map((block) => block.packets));
  const text = blocks.map(({ label, packets }) => armour(label, packets)).join("");
  return Buffer.from(dice.sometimes(40, SPELLINGS)?.(text) ?? text, "latin1");
}

export function certificateCase(seed) {
  const dice = new Dice(seed);
  const writer = new Writer(dice);
  const [primary, stranger] = [writer.key(0, START), writer.key(1, START)];
  const subkeys = [2, 3].slice(0, dice.below(3)).map((index) => writer.key(index, START + DAY));
  const revocations = [];
  const parts = [writer.primary(primary, stranger, revocations)];
  const users = dice.has("no user id", 4) ? 0 : dice.pick([1, 1, 2, 3]);
  for (let number = 0; number < users; number++) parts.push(writer.user(primary, number, stranger));
  parts.push(...subkeys.map((key) => writer.subkey(primary, key, revocations)));

  const label = "PUBLIC KEY BLOCK";
  const blocks = [{ label, packets: exported(dice, parts) }];
  if (dice.has("an older export too", 20)) {
    const older = parts.map(({ head, signatures }) => ({ head, signatures: signatures.slice(0, 1) }));
    blocks.splice(dice.below(2), 0, { label, packets: exported(dice, older) });
  }
  if (dice.has("another certificate", 30)) blocks.splice(dice.below(blocks.length + 1), 0, { label, packets: soundCertificate(stranger) });
  for (const packets of revocations) blocks.push({ label: dice.pick([label, "SIGNATURE", "ARMORED FILE"]), packets });
  const split = blocks.length > 1 && dice.has("two files", 40) ? 1 + dice.below(blocks.length - 1) : blocks.length;
  const files = [blocks.slice(0, split), blocks.slice(split)].filter((file) => file.length > 0);

  const signer = subkeys.length > 0 && dice.has("signed by a subkey", 75) ? dice.pick(subkeys) : primary;
  dice.traits.add(`${primary.algorithm} certificate, ${signer.algorithm} signer`);
  const signed = writer.signed("data", signer, TYPE.binary, CONTENT, { created: START + 100 * DAY });
  return { keyFiles: files.map((file) => spelled(dice, file)), content: CONTENT, signature: signed, traits: dice.traits };
}

export { START, soundCertificate };
