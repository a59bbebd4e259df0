//! libiscsi's conformance suite, for every suite that docs/scsi-conformance.md claims.

use std::process::Command;

use crate::harness::passes;

const MANUAL: &str = include_str!("../../../docs/scsi-conformance.md");
const DRIVES: &str = "
  plain: {kind: conventional, attach: scsi, capacity: 256MiB}
  zoned: {kind: host-managed, attach: scsi, capacity: 256MiB, zone_size: 16MiB, conventional_zones: 8,
          sector_size: 512}
  locked: {kind: conventional, attach: scsi, capacity: 256MiB, read_only: true}";

/// What stands in backquotes in the second column of the manual's row for `drive`.
fn claimed(drive: &str) -> Vec<&'static str> {
    let row = MANUAL.lines().find(|line| line.starts_with(&format!("| {drive} |"))).unwrap();
    row.split('|').nth(2).unwrap().split('`').skip(1).step_by(2).collect()
}

#[test]
fn iscsi_test_cu_passes_for_the_commands_that_the_manual_claims() {
    let any = claimed("Any");
    let runs = [
        ("PLAIN", [any.clone(), claimed("Conventional")].concat()),
        ("ZONED", any),
        ("LOCKED", claimed("Read-only")),
    ];
    let mut scenario = format!("drives:{DRIVES}\nguest: {{tools: [iscsi-test-cu]}}\nsteps:\n");
    for (drive, suites) in &runs {
        let tests: Vec<_> = suites.iter().map(|suite| format!("SCSI.{suite}")).collect();
        scenario += &format!(
            "  - run: iscsi-test-cu --dataloss --test {} \
             /dev/$(ls /sys/block/${{DRIVE_{drive}##*/}}/device/scsi_generic) > $OUT/{drive} \
             || true\n",
            tests.join(",")
        );
    }
    let results = passes(&scenario);
    // The report says more than the exit status: a command that does not exist passes its suite.
    for (drive, suites) in runs {
        let report = results.read(&format!("out/{drive}"));
        let ran = report.lines().filter_map(|line| line.strip_prefix("Suite: "));
        let mut missing = suites.clone();
        ran.for_each(|suite| missing.retain(|claimed| *claimed != suite));
        let totals = report.lines().find(|line| line.trim_start().starts_with("tests ")).unwrap();
        println!("{drive}: {totals}");
        let failed = totals.split_whitespace().nth(4);
        assert!(missing.is_empty() && failed == Some("0"), "{drive}: {missing:?}\n{report}");
        for suite in suites {
            let absent = format!("] {} is not implemented", suite.to_uppercase());
            assert!(!report.contains(&absent), "{drive}: {suite}\n{report}");
        }
    }
}

#[test]
fn the_manual_accounts_for_every_suite() {
    let list = Command::new("iscsi-test-cu").arg("--list").output().unwrap().stdout;
    let list = String::from_utf8(list).unwrap();
    let suites = list.lines().filter_map(|line| line.strip_prefix("SCSI."));
    let suites: Vec<_> = suites.filter(|suite| !suite.contains('.')).collect();
    assert!(suites.contains(&"Read16"), "{list}");
    for suite in suites {
        assert!(MANUAL.contains(&format!("`{suite}`")), "{suite}");
    }
}
