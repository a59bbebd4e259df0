//! A whole `smrlab` that also has an allocator, a cleaner and logs of its own.

mod fullest;
mod last_fit;
mod rewritten;

use std::process::ExitCode;

use smrlab::strategy::RegisterError;

fn main() -> Result<ExitCode, RegisterError> {
    last_fit::STRATEGY.register()?;
    fullest::STRATEGY.register()?;
    rewritten::STRATEGY.register()?;
    Ok(smrlab::main())
}
