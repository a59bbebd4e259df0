use super::{Blocks, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "sepgc",
    about: "Two logs: what users write, and what the cleaner moves",
    make: || Box::new(SepGc),
};

struct SepGc;

impl Logs for SepGc {
    fn count(&self) -> u8 {
        2
    }

    fn for_new(&mut self, _: &Attributes, _: &mut Blocks) -> u8 {
        0
    }

    fn for_moved(&mut self, _: u8, _: &mut Blocks) -> u8 {
        1
    }
}
