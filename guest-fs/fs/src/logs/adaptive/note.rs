//! What `adaptive` remembers of a block, and the cohort that this puts it in.

/// A block's mean life is that of about its last this many versions.
const MAX_VERSIONS: u8 = 64;
/// Lives from 1 to 2^64 are told apart in steps of half an octave.
const LIFE_CLASSES: usize = 128;
/// Four for how an overwritten block's last life compares with its mean, as many for a moved
/// block's age, and one each for new and for moved blocks that were never overwritten.
const SITUATIONS: usize = 10;
pub const COHORTS: usize = SITUATIONS * LIFE_CLASSES;

const TIME_BITS: u32 = 18;
const VERSION_BITS: u32 = 7;
const COHORT_BITS: u32 = 11;
const _: () = assert!(COHORTS < 1 << COHORT_BITS && MAX_VERSIONS < 1 << VERSION_BITS);

/// The place of `time` on a nearly logarithmic scale from 1 to 2^64, with 2^`bits` steps to an
/// octave. It is taken from the bits of the number, so it is quick, and the same on every machine.
pub fn step_of(time: f32, bits: u32) -> u32 {
    let above_one = time.max(1.0).to_bits() - 1f32.to_bits();
    (above_one >> (f32::MANTISSA_DIGITS - 1 - bits)).min((64 << bits) - 1)
}

/// The middle of a step of that scale.
pub fn time_at(step: u32, bits: u32) -> f32 {
    f32::from_bits(1f32.to_bits() + ((2 * step + 1) << (f32::MANTISSA_DIGITS - 2 - bits)))
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Note {
    /// It is `None` for data that other logs placed.
    pub cohort: Option<Cohort>,
    /// How many earlier versions `mean_life` covers.
    pub versions: u8,
    pub mean_life: f32,
    /// Its age when it joined the cohort.
    pub age_when_placed: f32,
}

impl Note {
    pub fn overwritten_after(self, life: f32) -> Self {
        let versions = (self.versions + 1).min(MAX_VERSIONS);
        let mean_life = self.mean_life + (life - self.mean_life) / f32::from(versions);
        Self { cohort: None, versions, mean_life, age_when_placed: 0.0 }
    }

    /// The fields that are most often 0 come last, since a small number is stored in fewer bytes.
    pub fn pack(self) -> u64 {
        let time = |time| u64::from(step_of(time, TIME_BITS - 6));
        let times = time(self.age_when_placed) << TIME_BITS | time(self.mean_life);
        let cohort = self.cohort.map_or(0, |cohort| cohort.0 as u64 + 1);
        (times << VERSION_BITS | u64::from(self.versions)) << COHORT_BITS | cohort
    }

    /// Any number is some note, because it may come from a damaged image.
    pub fn unpack(mut packed: u64) -> Self {
        let mut take = |bits: u32| {
            let field = packed & ((1 << bits) - 1);
            packed >>= bits;
            field as u32
        };
        let index = (take(COHORT_BITS) as usize).checked_sub(1);
        Self {
            cohort: index.filter(|&index| index < COHORTS).map(Cohort),
            versions: take(VERSION_BITS) as u8,
            mean_life: time_at(take(TIME_BITS), TIME_BITS - 6),
            age_when_placed: time_at(take(TIME_BITS), TIME_BITS - 6),
        }
    }
}

/// The blocks that were placed in the same situation, with about the same guess at their life.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cohort(usize);

impl Cohort {
    fn new(situation: usize, guessed_life: f32) -> Self {
        Self(situation * LIFE_CLASSES + step_of(guessed_life, 1) as usize)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..COHORTS).map(Self)
    }

    pub fn index(self) -> usize {
        self.0
    }

    /// The life that its blocks' own histories suggest.
    pub fn guessed_life(self) -> f64 {
        time_at((self.0 % LIFE_CLASSES) as u32, 1).into()
    }

    /// Under uniform writes a block lives for about as long as it takes to write the `capacity`.
    pub fn of_new(capacity: f32) -> Self {
        Self::new(8, capacity)
    }

    pub fn of_overwritten(note: Note, last_life: f32, segment: f32) -> Self {
        Self::new(surprise(last_life, note.mean_life, segment), note.mean_life)
    }

    /// The `age` is a life that has not ended, so it adds to the time but not to the deaths.
    pub fn of_moved(note: Note, age: f32, segment: f32) -> Self {
        match note.versions {
            0 => Self::new(9, 2.0 * age),
            versions => Self::new(
                4 + surprise(age, note.mean_life, segment),
                note.mean_life + age / f32::from(versions),
            ),
        }
    }
}

/// Sets apart the times that suggest a burst of writes, or a block that has turned hot or cold. A
/// block that is written at a steady rate has a life beyond either bound in one case of 16 or fewer.
fn surprise(time: f32, mean_life: f32, segment: f32) -> usize {
    match time {
        _ if time < segment => 0,
        _ if time < mean_life / 16.0 => 1,
        _ if time < mean_life * 4.0 => 2,
        _ => 3,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_keeps_its_times_to_four_digits() {
        let cohort = Some(Cohort::of_new(1e19));
        let note = Note { cohort, versions: 64, mean_life: 3e12, age_when_placed: 777.0 };
        let read = Note::unpack(note.pack());
        assert_eq!((read.cohort, read.versions, read.pack()), (cohort, 64, note.pack()));
        assert!((read.mean_life / 3e12 - 1.0).abs() < 2e-4, "{read:?}");
        assert!((read.age_when_placed / 777.0 - 1.0).abs() < 2e-4, "{read:?}");
    }

    #[test]
    fn any_number_is_a_note() {
        for packed in [0, u64::MAX, u64::MAX << 1, 0x5555_5555_5555_5555] {
            let note = Note::unpack(packed).overwritten_after(u64::MAX as f32);
            assert!(Cohort::of_moved(note, u64::MAX as f32, 1.0).index() < COHORTS);
        }
        assert_eq!(Note::unpack(u64::MAX).cohort, None);
    }
}
