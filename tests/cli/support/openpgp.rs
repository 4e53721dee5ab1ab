//! OpenPGP certificates and signatures of the test keys, written out by hand.

use sha2::{Digest, Sha256};

use super::{base64, key_bytes, signature, wrapped};

const CREATED: [u8; 4] = 1_600_000_000u32.to_be_bytes();

fn packet(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[0xC0 | tag, body.len() as u8][..], body].concat()
}

fn number(bytes: &[u8]) -> Vec<u8> {
    let bytes = &bytes[bytes.iter().position(|byte| *byte != 0).unwrap()..];
    [&(8 * bytes.len() as u16 - bytes[0].leading_zeros() as u16).to_be_bytes()[..], bytes].concat()
}

fn key(seed: u8) -> Vec<u8> {
    let curve = [22, 9, 0x2B, 6, 1, 4, 1, 0xDA, 0x47, 0x0F, 1];
    [&[4][..], &CREATED, &curve, &number(&[&[0x40][..], &key_bytes(seed)].concat())].concat()
}

fn hashed_key(seed: u8) -> Vec<u8> {
    [&[0x99, 0, key(seed).len() as u8][..], &key(seed)].concat()
}

fn signature_packet(seed: u8, kind: u8, content: &[u8]) -> Vec<u8> {
    let fingerprint = sha1::Sha1::digest(hashed_key(seed));
    let stated = [&[5, 2][..], &CREATED, &[22, 33, 4], &fingerprint, &[2, 27, 3]].concat();
    let head = [&[4, kind, 22, 8, 0, stated.len() as u8][..], &stated].concat();
    let digest = Sha256::digest([content, &head, &[4, 0xFF, 0, 0, 0, head.len() as u8]].concat());
    let value = signature(seed, digest);
    packet(2, &[&head[..], &[0, 0], &digest[..2], &number(&value[..32]), &number(&value[32..])].concat())
}

fn armoured(label: &str, packets: &[u8]) -> String {
    let checksum = base64(&crc24::hash_raw(packets).to_be_bytes()[1..]);
    format!("-----BEGIN PGP {label}-----\n\n{}={checksum}\n-----END PGP {label}-----\n", wrapped(&base64(packets), 64))
}

pub fn certificate(seed: u8) -> String {
    let certified = [&hashed_key(seed)[..], &[0xB4, 0, 0, 0, 4], b"test"].concat();
    armoured(
        "PUBLIC KEY BLOCK",
        &[packet(6, &key(seed)), packet(13, b"test"), signature_packet(seed, 0x13, &certified)].concat(),
    )
}

pub fn detached(seed: u8, content: &str) -> String {
    armoured("SIGNATURE", &signature_packet(seed, 0, content.as_bytes()))
}

/// `text` ends in a newline, and no line of it begins with a dash or ends in a blank.
pub fn clearsigned(seed: u8, text: &str) -> String {
    let signature = signature_packet(seed, 1, text.trim_end().replace('\n', "\r\n").as_bytes());
    format!("-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n{text}{}", armoured("SIGNATURE", &signature))
}
