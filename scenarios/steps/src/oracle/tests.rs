use smrlab_units::Bytes;

use super::*;

/// For each file, how much of it is expected and whether it must exist.
fn after_cut(oracle: &Oracle, cut: u64) -> Vec<(u64, bool)> {
    let mut oracle = oracle.as_of(Time(cut));
    oracle.note_power_cut();
    oracle.files().iter().map(|(_, file)| (file.kept.0, file.must_exist)).collect()
}

#[test]
fn a_cut_at_any_time_keeps_what_had_been_synced_by_then() {
    let mut oracle = Oracle::new(Seed(1));
    oracle.keep_history();
    let file = |change| Change::File(FileId(0), change);
    let changes = [
        file(FileChange::Created { folder: "a".to_owned() }),
        file(FileChange::Appended(Bytes(10))),
        Change::FilesSynced,
        file(FileChange::Appended(Bytes(5))),
        Change::FilesSynced,
        file(FileChange::Deleted),
        Change::FilesSynced,
    ];
    (1..).zip(changes).for_each(|(at, change)| oracle.record(Time(at), change));
    let sent: Oracle = serde_json::from_str(&serde_json::to_string(&oracle).unwrap()).unwrap();
    let (fresh, first, second) = ([(0, false)], [(10, true)], [(15, true)]);
    let expected: [&[_]; 8] = [&[], &fresh, &fresh, &first, &first, &second, &[(15, false)], &[]];
    for (cut, expected) in (0..).zip(expected) {
        assert_eq!(after_cut(&sent, cut), expected, "cut at {cut}");
    }
}

/// Saved crash states hold these names, which differ from those in the code.
#[test]
fn serialized_names_are_those_of_the_first_release() {
    let changes = serde_json::to_string(&[Change::FilesSynced, Change::BlocksSynced]).unwrap();
    assert_eq!(changes, r#"["FilesPromised","BlocksPromised"]"#);
    let allowed = serde_json::to_string(&stamps::Allowed { oldest: Some(1), last: 2 }).unwrap();
    assert_eq!(allowed, r#"{"least":1,"last":2}"#);
}
