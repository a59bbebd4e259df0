//! Where the array's sectors lie on its members.

use std::collections::BTreeMap;

use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};

/// A task covers at most this much of a member. Every transport can send that as one command, which
/// then happens entirely or not at all.
const MAX_COMMAND: Bytes = Bytes::kib(256);

/// A place in the array, which one drive after another may fill.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stripe(pub u64);

/// A stripe has one unit on each member, at the same address. Its columns are the data and then
/// the parities, and move back by one slot with each stripe (left-symmetric). The label has the
/// first unit of each member to itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StripeLayout {
    pub slots: usize,
    pub parities: usize,
    pub unit: Sectors,
    pub stripes: u64,
    pub sector_size: SectorSize,
}

/// The part of a request that lies in one stripe unit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece {
    pub column: usize,
    pub slot: Slot,
    /// Its sectors on the member.
    pub extent: Extent,
    /// Where it starts in the request's data.
    pub offset: usize,
}

/// The pieces of a request that share parity.
#[derive(Debug)]
pub(crate) struct StripePart {
    pub stripe: Stripe,
    /// The member sectors from the first that any piece touches to the last.
    pub rows: Extent,
    pub pieces: Vec<Piece>,
}

impl StripeLayout {
    pub fn data_columns(&self) -> usize {
        self.slots - self.parities
    }

    pub fn capacity(&self) -> Sectors {
        self.unit * self.stripes * self.data_columns() as u64
    }

    /// The sectors that the stripes take on each member.
    pub fn rows(&self) -> Extent {
        Extent::new(Lba(self.unit.0), self.unit * self.stripes)
    }

    pub fn bytes_in(&self, sectors: Sectors) -> usize {
        self.sector_size.bytes_in(sectors).as_usize()
    }

    pub fn all_slots(&self) -> impl Iterator<Item = Slot> + use<> {
        (0..self.slots).map(Slot)
    }

    pub fn slot(&self, stripe: Stripe, column: usize) -> Slot {
        Slot((column + self.slots - (stripe.0 % self.slots as u64) as usize) % self.slots)
    }

    pub fn data_slots(self, stripe: Stripe) -> impl Iterator<Item = Slot> {
        (0..self.data_columns()).map(move |column| self.slot(stripe, column))
    }

    pub fn parity_slots(self, stripe: Stripe) -> impl Iterator<Item = Slot> {
        (self.data_columns()..self.slots).map(move |column| self.slot(stripe, column))
    }

    /// The stripe that holds a member's sector.
    pub fn stripe_at(&self, row: Lba) -> Stripe {
        Stripe(row.0 / self.unit.0 - 1)
    }

    /// Splits an extent, which must lie within the array, by stripe and by [`MAX_COMMAND`].
    pub fn split(&self, extent: Extent) -> Vec<StripePart> {
        let (unit, band) = (self.unit.0, self.sector_size.sectors_within(MAX_COMMAND).0);
        let columns = self.data_columns() as u64;
        let mut parts = BTreeMap::new();
        let mut at = extent.start;
        while at < extent.end() {
            let (index, row) = (at.0 / unit, at.0 % unit);
            let (stripe, column) = (Stripe(index / columns), (index % columns) as usize);
            let length = Sectors((unit - row).min(band - row % band)).min(extent.end() - at);
            let rows = Extent::new(Lba((stripe.0 + 1) * unit + row), length);
            let empty = || StripePart { stripe, rows, pieces: Vec::new() };
            let part = parts.entry((stripe, row / band)).or_insert_with(empty);
            part.rows =
                Extent::between(part.rows.start.min(rows.start), part.rows.end().max(rows.end()));
            let (slot, offset) = (self.slot(stripe, column), self.bytes_in(at - extent.start));
            part.pieces.push(Piece { column, slot, extent: rows, offset });
            at += length;
        }
        parts.into_values().collect()
    }
}
