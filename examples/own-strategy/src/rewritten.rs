use smrlab::strategy::{Attributes, Blocks, Logs, Strategy};

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "rewritten",
    about: "Two logs: blocks that were written twice since they were last moved, and the rest",
    make: || Box::new(Rewritten),
};

struct Rewritten;

impl Logs for Rewritten {
    fn count(&self) -> u8 {
        2
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        let log = if blocks.note == 1 { 0 } else { 1 };
        blocks.note = 1;
        log
    }

    fn for_moved(&mut self, _: u8, blocks: &mut Blocks) -> u8 {
        blocks.note = 0;
        1
    }
}
