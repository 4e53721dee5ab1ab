//! What valid self-signatures say about a key's expiry and flags, and how long it can therefore be used.

use jiff::Timestamp;
use pgp::crypto::hash::HashAlgorithm;

use super::key_packet::KeyPacket;
use super::signature_packet::SignaturePacket;

/// What one or more self-signatures state. `None` leaves it open.
#[derive(Clone, Copy)]
pub struct Terms {
    created: Option<u32>,
    /// When the signature itself ends.
    lapses: Timestamp,
    expiry: Option<Timestamp>,
    may_sign: Option<bool>,
    pub uses_sha1: bool,
}

/// What a key is needed for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Signing,
    /// A primary key keeps its subkeys alive, whatever its flags.
    Certifying,
}

impl Terms {
    pub fn of(signature: &SignaturePacket, key: &KeyPacket) -> Terms {
        Terms {
            created: signature.stated.created,
            lapses: signature.expiry().unwrap_or(Timestamp::MAX),
            expiry: signature.expiry_of(key),
            may_sign: signature.stated.may_sign,
            uses_sha1: signature.hash == HashAlgorithm::Sha1,
        }
    }

    pub fn never_lapses(&self) -> bool {
        self.lapses == Timestamp::MAX
    }

    /// For signatures of one second. The tools go by their order in the file, which anyone can change.
    pub fn stricter(self, other: Terms) -> Terms {
        Terms {
            created: self.created,
            lapses: self.lapses.min(other.lapses),
            expiry: self.expiry.into_iter().chain(other.expiry).min(),
            may_sign: self.may_sign.into_iter().chain(other.may_sign).min(),
            uses_sha1: self.uses_sha1 && other.uses_sha1,
        }
    }
}

/// All that governs one key.
pub struct Governing {
    /// The direct-key signatures of a primary key, or the bindings of a subkey, newest first.
    pub own: Vec<Terms>,
    /// The newest for each user id.
    pub users: Vec<Terms>,
    /// One that is in force, to name the key by.
    pub user_id: Option<String>,
}

impl Governing {
    /// The last moment up to which the key can be used without a break; `None` if it never can.
    pub fn last_moment(&self, purpose: Purpose) -> Option<Timestamp> {
        let mut stages: Vec<Timestamp> = self.own.iter().chain(&self.users).map(|terms| terms.lapses).collect();
        stages.sort();
        stages.dedup();
        let mut last = None;
        for stage_end in stages {
            let expiry = self.stated(stage_end, |terms| terms.expiry).unwrap_or(Timestamp::MAX);
            // Keys from before there were flags are primary keys with a user id. Any other must have the flag.
            let may_sign = self.stated(stage_end, |terms| terms.may_sign).unwrap_or(!self.users.is_empty());
            if purpose == Purpose::Signing && !may_sign {
                break;
            }
            last = last.max(Some(expiry.min(stage_end)));
            if expiry < stage_end {
                break;
            }
        }
        last
    }

    /// As gpg has it: from the key's own signature if that states it, or else from the newest user id that does.
    fn stated<T: Ord>(&self, moment: Timestamp, field: fn(&Terms) -> Option<T>) -> Option<T> {
        let own = self.own.iter().find(|terms| terms.lapses >= moment).and_then(field);
        let users = self.users.iter().filter(|terms| terms.lapses >= moment);
        let newest = users.filter_map(|terms| Some((std::cmp::Reverse(terms.created), field(terms)?))).min();
        own.or(newest.map(|(_, value)| value))
    }

    pub fn rests_on_sha1(&self) -> bool {
        self.own.iter().chain(&self.users).all(|terms| terms.uses_sha1)
    }
}
