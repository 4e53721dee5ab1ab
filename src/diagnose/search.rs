//! The search over sets of mistakes: fewest first, and among equals those later in the table of causes.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::signers;
use super::trial::{REPEATS_PER_VERIFICATION, Trial, weight};
use crate::artifact::Artifact;
use crate::artifact::mistake::{self, Mistake};
use crate::json::Canon;
use crate::json::prune::Reach;
use crate::support::limits;

/// Candidates are written and verified this many at a time, or fewer if they are large.
const BATCH: usize = 512;
const BATCH_BYTES: usize = 32 * 1024 * 1024;
/// A set of mistakes is a 64-bit mask, and the general mistakes need half of it.
const MOST_SELECTION_MISTAKES: usize = 32;

/// The mistakes to combine, in the order of the table.
pub struct Mistakes {
    list: Vec<Mistake>,
    /// Where the file itself is due, a mistake of style needs `CanonicalForm` beside it.
    due_is_raw: bool,
    has_wrapper: bool,
}

/// Whether a rare mistake adds more than one to the size of a set.
#[derive(Clone, Copy, PartialEq)]
enum Delays {
    Counted,
    Ignored,
}

pub fn batch_size(artifact: &Artifact) -> usize {
    (BATCH_BYTES / artifact.source.bytes.len().max(1)).clamp(1, BATCH)
}

impl Mistakes {
    pub fn in_transport() -> Mistakes {
        Mistakes { list: Mistake::IN_TRANSPORT.into(), due_is_raw: true, has_wrapper: false }
    }

    pub fn possible_for(artifact: &Artifact) -> Mistakes {
        use Mistake::*;
        let (format, due_is_raw) = (&artifact.rule.format, artifact.rule.format.profile.signs_raw_bytes);
        let mut list = format.hints().selection_mistakes(artifact);
        list.retain(|mistake| !matches!(mistake, Nulled(_)));
        list.truncate(MOST_SELECTION_MISTAKES);
        if artifact.document.is_some() {
            list.extend([Reach::OutsideArrays, Reach::Everywhere].map(DroppedEmptyStrings));
            list.extend([
                Unsorted,
                SortOrder,
                HtmlEscapes,
                AsciiEscapes,
                NumberSpelling,
                Spaced,
                Indented(2),
                Indented(4),
            ]);
            if due_is_raw {
                list.extend(Canon::OF_JSON.map(CanonicalForm));
            } else if artifact.rule.format.profile.template.as_ref().is_some() {
                list.push(RawFile);
            }
        }
        list.extend(Mistakes::in_transport().list);
        list.extend(Mistake::PREHASHED);
        list.sort();
        Mistakes { list, due_is_raw, has_wrapper: !format.hints().signed_root(artifact).0.is_empty() }
    }

    /// Drops the mistakes that change no byte of this artifact, alone or beside those that add the most to it.
    fn that_matter_to(mut self, artifact: &Artifact) -> Mistakes {
        use Mistake::*;
        let adds =
            |mistake: &&Mistake| matches!(mistake, Included(_) | Wrapper(_) | KeptEmpty(Reach::Nowhere) | KeptValue(_));
        let fullest: Vec<Mistake> = self.list.iter().filter(adds).cloned().chain([Indented(2), WithNewline]).collect();
        let mut settings = vec![Vec::new(), fullest.clone()];
        settings.extend(self.list.contains(&RawFile).then(|| vec![RawFile]));
        for canon in Canon::OF_JSON.into_iter().filter(|_| self.due_is_raw) {
            settings.push([&fullest[..], &[CanonicalForm(canon)]].concat());
        }
        let effects = |mistake: &Mistake| -> Vec<_> {
            let effect = |setting: &Vec<Mistake>| {
                let mut set: Vec<Mistake> = setting
                    .iter()
                    .filter(|other| *other != mistake && mistake.fits(std::slice::from_ref(other)))
                    .cloned()
                    .collect();
                let hash = |set: &mut Vec<Mistake>| {
                    set.sort();
                    mistake::bytes(artifact, set).map(|bytes| blake3::hash(&bytes))
                };
                let without = hash(&mut set);
                set.push(mistake.clone());
                hash(&mut set).filter(|with| Some(*with) != without)
            };
            settings.iter().map(effect).collect()
        };
        // On a large file, sorting the mistakes out would cost more than the search may spend.
        if artifact.source.bytes.len() > 16 * limits::DIAGNOSIS_BYTES_PER_VERIFICATION {
            return self;
        }
        let effects: Vec<_> = self.list.par_iter().map(effects).collect();
        // Of two kinds of one mistake that do the same here, the later is enough.
        let is_repeated = |index: usize| {
            self.list.get(index + 1).is_some_and(|next| {
                next.cause() == self.list[index].cause()
                    && !matches!(next, CanonicalForm(_))
                    && effects[index + 1] == effects[index]
            })
        };
        let kept: Vec<usize> = (0..self.list.len())
            .filter(|index| effects[*index].iter().any(Option::is_some) && !is_repeated(*index))
            .collect();
        self.list = kept.into_iter().map(|index| self.list[index].clone()).collect();
        self
    }

    /// How late a mistake is tried within combinations. The rare ones give bytes that no set without them
    /// gives, so putting them off changes no answer, and leaves the budget to the common ones.
    fn delay(&self, mistake: &Mistake) -> usize {
        match mistake {
            Mistake::Prehashed { .. } => 2,
            Mistake::Wrapper(_) if !self.has_wrapper => 2,
            Mistake::WithBom if !self.due_is_raw && !self.list.contains(&Mistake::RawFile) => 2,
            _ => 0,
        }
    }

    /// The smallest set of two or more mistakes that verifies.
    pub fn search_combinations(self, artifact: &Artifact, trial: &mut Trial) -> Option<Vec<Mistake>> {
        let all = self.that_matter_to(artifact);
        // Signers who make many mistakes make the usual ones, which in the order of size would come after the budget
        // ends.
        let usual =
            Mistakes { list: all.list.iter().filter(|mistake| all.is_usual(mistake)).cloned().collect(), ..all };
        let by_signer =
            |trial: &mut Trial| signers::search(artifact, trial).map(|found| all.smallest_like(artifact, found, 2));
        all.search(artifact, trial, 2..=2)
            .or_else(|| by_signer(trial))
            .or_else(|| all.search(artifact, trial, 3..=3))
            .or_else(|| {
                usual.search(artifact, trial, 4..=usize::MAX).map(|found| all.smallest_like(artifact, found, 4))
            })
            .or_else(|| all.search(artifact, trial, 4..=usize::MAX))
    }

    /// Those of signing a whole struct with its language's default encoder.
    fn is_usual(&self, mistake: &Mistake) -> bool {
        use Mistake::*;
        self.delay(mistake) == 0
            && matches!(
                mistake,
                Included(_)
                    | Blanked(_)
                    | Wrapper(_)
                    | KeptEmpty(_)
                    | KeptValue(_)
                    | Unsorted
                    | HtmlEscapes
                    | WithNewline
            )
    }

    /// The set that the order of size would have come to, for the same bytes. It needs no verification.
    fn smallest_like(&self, artifact: &Artifact, found: Vec<Mistake>, least: usize) -> Vec<Mistake> {
        let signed = mistake::bytes(artifact, &found);
        let most = least.pow(2) * REPEATS_PER_VERIFICATION * limits::DIAGNOSIS_PER_ARTIFACT
            / 16
            / weight(artifact.source.bytes);
        let is_alike = |mask: &u64| mistake::bytes(artifact, &self.set(*mask)) == signed;
        let alike = (least..=found.len())
            .find_map(|size| self.level(size, Delays::Counted, most).into_par_iter().find_first(is_alike));
        alike.map_or(found, |mask| self.set(mask))
    }

    /// The first set, of a size in `sizes`, whose bytes verify.
    pub fn search(&self, artifact: &Artifact, trial: &mut Trial, sizes: RangeInclusive<usize>) -> Option<Vec<Mistake>> {
        let batch = batch_size(artifact);
        let delays = if *sizes.end() == 1 { Delays::Ignored } else { Delays::Counted };
        let largest: usize = self.list.iter().map(|mistake| 1 + self.delay(mistake)).sum();
        for size in *sizes.start()..=largest.min(*sizes.end()) {
            for masks in self.level(size, delays, trial.budget * REPEATS_PER_VERIFICATION).chunks(batch) {
                if trial.is_spent() {
                    return None;
                }
                let write =
                    |mask: &u64| mistake::bytes(artifact, &self.set(*mask)).map(|bytes| (blake3::hash(&bytes), bytes));
                if let Some(index) = trial.first_verifying(&masks.par_iter().map(write).collect::<Vec<_>>()) {
                    return Some(self.set(masks[index]));
                }
            }
        }
        None
    }

    /// Up to `most` sets of one size, in order of preference.
    fn level(&self, size: usize, delays: Delays, most: usize) -> Vec<u64> {
        let costs: Vec<usize> = self
            .list
            .iter()
            .map(|mistake| 1 + if delays == Delays::Ignored { 0 } else { self.delay(mistake) })
            .collect();
        let mut masks = Vec::new();
        self.combine(&costs, size, 0, most, &mut masks);
        masks
    }

    fn members(&self, mask: u64) -> impl Iterator<Item = &Mistake> + Clone {
        self.list.iter().enumerate().filter(move |(index, _)| mask >> index & 1 == 1).map(|(_, mistake)| mistake)
    }

    fn set(&self, mask: u64) -> Vec<Mistake> {
        self.members(mask).cloned().collect()
    }

    /// Extends `chosen` by earlier mistakes that cost `left` together, latest first.
    fn combine(&self, costs: &[usize], left: usize, chosen: u64, most: usize, masks: &mut Vec<u64>) {
        if left == 0 {
            return masks.push(chosen);
        }
        let has_form = self.members(chosen).any(|mistake| matches!(mistake, Mistake::CanonicalForm(_)));
        for (index, mistake) in self.list.iter().enumerate().take(chosen.trailing_zeros() as usize).rev() {
            let applies =
                !self.due_is_raw || has_form || mistake.is_in_bytes() || matches!(mistake, Mistake::CanonicalForm(_));
            if masks.len() < most
                && costs[index] <= left
                && applies
                && self.members(chosen).all(|later| mistake.goes_with(later))
            {
                self.combine(costs, left - costs[index], chosen | 1 << index, most, masks);
            }
        }
    }
}
