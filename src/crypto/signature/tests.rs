//! A plain signature is random bytes, so no first bytes may make it anything else.

use super::*;

const SAMPLES: u32 = 4000;
/// Ed25519 and P-256, P-384, and RSA keys of usual and unusual sizes.
const LENGTHS: [usize; 8] = [64, 96, 256, 257, 300, 384, 512, 1024];
const STARTS: [&[u8]; 10] = [
    b"\xFF\xFE",
    b"\xFE\xFF",
    b"\xEF\xBB\xBF",
    b"{\"",
    b"ey",
    b"\x30\x82",
    b"\x8B\x04\x00\x01\x08\x00\x00\x00\x00",
    b"\x93\x03",
    b"\xA3\x01",
    b"\x9B\x04",
];

fn random_bytes(seed: u32, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_be_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

fn has_plain_reading(file: &[u8], bytes: &[u8]) -> bool {
    let readings = Signature::all_in_file(file).into_iter().flatten().flatten();
    readings
        .chain(Signature::plain_reading(file))
        .any(|signature| signature.container.is_plain() && signature.bytes == bytes)
}

fn assert_read_in_every_spelling(bytes: &[u8]) {
    assert!(has_plain_reading(bytes, bytes), "raw: {}", hex::encode(bytes));
    for spelling in [Spelling::Hex, Spelling::Base64, Spelling::Base64UrlUnpadded] {
        let text = spelling.encode(bytes);
        assert!(has_plain_reading(format!("{text}\n").as_bytes(), bytes), "{text}");
        assert_eq!(Signature::from_text(&text).ok().map(|signature| signature.bytes).as_deref(), Some(bytes));
    }
}

#[test]
fn random_bytes_are_a_plain_signature() {
    for seed in 0..SAMPLES {
        assert_read_in_every_spelling(&random_bytes(seed, LENGTHS[seed as usize % LENGTHS.len()]));
    }
}

#[test]
fn so_are_those_that_begin_like_something_else() {
    for (seed, start) in (0..).zip(STARTS.iter().cycle().take(100)) {
        for length in LENGTHS {
            assert_read_in_every_spelling(&[start, &random_bytes(seed, length - start.len())[..]].concat());
        }
    }
}
