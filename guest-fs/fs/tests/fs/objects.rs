//! The object interface.

#[path = "../../examples/objects.rs"]
mod example;

use smrlab_fs::{Error, ObjectId, ObjectStore};

use crate::env::*;

#[test]
fn the_example_works() {
    example::main().unwrap();
}

#[test]
fn an_append_that_does_not_fit_adds_nothing() {
    let env = TestEnv::formatted(ZONED, "");
    let mut store = ObjectStore::open(env.mount()).unwrap();
    let id = store.create("source").unwrap();
    assert_eq!(store.append(id, b"first").unwrap(), 0);
    assert!(matches!(store.append(id, &vec![7; 6 << 20]), Err(Error::NoSpace)));
    assert_eq!(store.append(id, b" second").unwrap(), 5);
    let mut read = [0; 20];
    assert_eq!(store.read(id, 0, &mut read).unwrap(), 12);
    assert_eq!(&read[..12], b"first second");
}

#[test]
fn an_id_names_no_other_file() {
    let env = TestEnv::formatted(ZONED, "");
    let mut fs = env.mount();
    put(&mut fs, "2", b"not an object");
    let mut store = ObjectStore::open(fs).unwrap();
    let deleted = store.create("source").unwrap();
    store.delete(deleted).unwrap();
    let kept = store.create("source").unwrap();
    for id in (0..9).chain([u64::MAX]).map(ObjectId).filter(|&id| id != kept) {
        assert!(matches!(store.delete(id), Err(Error::NotFound)), "{id:?}");
    }
}
