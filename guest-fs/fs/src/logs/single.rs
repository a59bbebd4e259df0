use super::{Blocks, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> =
    Strategy { name: "single", about: "One log for all data", make: || Box::new(Single) };

struct Single;

impl Logs for Single {
    fn count(&self) -> u8 {
        1
    }

    fn for_new(&mut self, _: &Attributes, _: &mut Blocks) -> u8 {
        0
    }

    fn for_moved(&mut self, _: u8, _: &mut Blocks) -> u8 {
        0
    }
}
