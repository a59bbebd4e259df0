//! Files as people save them, files past the limits, and the files that are built in.

use smrlab_scenario::{Overrides, STARTER, Scenario, Source};
use smrlab_units::Seed;

use crate::{HEAD, load, refused, try_load};

const CLEAN: &str = "about: Größe\ndrives:\n  a: {kind: conventional, capacity: 64MiB}\n  \
                     b: {kind: conventional, capacity: 32MiB}\n\
                     steps:\n  - run: |\n      echo é\n      echo\t2\n  - idle: 1s\n";

#[test]
fn every_way_of_saving_gives_the_same_scenario() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let merged = CLEAN.replace("a: {", "a: &a {").replace("b: {kind: conventional", "b: {<<: *a");
    let forms: [Vec<u8>; 10] = [
        CLEAN.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        format!("%YAML 1.2\n---\n{CLEAN}...\n").into(),
        CLEAN.replace("idle: 1s", "idle:\t1s\t# rest").into(),
        CLEAN.trim_end().into(),
        merged.into(),
    ];
    let expected = &load(CLEAN, &[])[0].resolved;
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(&load(form, &[])[0].resolved, expected, "form {index}");
    }
}

#[test]
fn the_earlier_of_two_merged_maps_wins() {
    let text = "steps: [mkfs]\ndrives:\n  a: &a {kind: conventional, capacity: 1GiB}\n  \
                b: &b {kind: conventional, capacity: 2GiB, sector_size: 512}\n  c: {<<: [*a, *b]}";
    let drive = &load(text, &[])[0].resolved["drives"]["c"];
    assert_eq!((&drive["capacity"], &drive["sector_size"]), (&"1GiB".into(), &512.into()));
}

#[test]
fn lines_stay_right_after_aliases_and_in_other_encodings() {
    let text = "steps:\r\n- &rest {idle: 1s}\r\n- *rest\r\n- *rest\r\n- idle: 1\r\n";
    let wide: Vec<_> = format!("{HEAD}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    refused(wide, &[], "s.yaml:7: ", "is not a time");
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    for (content, place, words) in [
        (&b"drives:\n\tmain: {}\n"[..], "s.yaml:2: ", "tab"),
        (b"name: a\nabout: Gr\xf6\xdfe\n", "s.yaml:2: ", "UTF-8"),
        (b"\x7fELF\x02\x01", "s.yaml:1: ", "not UTF-8 or UTF-16 text"),
        ("name:\u{a0}a\nabout: b\n".as_bytes(), "s.yaml:2: ", "line 1 has a special space"),
        ("drives:\n\u{a0} main:\n".as_bytes(), "s.yaml:2: ", "U+00A0"),
        (b"```yaml\nname: a\n```\n", "s.yaml:1: ", "Markdown"),
        (b"", "s.yaml:1: ", "smrlab init"),
        (b"- mkfs\n", "s.yaml:1: ", "smrlab init"),
        (b"name: a\nabout: note: this\n", "s.yaml:2: ", "quote"),
        (b"name: a\n---\nname: b\n", "s.yaml", "more than one YAML document"),
        (b"name: a\nabout: *nothing\n", "s.yaml:2: ", "unknown anchor"),
        (b"steps:\n- run: !x y\n", "s.yaml:2: ", "YAML tag"),
        (b"steps:\n- run: ! grep a b\n", "s.yaml:2: ", "quotes"),
        (b"drives:\n  <<: 3\n", "s.yaml:2: ", "alias of a map"),
    ] {
        refused(content, &[], place, words);
    }
}

#[test]
fn each_limit_gives_a_refusal() {
    let laughs: String =
        (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))).collect();
    let long = "x".repeat(500_000);
    let axis = "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]";
    let axes: String = (0..30).map(|index| format!("  k{index}: {axis}\n")).collect();
    for (text, words) in [
        ("#".repeat((1 << 20) + 1), "at most 1MiB"),
        (format!("about: {}", "[".repeat(500_000)), "nested"),
        (format!("about:\n{}", "- ".repeat(100_000)), "nested"),
        ("about: &a [*a]".to_owned(), "nested"),
        (format!("a0: &a0 x\n{laughs}"), "aliases expand"),
        (format!("a: &a {long}\nb: [{}]", "*a,".repeat(1000)), "aliases expand"),
        (format!("matrix: {{m: [{long}]}}\nseed: {}", "${{m}}".repeat(1000)), "expands"),
        (format!("{HEAD}steps: [mkfs]\nmatrix:\n{axes}"), "the limit is 100000"),
        (format!("{HEAD}steps: [mkfs]\nrepeat: 100001"), "at most 100000 runs"),
    ] {
        refused(text, &[], "s.yaml", words);
    }
}

#[test]
fn a_damaged_scenario_never_panics() {
    const PIECES: [&str; 14] =
        ["", "\n", " ", ":", "- ", "[", "}", "&a ", "*a", "${{", "'", "é", "9", "<<: "];
    let mut refusals = 0;
    for attempt in 0..1000 {
        let draw = |key, below: usize| Seed(attempt).with(key).0 as usize % below;
        let bare = STARTER.lines().filter_map(|line| line.split('#').next());
        let mut text = bare.filter(|line| !line.trim().is_empty()).collect::<Vec<_>>().join("\n");
        let start = draw(0, text.len() - 8);
        text.replace_range(start..start + draw(1, 8), PIECES[draw(2, PIECES.len())]);
        if let Err(error) = try_load(&text, &[]) {
            assert!(error.starts_with("s.yaml"), "{error}");
            refusals += 1;
        }
    }
    assert!((500..1000).contains(&refusals), "{refusals}");
}

#[test]
fn the_manuals_example_has_the_runs_that_it_says() {
    let manual = std::fs::read_to_string("../../docs/scenarios.md").unwrap();
    let cells = load(manual.split("```").nth(1).unwrap().trim_start_matches("yaml"), &[]);
    assert_eq!((cells.len(), cells[0].repeat), (3, 2));
}

#[test]
fn every_built_in_scenario_has_its_files_name_and_says_what_it_is_about() {
    assert!(Source::built_in_names().any(|name| name == "allocators"));
    for name in Source::built_in_names() {
        let loaded =
            Scenario::load_all(vec![Source::built_in(name).unwrap()], &Overrides::default());
        let scenario = loaded.unwrap_or_else(|errors| panic!("{}", errors[0])).remove(0);
        assert_eq!(scenario.name, name);
        assert!(scenario.about.is_some(), "{name}");
    }
}

#[test]
fn every_suite_names_built_in_scenarios() {
    for suite in &smrlab_scenario::SUITES {
        assert_eq!(Source::find(suite.name.as_ref()).unwrap().len(), suite.scenarios.len());
    }
}
