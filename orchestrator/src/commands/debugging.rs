//! The options with which `run` and `shell` let the user look into a guest.

use anyhow::anyhow;
use smrlab_harness::{GdbAddress, Harness, Plan};

use crate::exit::{Error, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Debugging a guest")]
pub struct Debugging {
    /// Let gdb attach to the guest's kernel, on a Unix socket or a port of 127.0.0.1, and print the
    /// command for that. Runs go one at a time, and nothing times out
    #[arg(long, value_name = "SOCKET|PORT", num_args = 0..=1, require_equals = true)]
    gdb: Option<Option<GdbAddress>>,

    /// One more argument for QEMU, as in --qemu-arg=-S; repeat it for more
    #[arg(long, value_name = "ARGUMENT", allow_hyphen_values = true)]
    qemu_arg: Vec<String>,
}

impl Debugging {
    pub fn apply(&self, harness: Harness, plan: &Plan) -> Result<Harness> {
        let harness = harness.with_qemu_arguments(self.qemu_arg.clone());
        let Some(address) = &self.gdb else { return Ok(harness) };
        let mut cells = plan.scenarios().iter().flat_map(|scenario| &scenario.cells);
        if !cells.any(|cell| cell.guest.is_some()) {
            return Err(Error::bad_input(anyhow!(
                "--gdb needs a guest, and every run is on the host"
            )));
        }
        Ok(harness.with_gdb(address.clone().unwrap_or_default()))
    }
}
