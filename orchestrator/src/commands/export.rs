//! `smrlab export`.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use smrlab_harness::{Error, Results, ResultsError, Table};

use crate::exit::{Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Which table to print
    #[arg(value_enum)]
    table: TableName,

    /// A folder of results
    #[arg(value_name = "DIR", default_value = "results")]
    folder: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TableName {
    /// The metrics of each stretch of each workload, write amplification among them
    Series,
    /// The latency of each operation, for a scenario with `raw_latencies: true`
    Latencies,
    /// What the drives had read and written, over model time
    Traffic,
}

pub fn run(args: &Args) -> Result<Status> {
    let table = match args.table {
        TableName::Series => Table::Series,
        TableName::Latencies => Table::Latencies,
        TableName::Traffic => Table::Traffic,
    };
    match Results::read(&args.folder)?.export(table, &mut io::stdout().lock()) {
        // A reader such as `head` may stop early.
        Err(Error::Results(ResultsError::ExportFailed { cause, .. }))
            if cause.kind() == ErrorKind::BrokenPipe => {}
        exported => exported?,
    }
    Ok(Status::Passed)
}
