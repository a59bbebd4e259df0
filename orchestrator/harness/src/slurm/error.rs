//! Why runs cannot go to Slurm.

use smrlab_process::ProcessError;
use smrlab_text::visible_lines;

use crate::Status;

/// A Slurm cluster that cannot be used, or that has refused the jobs.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SlurmError {
    /// [`Batch::submit`](crate::Batch::submit) was called on a batch for this machine.
    #[error("the batch cannot be submitted, because `RunOptions::slurm` is not set")]
    NotConfigured,
    /// Slurm cannot name log files in the results folder.
    #[error("with --slurm, the path of --out must be UTF-8 and have no backslash")]
    UnusablePath,
    /// The jobs would go to a cluster whose queue `squeue` does not show.
    #[error(
        "{0} would send the jobs to another cluster, where smrlab cannot follow them; run smrlab \
         on that cluster, or point SLURM_CONF at it"
    )]
    OtherCluster(String),
    /// One of Slurm's commands is missing or has failed.
    #[error("{}", visible_lines(&.0.to_string()))]
    Command(ProcessError),
    /// One of Slurm's commands gave an answer that cannot be used.
    #[error("{0}")]
    BadAnswer(String),
    /// The cluster's limits cannot be read.
    #[error("--slurm found no cluster: {0}")]
    NoCluster(Box<Self>),
    /// `sbatch` did not accept the jobs, usually because of an option.
    #[error("{0}")]
    Refused(Box<Self>),
    /// The folder was used with Slurm before, and the queue cannot be read.
    #[error("cannot tell whether Slurm still writes to this folder: {0}")]
    QueueUnknown(Box<Self>),
    /// An earlier batch's jobs still write to the results folder.
    #[error(
        "Slurm still has jobs that write to this folder; wait for them with \
         `smrlab run ... --slurm --resume`, or end them with `scancel --name={job_name}`"
    )]
    #[non_exhaustive]
    StillRunning {
        /// The name that all of those jobs have.
        job_name: String,
    },
    /// The jobs in the queue are not those of the plan that is being resumed.
    #[error(
        "the runs, their inputs or smrlab have changed since Slurm got its jobs; see what has \
         finished with `smrlab report`, or end them with `scancel --name={job_name}`"
    )]
    #[non_exhaustive]
    PlanChanged {
        /// The name that all of those jobs have.
        job_name: String,
    },
    /// A node cannot find the runs of its task in the results folder.
    #[error("{0}")]
    BadTask(String),
}

impl SlurmError {
    pub(crate) fn status(&self) -> Status {
        match self {
            Self::NotConfigured
            | Self::UnusablePath
            | Self::OtherCluster(_)
            | Self::Refused(_)
            | Self::StillRunning { .. }
            | Self::PlanChanged { .. } => Status::BadInput,
            Self::Command(_)
            | Self::BadAnswer(_)
            | Self::NoCluster(_)
            | Self::QueueUnknown(_)
            | Self::BadTask(_) => Status::HarnessError,
        }
    }
}
