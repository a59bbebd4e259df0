//! `smrlab drive inject`.

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::{Arg, ArgMatches, Command};
use smrlab_drive::{Fault, FaultKind};
use smrlab_harness::with_decimal_times;
use smrlab_server::control::{ControlRequest, Report};
use smrlab_text::{Table, counted};
use smrlab_yaml::{Map, Node};

use super::blame_control;
use crate::commands::yaml;
use crate::exit::{OrBadInput, Result, Status};
use crate::print;

/// A key, the name of its value, and what `--help` says.
const HELP: &[(&str, &str, &str)] = &[
    ("start", "SIZE", "Where the range begins, from the start of the drive or of the zone"),
    ("length", "SIZE", "Its length [default: one sector]"),
    ("zone", "N", "The zone aimed at"),
    ("commands", "WHICH", "The commands that count: reads, writes, flushes or all"),
    ("at_mark", "NAME", "Wait for this mark"),
    ("at_time", "TIME", "Wait until this much model time has passed since the server started"),
    ("at_command", "N", "Fire at the Nth command that counts"),
    ("rate", "CHANCE", "Fire with this chance at each command that counts"),
    ("times", "N", "Fire at most this often"),
    ("heals", "BOOL", "Whether a write makes an unreadable sector readable [default: true]"),
    ("delay", "TIME", "How long a slow or hung command takes"),
    ("to", "SIZE", "Where a misdirected write lands"),
    ("rewrites", "N", "The writes nearby that damage a sector"),
    ("reach", "SIZE", "How far such a write disturbs"),
];

#[derive(clap::Args)]
pub struct Args {
    /// The --socket of a running `drive serve`
    #[arg(value_name = "SOCKET", required_unless_present = "socket")]
    place: Option<PathBuf>,

    /// The same, as an option
    #[arg(long, value_name = "PATH", conflicts_with = "place")]
    socket: Option<PathBuf>,

    /// Make this mark, which faults with --at-mark wait for
    #[arg(long, value_name = "NAME")]
    mark: Option<String>,

    /// Print the drive's faults as JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    keys: FaultKeys,
}

pub fn run(args: &Args) -> Result<Status> {
    let socket = args.place.clone().or(args.socket.clone()).unwrap_or_default();
    let request = ControlRequest::new(args.keys.fault().or_bad_input()?, args.mark.clone());
    let report = request.send(&socket).map_err(blame_control)?;
    if args.json {
        print::json(&report)?;
    } else {
        show(&report);
    }
    Ok(Status::Passed)
}

fn show(report: &Report) {
    let power = if report.powered { "" } else { " The drive has no power." };
    let count = counted(report.faults.len(), "fault");
    outln!("{count}, at model time {}.{power}", print::time(report.model_time));
    let mut table = Table::new(["fault"], ["fired", "commands that met it"]);
    for one in &report.faults {
        let fault = with_decimal_times(&one.fault.to_string());
        table.row([fault, one.fired.to_string(), one.met.to_string()]);
    }
    if !report.faults.is_empty() {
        outln!("\n{table}");
    }
}

/// A flag for each key of a fault, made from the keys themselves so that none is ever missing.
struct FaultKeys(Vec<(&'static str, String)>);

impl FaultKeys {
    fn fault(&self) -> anyhow::Result<Option<Fault>> {
        let mut keys = Map::new();
        let mut fault = None;
        // The keys are checked one at a time, so that an error names the right flag. `fault` is the
        // first.
        for (key, text) in &self.0 {
            let mut with = |value: Node| {
                keys.insert((*key).into(), value.into());
                yaml::map(keys.clone()).to::<Fault>()
            };
            let read = with(yaml::text(text)).or_else(|as_text| match yaml::parse(text) {
                Ok(scalar) if scalar.spelling().is_some() => with(scalar),
                _ => Err(as_text),
            });
            fault = Some(read.with_context(|| anyhow!("--{}", key.replace('_', "-")))?);
        }
        Ok(fault)
    }
}

impl clap::Args for FaultKeys {
    fn augment_args(command: Command) -> Command {
        command.args(Fault::KEYS.iter().map(|&key| {
            let flag = Arg::new(key).long(&*key.replace('_', "-").leak()).help_heading("The fault");
            if key == "fault" {
                let kinds: Vec<_> = FaultKind::ALL.iter().map(|kind| kind.name()).collect();
                return flag.value_name("KIND").value_parser(kinds).help("What goes wrong");
            }
            let (_, value, help) = *(HELP.iter().find(|(name, ..)| *name == key)).unwrap_or(&(
                key,
                "VALUE",
                "As in a scenario",
            ));
            flag.value_name(value).help(help).requires("fault")
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for FaultKeys {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        let given = |&key: &&'static str| Some((key, matches.get_one::<String>(key)?.clone()));
        Ok(Self(Fault::KEYS.iter().filter_map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|keys| *self = keys)
    }
}
