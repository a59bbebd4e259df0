//! A program as an outside user would have written it against release 0.1.0.
//!
//! Do not edit it. If it stops compiling or passing, a change has broken that release's users: add
//! the missing alias to the crate's `deprecated.rs`, or restore the behaviour.

#![allow(deprecated, reason = "it uses the names of release 0.1.0 on purpose")]

mod drives;
mod files;
mod workloads;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn main() -> Outcome {
    drives::enforces_zones()?;
    drives::loses_cached_writes_and_fires_faults()?;
    drives::records_and_replays()?;
    drives::lists_crash_states()?;
    drives::times_requests()?;
    drives::speaks_the_wire_formats()?;
    drives::serves_a_socket()?;
    files::keeps_files_with_every_allocator()?;
    files::stores_objects()?;
    files::sizes_a_code()?;
    files::stripes_an_array()?;
    workloads::runs_a_scenarios_steps()?;
    workloads::reads_a_trace()?;
    workloads::describes_a_guest()?;
    workloads::reads_text_and_units()
}

#[test]
fn the_program_still_works() -> Outcome {
    main()
}
