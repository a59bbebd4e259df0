use super::{Blocks, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "hot-cold",
    about: "Three logs: data that survives a cleaning moves to the next colder one",
    make: || Box::new(HotCold),
};

const COLDEST: u8 = 2;

struct HotCold;

impl Logs for HotCold {
    fn count(&self) -> u8 {
        COLDEST + 1
    }

    fn for_new(&mut self, _: &Attributes, _: &mut Blocks) -> u8 {
        0
    }

    fn for_moved(&mut self, log: u8, _: &mut Blocks) -> u8 {
        log.saturating_add(1).min(COLDEST)
    }

    fn coldest(&self) -> Option<u8> {
        Some(COLDEST)
    }
}
