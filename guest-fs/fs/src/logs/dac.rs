//! Dynamic data clustering, by Chiang, Lee and Chang. A block's note is its level.

use super::{Blocks, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "dac",
    about: "Six levels: a block rises by one when overwritten, and falls by one when moved",
    make: || Box::new(Dac),
};

const HOTTEST: u8 = 5;

struct Dac;

impl Logs for Dac {
    fn count(&self) -> u8 {
        HOTTEST + 1
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        if blocks.age.is_some() {
            blocks.note = blocks.note.saturating_add(1).min(HOTTEST.into());
        }
        blocks.note as u8
    }

    fn for_moved(&mut self, _: u8, blocks: &mut Blocks) -> u8 {
        blocks.note = blocks.note.saturating_sub(1);
        blocks.note as u8
    }
}
