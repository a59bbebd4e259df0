//! `smrlab slurm-task`: what each task of a job array runs on its node.

use std::path::PathBuf;

use anyhow::Context;

use crate::execute::{Executor, Job};
use crate::exit::{Result, Status};
use crate::results::{Record, RunFolders};
use crate::slurm::OrderFolder;
use crate::{interrupt, plan};

#[derive(clap::Args)]
pub struct Args {
    results: PathBuf,
    array: usize,
    task: usize,
}

pub fn run(args: &Args) -> Result<Status> {
    let orders = OrderFolder::within(&args.results)?;
    let (order, tickets) = orders.read_task(args.array, args.task)?;
    let folders = RunFolders::new(&args.results, &orders.drafts())?;
    interrupt::catch()?;
    let mut status = Status::Passed;
    // A task that lost its node starts again from the top.
    for ticket in tickets.iter().filter(|ticket| !folders.path_of(&ticket.id).exists()) {
        let scenarios = order.scenario_for(ticket)?;
        let mut run = plan::runs(&scenarios).into_iter().find(|run| run.id == ticket.id);
        run.as_mut().context("the scenario no longer has this run")?.position = ticket.position;
        let jobs = Job::for_each(run.as_slice(), &order.invocation, &args.results)?;
        let records = Executor { folders: &folders, accel: order.accel }.run_all(&jobs, 1);
        status = records.iter().map(Record::status).fold(status, Status::max);
    }
    Ok(status)
}
