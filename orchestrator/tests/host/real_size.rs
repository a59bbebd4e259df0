//! Dataless runs, and the workloads that are made for them.

use serde_json::{Map, Value, json};
use smrlab_drive::{Drive, DriveSet, DriveSpec};
use smrlab_fs::{Access, Filesystem, Ino, MountOptions};
use smrlab_scsi::Client;
use smrlab_steps::{Age, Host, Runner, Step};
use smrlab_units::Seed;

use crate::lab::Lab;
use crate::workloads::{measure, metrics_in, run, run_in, scenario};

const ZONED: &str = "{kind: host-managed, capacity: 96MiB, zone_size: 1MiB, conventional_zones: 8}";
const LARGE: &str = "{profile: hc620, capacity: 40GiB, conventional_zones: 1}";
const DATALESS: &str = "{mount: {dataless: true, cache: 2MiB}}";

#[test]
fn a_dataless_run_has_the_metrics_of_one_with_data() {
    let mount = "{mount: {dataless: '${{ dataless }}', cache: 4MiB}}";
    let age =
        "{fill: 90%, turnovers: 0.7, sizes: {9000B: 20, 300KiB: 5, 5MiB: 1}, skew: {zipf: 0.5}}";
    let steps = format!(
        "mkfs, {mount}, {{age: {age}}}, {{postmark: {{files: 30, transactions: 60}}}}, unmount, \
         {mount}, {{id: again, age: {age}}}, {{read_files: {{count: 20, order: random}}}}, \
         {{large_file: {{size: 2MiB, pattern: random-mixed, request: 1536B, skew: {{zipf: 1}}}}}}, \
         {{idle: 1s}}, power_cut, fsck"
    );
    for drive in [ZONED, "{kind: caveat-scriptor, capacity: 96MiB, dnor: 6, did: 64}"] {
        let text = scenario(drive, &steps) + "matrix: {dataless: [false, true]}";
        let runs = metrics_in(&Lab::new(), &text, &["--jobs", "1"]);
        let [with, mut without]: [Map<_, _>; 2] = serde_json::from_value(runs.into()).unwrap();
        assert_eq!([&without["fs.dataless"], &without["again.fs.dataless"]], [1.0, 1.0]);
        without.retain(|name, _| !name.ends_with("fs.dataless"));
        assert_eq!(with, without, "{drive}");
        assert!(with["again.fs.cleaned_bytes"].as_f64() > Some(1e6), "{drive}");
    }
}

#[test]
fn total_write_amplification_counts_every_byte_that_the_drive_got() {
    for mkfs in ["{id: made, mkfs: }", "{id: made, mkfs: {protect: mutable}}"] {
        let age = "{fill: 8MiB, turnovers: 1, sizes: 64KiB, sync: each}";
        let metric = measure(ZONED, &format!("{mkfs}, mount, {{id: it, age: {age}}}, unmount"));
        let expected = metric("it.drive.bytes_written") / metric("it.work.bytes_written");
        assert_eq!(metric("it.fs.total_write_amplification"), expected);
        // Mounting and unmounting write the superblock too.
        let while_mounted = metric("drive.bytes_written") - metric("made.drive.bytes_written");
        let of_the_run = while_mounted / metric("it.work.bytes_written");
        assert_eq!(metric("fs.total_write_amplification"), of_the_run);
        assert!(expected > metric("it.fs.write_amplification") + 0.5);
    }
}

#[test]
fn a_share_is_of_the_space_and_a_turnover_replaces_it_once() {
    let age = |turnovers| format!("age: {{fill: 50%, sizes: 8MiB, turnovers: {turnovers}}}");
    let steps = format!("mkfs, {DATALESS}, {{id: fill, {}}}, {{id: turn, {}}}", age(0.0), age(1.5));
    let metric = measure(LARGE, &steps);
    let lab = Lab::new();
    let create = "drive create image --profile hc620 --capacity 40GiB --conventional-zones 1";
    lab.smrlab(&create.split(' ').collect::<Vec<_>>()).expect(0);
    let made = lab.smrlab(&["fs", "mkfs", "image", "--json"]).expect(0).json();
    let half = made["total_bytes"].as_f64().unwrap() / 2.0;
    assert!((metric("fill.work.bytes_written") / half - 1.0).abs() < 0.001);
    assert!((metric("turn.work.bytes_written") / half - 1.5).abs() < 0.001);
}

#[test]
fn only_a_hot_folder_tells_the_logs_which_files_are_hot() {
    let cleaned = |hot_folder: bool| {
        let age = format!(
            "fill: 90%, sizes: 64KiB, skew: {{hot: 20%, gets: 90%}}, hot_folder: {hot_folder}, \
             turnovers: 2"
        );
        let steps = format!("{{mkfs: {{logs: per-source}}}}, {DATALESS}, {{age: {{{age}}}}}");
        measure(ZONED, &steps)("fs.cleaned_bytes")
    };
    let (told, untold) = (cleaned(true), cleaned(false));
    assert!(told < untold * 0.75, "{told} and {untold}");
}

#[test]
fn zipfs_law_makes_a_large_file_cheaper_to_clean() {
    let cleaned = |exponent| {
        let updates = format!(
            "large_file: {{size: 70MiB, pattern: random-write, request: 16KiB, count: 6000, \
             skew: {{zipf: {exponent}}}}}"
        );
        let steps = format!("mkfs, {DATALESS}, {{{updates}}}, {{id: it, {updates}}}");
        let metric = measure(ZONED, &steps);
        assert_eq!(metric("it.work.ops"), 6000.0);
        metric("it.fs.cleaned_bytes")
    };
    assert!(cleaned(1.3) < cleaned(0.0) * 0.75);
}

#[test]
fn a_trace_is_replayed_onto_a_file_that_holds_what_it_touches() {
    let lab = Lab::new();
    // The requests lie a terabyte apart. Offsets count 512 bytes, and sizes are in bytes.
    lab.file("t.spc", "0,8,8192,w,0\n0,2000000000,4096,w,1\n0,9,700,w,2\n0,16,4096,r,3\n");
    for (mount, verify) in [("mount", ", power_cut, mount, verify"), (DATALESS, "")] {
        let steps = format!(
            "mkfs, {mount}, {{id: paced, replay: {{trace: t.spc}}}}, \
             {{id: fast, replay: {{trace: t.spc, pace: fast}}}}{verify}"
        );
        let metrics = metrics_in(&lab, &scenario(ZONED, &steps), &[]).remove(0);
        let metric = |name: &str| metrics[name].as_f64().unwrap();
        assert_eq!(metric("fast.work.bytes_written"), 8192.0 + 4096.0 + 1024.0);
        assert_eq!((metric("fast.work.bytes_read"), metric("fast.work.ops")), (4096.0, 4.0));
        assert!((1.2..1.34).contains(&metric("paced.work.ops_per_second")));
        assert!(metric("fast.work.ops_per_second") > 20.0);
        assert_eq!(metric("fast.fs.write_amplification"), 1.0);
        let verified = if verify.is_empty() { Value::Null } else { 12_288.0.into() };
        assert_eq!(metrics["work.verified_bytes"].as_f64(), verified.as_f64());
    }
    lab.file("wide.spc", "0,0,20000000,w,0\n0,100000,20000000,r,1\n0,200000,60000000,w,2\n");
    for (options, problem) in [
        ("trace: wide.spc", "use a larger drive"),
        ("trace: t.spc, depth: 8", "one request at a time"),
        ("trace: t.spc, errors: count", "ends the run"),
    ] {
        let steps = format!("mkfs, mount, {{replay: {{{options}}}}}");
        run_in(&lab, &scenario(ZONED, &steps), &[]).expect(2).says(problem);
    }
}

#[test]
fn no_step_takes_a_dataless_filesystem_for_one_with_data() {
    let files = "{write_files: {count: 2, size: 1MiB}}";
    for (steps, problem) in [
        (format!("{DATALESS}, {files}, verify"), "no data to verify"),
        (format!("{DATALESS}, {files}, unmount, mount"), "`mount: {dataless: true}` mounts it"),
        (format!("{DATALESS}, {files}, power_cut, {{mount: {{read_only: true}}}}"), "is dataless"),
        (format!("mount, {files}, unmount, {DATALESS}"), "holds file data"),
    ] {
        run(ZONED, &format!("mkfs, {steps}")).expect(2).says(problem);
    }
    let in_guest =
        scenario(ZONED, &format!("mkfs, {DATALESS}")).replace("runs_on: host", "runs_on: vm");
    let lab = Lab::new();
    lab.file("guest.yaml", in_guest)
        .smrlab(&["check", "guest.yaml"])
        .expect(2)
        .says("needs `runs_on: host`");
}

#[test]
fn no_command_takes_a_dataless_filesystem_for_one_with_data() {
    let lab = Lab::new();
    let smrlab = |command: &str| lab.smrlab(&command.split(' ').collect::<Vec<_>>());
    smrlab("drive create d.img --capacity 1GiB").expect(0);
    smrlab("fs mkfs d.img").expect(0);
    assert_eq!(smrlab("fs info d.img --json").expect(0).json()["dataless"], false);

    let drives = DriveSet::new(vec![Drive::open(&lab.path("d.img")).unwrap()]);
    let mut options = MountOptions::default();
    options.dataless = true;
    let mut fs = Filesystem::mount(Client::connect(drives.drive(0)).unwrap(), &options).unwrap();
    let file = fs.create(Ino::ROOT, b"a", Access::mode(0o644)).unwrap().ino;
    fs.write_dataless(file, 0, 600 << 20).and_then(|_| fs.sync()).unwrap();
    let refusal = smrlab_fuse::Mount::new(fs, &lab.path("")).err().unwrap();
    assert!(refusal.to_string().contains("is dataless"));
    drives.close().unwrap();
    drop(drives);

    assert_eq!(smrlab("fs info d.img --json").expect(0).json()["dataless"], true);
    smrlab("fs fsck d.img").expect(0).says("no data: the filesystem is dataless");
    for command in ["fs scrub d.img", "fs mount d.img .", "fs mount d.img . --read-only"] {
        smrlab(command).expect(2).says("is dataless");
    }
}

#[test]
fn mistakes_in_the_options_are_explained() {
    for (step, problem) in [
        ("age: {fill: 0%}", "above 0%"),
        ("age: {fill: 120%}", "at most 100%"),
        ("age: {fill: 0.9}", "such as 90%"),
        ("age: {fill: 1%, sizes: 8MiB}", "no file fits"),
        ("age: {turnovers: 1, operations: 5}", "not both"),
        ("age: {turnovers: -1}", "such as 2 or 0.5"),
        ("age: {turnovers: 1, sizes: 0B}", "never fill"),
        ("age: {hot_folder: true}", "needs a `skew`"),
        ("age: {skew: {zipf: 1}, delete: oldest}", "leave `delete` out"),
        ("age: {skew: {zipf: -1}}", "from 0 to 10"),
        ("age: {skew: {zipf: 1, hot: 10%}}", "or `zipf`"),
        ("age: {skew: {zipff: 1}}", "`zipf`"),
        ("large_file: {skew: {zipf: 1}}", "needs a random pattern"),
    ] {
        run(ZONED, &format!("mkfs, mount, {{{step}}}")).expect(2).says(problem);
    }
}

struct OneDrive(DriveSet);

impl Host for OneDrive {
    fn drives(&self) -> Vec<String> {
        vec!["main".to_owned()]
    }

    fn connect(&mut self, drive: usize) -> std::io::Result<Client> {
        Client::connect(self.0.drive(drive)).map_err(std::io::Error::other)
    }
}

#[test]
fn cold_files_stay_cold_when_the_oracle_is_carried_to_another_boot() {
    let spec: DriveSpec = serde_json::from_value(json!({"capacity": "32MiB"})).unwrap();
    for skew in [json!({"hot": "2%", "gets": "100%"}), json!({"zipf": 3})] {
        let drive = Drive::temporary(spec.clone().resolve("".as_ref()).unwrap(), Seed(1)).unwrap();
        let (mut host, mut runner) = (OneDrive(DriveSet::new(vec![drive])), Runner::new(Seed(1)));
        let age =
            json!({"age": {"fill": "4000KiB", "sizes": "4KiB", "skew": skew, "turnovers": 0.3}});
        let boot = [json!({"mount": {}}), age, json!({"unmount": {}})];
        for step in [json!({"mkfs": {}})].iter().chain(boot.iter().cycle().take(3 * 12)) {
            let step: Step = serde_json::from_value(step.clone()).unwrap();
            assert_eq!(runner.run(&step, &mut host).error, None);
            if step.name() == "unmount" {
                let saved = serde_json::to_string(runner.oracle()).unwrap();
                runner = Runner::after_power_cut(serde_json::from_str(&saved).unwrap());
            }
        }
        let mut fs = Filesystem::mount(host.connect(0).unwrap(), &MountOptions::default()).unwrap();
        let is_left = |number: &u32| fs.resolve(format!("workloads/age/{number}").as_ref()).is_ok();
        let first_files = (0..1000).filter(is_left).count();
        assert!((960..995).contains(&first_files), "{first_files} with {skew}");
    }
}

#[test]
fn programs_see_an_age_step_as_the_released_type_unless_it_has_newer_options() {
    let step = |options| serde_json::from_value::<Step>(json!({"age": options})).unwrap();
    let Step::Age(age) = step(json!({"operations": 7})) else { panic!("it has no newer option") };
    let Age { fill: _, operations: 7, sizes: _, delete: _, skew: None, sync: _ } = age else {
        panic!("{age:?}")
    };
    for options in
        [json!({}), json!({"fill": "12.5%"}), json!({"turnovers": 2}), json!({"skew": {"zipf": 1}})]
    {
        let sent = serde_json::to_value(step(options.clone())).unwrap();
        assert_eq!(serde_json::from_value::<Step>(sent).unwrap(), step(options));
    }
}
