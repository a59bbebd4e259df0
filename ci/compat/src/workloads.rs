//! Scenarios, their steps, traces, guests and the units.

use std::path::Path;
use std::{fs, io};

use serde_json::json;
use smrlab_agent::protocol::{self, Event};
use smrlab_drive::{Drive, Rack};
use smrlab_initramfs::{GuestConfig, GuestSpec, SpecError, find_program, layout};
use smrlab_scenario::{Action, NamedDrive, Overrides, RunsOn, Scenario, Source};
use smrlab_scsi::Client;
use smrlab_server::Attach;
use smrlab_steps::{Blame, Figures, Host, Ledger, Picture, Runner, Step, StepError};
use smrlab_traces::{Direction, Operation, ReadOptions, Request, Stats, StatsOptions, Trace};
use smrlab_units::{Bytes, Polling, Seed, Time, text};

use crate::Outcome;

const SCENARIO: &str = "
runs_on: host
drives: {main: {kind: caveat-scriptor, capacity: 48MiB, dnor: 6, did: 16}}
matrix: {allocator: [best-fit, next-fit]}
steps:
  - mkfs: {allocator: '${{ allocator }}'}
  - mount
  - age: {fill: 1MiB, operations: 50}
  - sync
  - power_cut
  - mount
  - verify
expect: [work.ops == 50]
";

/// A host of the user's own.
struct Bench(Rack);

impl Host for Bench {
    fn drives(&self) -> Vec<String> {
        vec!["main".to_owned()]
    }

    fn connect(&mut self, drive: usize) -> io::Result<Client> {
        Client::connect(self.0.bay(drive)).map_err(io::Error::other)
    }
}

pub fn runs_a_scenarios_steps() -> Outcome {
    let file = tempfile::Builder::new().suffix(".yaml").tempfile()?;
    fs::write(&file, SCENARIO)?;
    let mut overrides = Overrides::default();
    overrides.only = vec!["allocator=next-fit".parse()?];
    let loaded = Scenario::load_all(Source::find(file.path())?, &overrides);
    let scenarios = loaded.map_err(|errors| errors[0].to_string())?;
    let [cell] = &scenarios[0].cells[..] else { return Err("there should be one cell".into()) };
    assert_eq!(cell.runs_on(), RunsOn::Host);
    let NamedDrive { config, attach, .. } = &cell.drives[0];
    assert_eq!(*attach, Attach::Blk);

    let mut bench = Bench(Rack::new(vec![Drive::temporary((**config).clone(), Seed(1))?]));
    let (mut runner, mut figures) = (Runner::new(Seed(1)), Figures::default());
    let mut pictures: Vec<Picture> = Vec::new();
    for listed in &cell.steps {
        match &listed.action {
            Action::Step(Step::PowerCut(_)) => {
                let ledger: Ledger = runner.ledger().clone();
                bench.0.power_cut();
                runner = Runner::after_power_cut(ledger);
            }
            Action::Step(step) => {
                let outcome = runner.run(step, &mut bench);
                outcome.error.map_or(Ok(()), Err)?;
                figures.add(&outcome.figures);
                pictures.extend(outcome.occupancy);
            }
            _ => return Err("the scenario has only plain steps".into()),
        }
    }
    let metrics = figures.metrics();
    cell.expect[0].check(|name| Some(metrics.iter().find(|(it, _)| *it == name)?.1))?;
    assert!(!pictures.is_empty());
    assert_eq!(StepError::rig("no cable").blame, Blame::Rig);
    assert!(Source::built_in_names().any(|name| name == "allocators"));
    assert!(smrlab_scenario::json_schema().is_object());
    Ok(())
}

pub fn reads_a_trace() -> Outcome {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, "0,8,4096,w,0.5\n0,16,8192,r,0.6\n")?;
    let open = || Trace::open(file.path(), &ReadOptions::default());
    let requests = open()?.collect::<Result<Vec<Request>, _>>()?;
    assert_eq!((requests[0].operation, requests[0].end()), (Operation::Write, Bytes::kib(8)));
    let stats = Stats::of(open()?, &StatsOptions::default())?;
    assert_eq!(stats.read.map(|read: Direction| read.largest_bytes), Some(8192));
    Ok(())
}

pub fn describes_a_guest() -> Outcome {
    let mut spec: GuestSpec = serde_json::from_value(json!({"memory": "1GiB", "tools": ["sh"]}))?;
    let guest: GuestConfig = spec.resolve(Path::new("/"))?;
    assert_eq!((guest.memory, guest.cpus), (Bytes::gib(1), 1));
    assert_eq!(guest.tools.get("sh"), find_program("sh").as_ref());
    spec.cpus = Some(0);
    assert_eq!(spec.resolve(Path::new("/")).err().as_ref().map(SpecError::key), Some("cpus"));
    assert_eq!((layout::MOUNT_POINT, &*smrlab_agent::drive_variable("a-1")), ("/mnt", "DRIVE_A_1"));

    let mut wire = Vec::new();
    protocol::send(&mut wire, &protocol::Request::Ledger, b"")?;
    assert_eq!(wire, b"\x08\0\0\0\0\0\0\0\"ledger\"");
    assert!(matches!(protocol::receive(&mut &wire[..])?, (Event::Ledger, _)));
    Ok(())
}

pub fn reads_text_and_units() -> Outcome {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, b"\xff\xfeo\0k\0")?;
    assert_eq!(text::read(file.path(), Bytes::kib(1))?, "ok");
    assert!(text::read(file.path(), Bytes(2)).is_err());
    assert_eq!(text::line_of_garbage("ok"), None);
    assert!(text::GARBAGE.contains("UTF-8"));
    assert!(Polling::default().wait(|| true));
    assert_eq!(
        ("2min".parse::<Time>()?, "1MiB".parse::<Bytes>()?),
        (Time::seconds(120), Bytes(1 << 20))
    );
    Ok(())
}
