// From a seed: a sound signature under a sound certificate, respelled as anyone could do who has no key.
import { START, soundCertificate } from "./certificates.mjs";
import { Dice } from "./dice.mjs";
import { TAG, TYPE, armour, bytes, newKey, packet, signature, subpacket, u16 } from "./packets.mjs";

const FRAMINGS = {
  "old packet header": (body) => bytes([0x89], u16(body.length), body),
  "packet of no stated length": (body) => bytes([0x8b], body),
  "partial packet length": (body) => bytes([0xc2, 0xe4], body.subarray(0, 16), [255, 0, 0], u16(body.length - 16), body.subarray(16)),
  "marker first": (body) => bytes(packet(TAG.marker, "PGP"), packet(TAG.signature, body)),
  "wrong marker first": (body) => bytes(packet(TAG.marker, "GPG"), packet(TAG.signature, body)),
  "bytes after the packet": (body) => bytes(packet(TAG.signature, body), "\n"),
  twice: (body) => bytes(packet(TAG.signature, body), packet(TAG.signature, body)),
};

const inBlock = (old, now) => (text) => text.replace(/-----BEGIN PGP SIGNATURE[^]*/, (block) => block.replace(old, now));
const RESPELLINGS = {
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "byte-order mark": (text) => `\ufeff${text}`,
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le").toString("latin1"),
  "prose before": (text) => `Signature of f:\n${text}`,
  "prose after": (text) => `${text}That is all.\n`,
  "blank lines around": (text) => `\n${text}\n`,
  "no final newline": (text) => text.trimEnd(),
  indented: inBlock(/^/gm, " "),
  "indented base64": inBlock(/\n\n/, "\n\n "),
  "blanks after lines": inBlock(/\n/g, " \t\n"),
  "no blank line": inBlock("\n\n", "\n"),
  "two blank lines": inBlock("\n\n", "\n\n\n"),
  "tab in a header": inBlock("\n\n", "\nComment: a\tb\n\n"),
  "header without a blank": inBlock("\n\n", "\nComment:a\n\n"),
  "header after the blank line": inBlock("\n\n", "\n\nComment: a\n"),
  "no checksum": inBlock(/^=....\n/m, ""),
  "wrong checksum": inBlock(/^=....\n/m, "=AAAA\n"),
  "short checksum": inBlock(/^=....\n/m, "=AA\n"),
  "no last line": inBlock(/^-----END.*\n/m, ""),
  "another last line": inBlock("END PGP SIGNATURE", "END PGP MESSAGE"),
  "another label": inBlock(/SIGNATURE/g, "MESSAGE"),
  "more dashes": inBlock("SIGNATURE-----", "SIGNATURE-------"),
  "bare base64": inBlock(/^(-|=).*\n/gm, ""),
};

const HASH_HEADERS = { "no Hash header": "", "another hash announced": "Hash: SHA384\n", "two hashes announced": "Hash: SHA384, SHA256\n" };
const LINE_ENDS = { "CRLF in the text": "\r\n", "stray CRs in the text": "\r\r\n", "CR alone in the text": "\r", "blanks in the text": " \n" };

export function spellingCase(seed) {
  const dice = new Dice(seed);
  const key = newKey(dice.pick(["ed25519", "rsa"]), 0, seed, START);
  const isClearsigned = dice.has("clearsigned", 35);
  const isText = isClearsigned || dice.has("text mode", 40);
  const signed = isClearsigned ? "one\r\ntwo" : isText ? "one\r\ntwo\r\n" : "one\ntwo\n";
  const content = `one${dice.sometimes(isText ? 30 : 5, LINE_ENDS) ?? "\n"}two\n`;

  // The length decides whether the base64 has padding.
  const filler = subpacket(101, Buffer.alloc(seed % 3));
  const body = signature(key, isText ? TYPE.text : TYPE.binary, signed, { created: START, unhashed: [filler] });
  const packets = dice.sometimes(20, FRAMINGS)?.(body) ?? packet(TAG.signature, body);
  const common = { keyFiles: [soundCertificate(key)], traits: dice.traits };
  if (!isClearsigned && dice.has("binary", 15)) return { ...common, content, signature: packets };

  let text = armour("SIGNATURE", packets);
  if (isClearsigned) text = `-----BEGIN PGP SIGNED MESSAGE-----\n${dice.sometimes(20, HASH_HEADERS) ?? "Hash: SHA256\n"}\n${content}${text}`;
  text = dice.sometimes(75, RESPELLINGS)?.(text) ?? text;
  const file = Buffer.from(text, dice.traits.has("UTF-16") ? "latin1" : "utf8");
  return isClearsigned ? { ...common, content: file } : { ...common, content, signature: file };
}
