use smrlab_units::Bytes;

use super::*;

/// For each file, how much of it is expected and whether it must exist.
fn after_cut(ledger: &Ledger, cut: u64) -> Vec<(u64, bool)> {
    let mut ledger = ledger.as_of(Time(cut));
    ledger.note_power_cut();
    ledger.files().iter().map(|(_, file)| (file.kept.0, file.must_exist)).collect()
}

#[test]
fn a_cut_at_any_time_keeps_what_had_been_promised_by_then() {
    let mut ledger = Ledger::new(Seed(1));
    ledger.keep_history();
    let file = |change| Change::File(FileId(0), change);
    let changes = [
        file(FileChange::Created { folder: "a".to_owned() }),
        file(FileChange::Appended(Bytes(10))),
        Change::FilesPromised,
        file(FileChange::Appended(Bytes(5))),
        Change::FilesPromised,
        file(FileChange::Deleted),
        Change::FilesPromised,
    ];
    (1..).zip(changes).for_each(|(at, change)| ledger.record(Time(at), change));
    let sent: Ledger = serde_json::from_str(&serde_json::to_string(&ledger).unwrap()).unwrap();
    let (fresh, first, second) = ([(0, false)], [(10, true)], [(15, true)]);
    let expected: [&[_]; 8] = [&[], &fresh, &fresh, &first, &first, &second, &[(15, false)], &[]];
    for (cut, expected) in (0..).zip(expected) {
        assert_eq!(after_cut(&sent, cut), expected, "cut at {cut}");
    }
}
