//! Chooses, at `mkfs`, the codes and the copies of metadata that the drive's weakness calls for.
//!
//! The cleaner may move a sector anywhere, so everything is sized for the weakest region. A region
//! that is beyond any code is left to retries, so that it does not take protection from the rest.

use smrlab_codes::{Class, Code, Codewords, NoCode, Rates};
use smrlab_scsi::{ErrorRates, SoftRates, ZeroTail};
use smrlab_units::Probability;

use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::node::MAX_COPIES;
use crate::format::protection::{Codes, fits_region};
use crate::options::MkfsOptions;

pub struct Sizing {
    pub codes: Codes,
    pub node_copies: u64,
}

impl Sizing {
    pub fn of(disk: &mut Disk, options: &MkfsOptions) -> Result<Self> {
        let (reported, sectors) = (disk.error_rates()?, disk.sectors_per_block());
        let rates = |class| block_rates(&reported, sectors, class, options.failure_rate);
        let lengths = Codewords::chosen(options.protect, options.codeword, options.codeword_b);
        let code = |class, length| match strongest(length, &rates(class)) {
            Err(NoCode::Length(_)) => Err(Error::Invalid("a codeword has from 2 to 1023 sectors")),
            Err(weak) if class == options.protect => Err(Error::UnsuitableDrive(weak.to_string())),
            found => Ok(found.ok()),
        };
        let codes = Codes {
            a: code(Class::ImmutableA, lengths.a)?,
            b: code(Class::ImmutableB, lengths.b)?,
            tails: options.tails,
        };
        let mut copies = rates(Class::None).into_iter().map(|rates| rates.copies(MAX_COPIES));
        let usual = copies.next().flatten().unwrap_or(MAX_COPIES);
        // No rate foretells a run of bad sectors, which only a second copy survives.
        let least = if options.protect == Class::None { 1 } else { 2 };
        Ok(Self { codes, node_copies: copies.flatten().fold(usual.max(least), u64::max) })
    }
}

/// How often a block of `class` fails: first on most of the drive, and then in each region.
fn block_rates(
    reported: &ErrorRates,
    sectors: u64,
    class: Class,
    assumed: Option<Probability>,
) -> Vec<Rates> {
    // A block fails with any of its sectors, and only the last of them has the zero tail.
    let of_block = |plain: Probability, last: Probability| {
        let either = |sum: f64, _| sum + plain.get() * (1.0 - sum);
        Probability::new((1..sectors).fold(last.get(), either)).unwrap_or(Probability::ALWAYS)
    };
    let hard = of_block(reported.hard, reported.hard);
    if let Some(soft) = assumed {
        return vec![Rates { soft, hard }.with_zero_tail(class.zero_tail())];
    }
    let tail = ZeroTail::ALL.into_iter().find(|tail| tail.bytes().as_usize() == class.zero_tail());
    let rates = |soft: &SoftRates| Rates {
        soft: of_block(soft.of(ZeroTail::None), soft.of(tail.unwrap_or(ZeroTail::None))),
        hard,
    };
    let regions = reported.regions.iter().map(|(_, soft)| soft);
    std::iter::once(&reported.soft).chain(regions).map(rates).collect()
}

/// Sizes a code for the worst of `rates` that a code can meet. It is an error if none meets the
/// first.
fn strongest(length: u64, rates: &[Rates]) -> Result<Code, NoCode> {
    let sized = |&rates: &Rates| {
        let too_weak = NoCode::TooWeak { length, rate: rates.soft.get().max(rates.hard.get()) };
        Some(Code::sized(length, rates)?).filter(fits_region).ok_or(too_weak)
    };
    let weaker =
        |one: Code, other: Code| if other.rates().soft > one.rates().soft { other } else { one };
    Ok(rates[1..].iter().flat_map(sized).fold(sized(&rates[0])?, weaker))
}
