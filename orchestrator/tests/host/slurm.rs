//! `--slurm`, on a real cluster of three nodes.

use std::io::{BufRead, BufReader};
use std::process::Child;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::lab::{Lab, Ran, SMRLAB};
use crate::scenarios::{each, resting, writes};

const RUN: [&str; 3] = ["run", "s.yaml", "--slurm"];

impl Cluster {
    fn run(&self, lab: &Lab, options: &[&str]) -> Ran {
        self.smrlab(lab, &[&RUN, options].concat())
    }

    fn spawn(&self, lab: &Lab, options: &[&str]) -> Child {
        self.command(lab, SMRLAB, &[&RUN, options].concat()).spawn().unwrap()
    }

    fn ask(&self, lab: &Lab, program: &str, arguments: &[&str]) -> Vec<String> {
        let ran = Ran::from(self.command(lab, program, arguments).output().unwrap()).expect(0);
        ran.stdout.lines().map(str::to_owned).collect()
    }

    /// A line for each task in those states.
    fn queue(&self, lab: &Lab, states: &str, format: &str) -> Vec<String> {
        self.ask(lab, "squeue", &["--noheader", "--array", "--states", states, "--format", format])
    }
}

#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_mins(5), "gave up waiting");
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// Runs that have begun and not ended.
fn under_way(lab: &Lab) -> usize {
    let drafts = lab.path("results/slurm/unfinished").read_dir().into_iter().flatten().flatten();
    drafts.filter_map(|draft| draft.path().read_dir().ok()?.next()).count()
}

#[track_caller]
fn assert_each_once(lab: &Lab, cluster: &Cluster, count: usize) {
    let mut ids: Vec<_> =
        lab.runs().iter().map(|it| it["id"].as_str().unwrap().to_owned()).collect();
    ids.sort();
    assert_eq!((ids.len(), &ids), (count, &lab.listing("results/runs")));
    assert!(cluster.queue(lab, "pending,running", "%i").is_empty());
    assert!(!lab.path("results/slurm/unfinished").exists());
}

#[test]
fn arrays_keep_to_the_clusters_limits_and_carry_the_users_options() {
    let (lab, cluster) =
        (Lab::new(), Cluster::start(&["MaxArraySize=2", "PartitionName=b Nodes=ALL"]));
    let port = cluster.ask(&lab, "scontrol", &["show", "config"]).concat();
    let port = port.split("SlurmctldPort ").nth(1).unwrap().trim_start_matches([' ', '=']);
    let first: u16 = port[..5].parse().unwrap();
    for port in first..first + 4 {
        let listening = cluster.ask(&lab, "ss", &["-Htln", &format!("sport = :{port}")]);
        assert!(matches!(&listening[..], [only] if only.contains(" 127.0.0.1:")), "{listening:?}");
    }

    let odd = "a b,'\"$(touch x)%j\n#SBATCH --mem=1";
    let values = json!([odd, "\u{1b}=`x`"]);
    lab.file("s.yaml", writes("1", &format!("repeat: 3\nmatrix: {{m: {values}}}")));
    cluster.run(&lab, &["--out", r"a\b"]).expect(2).says("no backslash");
    cluster.run(&lab, &["--partition", "nowhere"]).expect(2).says("invalid partition");
    let options = ["--out", odd, "--partition", "b", "--account", "lab7", "--sbatch", "--time=7"];
    let ran = cluster.run(&lab, &[&options[..], &["--max-tasks", "3", "--jobs", "1"]].concat());
    ran.expect(0).says("with 2 tasks").says("with 1 task.").says("[6/6] passed");
    assert_eq!(cluster.queue(&lab, "all", "%P %a %l %c %m"), ["b lab7 7:00 1 512M"; 3]);
    assert_eq!(lab.listing("."), [odd, "results", "s.yaml"]);
    assert_eq!(lab.json(&format!("{odd}/results.json"))["runs"][0]["params"]["m"], odd);
    assert_eq!(lab.listing(&format!("{odd}/slurm/logs")), ["0-0.log", "0-1.log", "1-0.log"]);
}

#[test]
fn every_run_appears_once_after_a_node_and_then_smrlab_are_killed() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    lab.file("s.yaml", resting("[5s]") + "\nrepeat: 5");
    let mut smrlab = cluster.spawn(&lab, &[]);
    wait_until(|| under_way(&lab) == 3);
    cluster.script("kill-node", &["node2"]).expect(0);
    smrlab.kill().unwrap();
    smrlab.wait().unwrap();

    cluster.run(&lab, &[]).expect(2).says("Slurm still has jobs");
    let resumed = cluster.run(&lab, &["--resume"]).expect(0).says("5 runs: 5 passed");
    assert!(!resumed.stderr.contains("Submitted"), "{}", resumed.stderr);
    assert_each_once(&lab, &cluster, 5);
    let logs = lab.listing("results/slurm/logs").into_iter();
    let logs: String = logs.map(|log| lab.read(format!("results/slurm/logs/{log}"))).collect();
    assert_eq!((logs.matches("started:").count(), logs.matches("passed:").count()), (6, 5));
}

#[test]
fn ctrl_c_cancels_our_jobs_and_no_others() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    cluster.ask(&lab, "sbatch", &["--hold", "--job-name=theirs", "--wrap=true"]);
    lab.file("s.yaml", resting("[1ms, 1h, 2h, 3h, 4h]"));
    let mut smrlab = cluster.spawn(&lab, &[]);
    let mut lines = BufReader::new(smrlab.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("[1/5] passed")));
    kill(Pid::from_raw(smrlab.id().cast_signed()), Signal::SIGINT).unwrap();
    Ran::from(smrlab.wait_with_output().unwrap()).expect(130).says("1 passed, 4 skipped");
    assert_eq!(cluster.queue(&lab, "pending,running,completing", "%j"), ["theirs"]);
    let has_passed =
        |id: &&String| lab.read(format!("results/runs/{id}/run.json")).contains("\"passed\"");
    assert_eq!(lab.listing("results/runs").iter().filter(has_passed).count(), 1);
}

#[test]
fn a_detached_sweep_keeps_its_scenario_and_is_collected_later() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    let scenario = writes("3", "repeat: 2");
    lab.file("s.yaml", &scenario);
    cluster.run(&lab, &["--detach", "--sbatch=--hold"]).expect(0).says("scancel --name=smrlab-");
    cluster.smrlab(&lab, &["report", "results"]).expect(2).says("2 runs missing");

    lab.file("s.yaml", writes("4", "repeat: 2"));
    cluster.run(&lab, &["--resume"]).expect(2).says("have changed since");
    cluster.ask(&lab, "scontrol", &["release", &cluster.queue(&lab, "pending", "%F")[0]]);
    wait_until(|| cluster.queue(&lab, "completed", "%i").len() == 2);
    lab.file("s.yaml", &scenario);
    cluster.run(&lab, &["--resume"]).expect(0).says("2 runs finished, 0 to go");
    assert!(lab.runs().iter().all(|run| run["metrics"]["work.ops"] == 3));
    assert_each_once(&lab, &cluster, 2);
    assert_eq!(lab.listing("results/slurm/logs").len(), 2);
}

#[test]
fn a_task_that_ends_without_a_result_is_tried_again_unless_it_was_cancelled() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    lab.file("s.yaml", resting("[1h]"));
    let smrlab = cluster.spawn(&lab, &[]);
    let scancel = |options: &[&str]| {
        wait_until(|| under_way(&lab) == 1);
        let task = &cluster.queue(&lab, "running", "%i")[0];
        cluster.ask(&lab, "scancel", &[options, &[task.as_str()]].concat());
    };
    scancel(&["--batch", "--signal=USR1"]);
    wait_until(|| lab.path("results/slurm/logs/1-0.log").exists());
    scancel(&[]);
    let ran = Ran::from(smrlab.wait_with_output().unwrap());
    ran.expect(3).says("submitting those again").says("is CANCELLED").says("started: s rest=1h");
    assert_eq!(each(&lab.runs(), "verdict"), json!(["error"]));
    assert_eq!(cluster.queue(&lab, "all", "%i").len(), 2);
}

#[test]
fn jobs_are_never_sent_to_a_cluster_where_they_cannot_be_followed() {
    let lab = Lab::new();
    lab.file("s.yaml", writes("3", ""));
    for option in ["--sbatch=--clusters=far", "--sbatch=--cluster=far", "--sbatch=-Mfar"] {
        lab.smrlab(&[&RUN[..], &[option]].concat()).expect(2).says(option).says("another cluster");
    }
    let by_variable = lab.command(SMRLAB).args(RUN).env("SBATCH_CLUSTERS", "far").output().unwrap();
    Ran::from(by_variable).expect(2).says("$SBATCH_CLUSTERS");
}

#[test]
fn jobs_that_the_listing_lacks_have_ended_only_if_slurm_disowns_them() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    lab.file("s.yaml", writes("3", ""));
    cluster.run(&lab, &["--detach", "--sbatch=--hold"]).expect(0);
    let job = &cluster.queue(&lab, "pending", "%F")[0];
    cluster.ask(&lab, "scontrol", &["update", &format!("JobId={job}"), "JobName=renamed"]);
    cluster.run(&lab, &[]).expect(2).says("Slurm still has jobs");

    lab.file("results/slurm/jobs", "999999\n");
    cluster.run(&lab, &[]).expect(0).says("1 passed");
}

#[test]
#[ignore = "takes minutes"]
fn twelve_hundred_runs_pass_the_default_array_limit() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    lab.file("s.yaml", writes("${{ n }}", "repeat: 300\nmatrix: {n: [1, 2, 3, 4]}"));
    cluster.run(&lab, &[]).expect(0).says("with 1001 tasks").says("with 199 tasks");
    assert_each_once(&lab, &cluster, 1200);
    assert!(lab.runs().iter().all(|run: &Value| run["metrics"]["work.ops"] == run["params"]["n"]));
}
