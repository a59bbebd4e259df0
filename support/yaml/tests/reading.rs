//! The reader against `yaml_serde` as an oracle, and what it adds: origins, limits and messages.

use proptest::prelude::*;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use smrlab_units::Bytes;
use smrlab_yaml::{MAX_DEPTH, Origin, Reader};

const STRICT: Reader = Reader::new(Bytes::mib(1));

fn read(reader: Reader, text: &str) -> Json {
    reader.parse(text).unwrap_or_else(|problem| panic!("{text}: {problem}")).to_json()
}

fn oracle(text: &str) -> Option<Json> {
    let mut value: serde_yaml::Value = serde_yaml::from_str(text).ok()?;
    value.apply_merge().ok()?;
    serde_json::to_value(value).ok()
}

#[test]
fn scalars_have_the_types_that_yaml_serde_gives_them() {
    let scalars = "~,null,Null,nULL,true,TRUE,tRue,yes,off,0,-0,+7,-7,007,0x1F,-0x1f,0o17,0b11,\
        1_000,1e3,1.,.5,-.5e-3,6.10,1e999,inf,18446744073709551615,'1',\"true\",2001-12-14,1:30,\
        !!str 1,!!str,!!int '7',!!float 7,!!bool 'true',!!null ~,!!binary aGk=,\"\\0\\u00e9\"";
    for scalar in scalars.split(',') {
        assert_eq!(Some(read(STRICT, scalar)), oracle(scalar), "{scalar}");
    }
}

#[test]
fn accepts_layouts_that_a_strict_yaml_1_2_parser_may_not() {
    for text in ["a: [\n1,\n2\n]", "a:\n  b: {\n c: 1\n}", "a: 'one\ntwo'", "a: 'x'#note", "a:\t1"]
    {
        assert_eq!(Some(read(STRICT, text)), oracle(text), "{text}");
    }
}

#[test]
fn an_alias_means_the_latest_anchor_of_its_name() {
    let text = "[&a 1, *a, &a [2], &b x, *a, {*b : *b}]";
    assert_eq!(read(STRICT, text), json!([1, 1, [2], "x", [2], {"x": "x"}]));
}

#[test]
fn merged_keys_stand_where_the_merge_key_stood_and_lose_to_own_keys() {
    let text = "{a: 1, <<: [{b: 2, d: 0}, {a: 0, b: 0, c: 3}], d: 4}";
    assert_eq!(read(STRICT, text).to_string(), r#"{"a":1,"b":2,"c":3,"d":4}"#);
}

#[test]
fn placeholders_and_local_tags_are_read_only_where_they_are_allowed() {
    for (reader, text, expected) in [
        (STRICT.with_placeholders(), "[${{ a }}, b]", json!(["${{ a }}", "b"])),
        (STRICT.with_local_tags(), "[!real , !n 5, !m {a: 1}]", json!(["real", 5, {"a": 1}])),
    ] {
        assert_eq!(read(reader, text), expected);
        assert!(STRICT.parse(text).is_err(), "{text}");
    }
}

#[test]
fn each_refusal_has_its_line() {
    let aliases = |count| format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(count));
    let nested = |depth, inner| format!("{}{inner}{}", "[".repeat(depth), "]".repeat(depth));
    for (text, line, words) in [
        ("a: 1\nb: [\nc: d: e", 3, "this is not YAML"),
        ("a:\n\tb: 1", 2, "indented with a tab"),
        ("a: 1\n\nb: \x0c", 3, "control characters"),
        ("a: 1\nb: 2\n'a': 3", 3, "the key `a` is repeated"),
        ("a: 1\n[b]: 2", 2, "a name as the key"),
        ("a: 1\nb: *.csv", 2, "this is not YAML"),
        ("a: 1\nb: *c", 2, "unknown anchor `c`"),
        ("a: 1\nb: !!int x", 2, "its tag"),
        ("a: 1\n<<: 2", 2, "alias of a map"),
        ("a: 1\n---\nb: 2", 2, "more than one YAML document"),
        ("a: 1\nb: &b {c: *b}", 2, "nested"),
        (&nested(MAX_DEPTH + 1, "x"), 1, "nested"),
        (&"{".repeat(1_000_000), 1, "nested"),
        (&format!("- &a {}\n- {}", nested(20, "x"), nested(20, "*a")), 1, "nested"),
        (&aliases(10), 2, "aliases expand too far"),
    ] {
        let problem = STRICT.parse(text).unwrap_err();
        assert_eq!(problem.origin(), Some(&Origin::Line(line)), "{problem}");
        assert!(problem.to_string().contains(words), "{problem}");
    }
    assert!(STRICT.parse(&aliases(9)).is_ok() && STRICT.parse(&nested(MAX_DEPTH, "x")).is_ok());
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Zone {
    name: String,
    spares: Option<(u32, u32)>,
}

#[test]
fn a_typed_value_keeps_its_spelling_and_a_wrong_one_has_its_path_and_line() {
    let zones = |text| STRICT.parse(text).unwrap().to::<Vec<Zone>>();
    let zone = Zone { name: "6.10".to_owned(), spares: Some((1000, 20)) };
    assert_eq!(zones("- {name: 6.10, spares: [1_000, 2e1]}").unwrap(), [zone]);
    for (text, message) in [
        ("- name: a\n- nmae: b", "[1]: unknown key `nmae`; did you mean `name`?"),
        ("- name: a\n  spares: [1, x]", "[0].spares[1]: expected a whole number"),
        ("- name: a\n  spares: [1, 2, 3]", "[0].spares: expected 2 items, but found 3"),
    ] {
        let problem = zones(text).unwrap_err();
        assert_eq!(problem.origin(), Some(&Origin::Line(2)), "{text}");
        assert!(problem.with_path().starts_with(message), "{}", problem.with_path());
    }
}

#[test]
fn everything_in_an_option_has_the_option_as_its_origin() {
    let origin = Origin::Option("--set a=b".into());
    let node = STRICT.parse_option("{a: [1]}", &origin).unwrap();
    assert_eq!(node.origins_along("a[0].b").collect::<Vec<_>>(), [&origin; 2]);
    assert_eq!(STRICT.parse_option("[", &origin).unwrap_err().origin(), Some(&origin));
}

const PIECES: &[&str] = &[
    "a", "b: ", "c:\n", "\n", " ", "  ", "- ", "[", "]", "{", "}", ",", "&x ", "*x ", "'", "\"",
    "|\n", ">-\n", "#", "\t", "é", "\\", "---\n", "? ", "!!str ", "%",
];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20_000))]

    #[test]
    fn whatever_yaml_serde_reads_is_read_the_same(
        pieces in prop::collection::vec(prop::sample::select(PIECES), 0..10),
    ) {
        let text = pieces.concat();
        let ours = STRICT.parse(&text).map(|node| node.to_json());
        if let Some(expected) = oracle(&text) {
            prop_assert_eq!(ours.map_err(|problem| problem.to_string()), Ok(expected));
        }
    }
}
