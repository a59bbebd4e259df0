//! The manual, as it stands: its commands work, its links lead somewhere, and its examples are
//! code that is compiled. The guests' tests run the tutorial and the `sg_raw` lines.

use std::fs;
use std::path::{Path, PathBuf};

use crate::lab::{Lab, Ran, SMRLAB};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Commands that need a guest, a cluster, FUSE or fio's reports have tests of their own, so only their options are
/// checked here. A built-in scenario is only planned, in a shard with no runs.
const AS_TYPED: &str = r#"smrlab() {
    case $* in
        *--slurm* | shell* | 'fs mount'* | 'drive serve'* | 'drive fit'* | 'drive inject'*) set -- "$@" --help ;;
        'run nightly'* | 'run suite'* | 'run first'*) set -- "$@" --on host ;;
        run*'--accel tcg'*) set -- "$@" --shard 9999/9999 ;;
        run*) set -- "$@" --shard 9999/9999 --accel tcg ;;
    esac
    "$SMRLAB" "$@"
}"#;

const SCENARIO: &str = "
runs_on: host
record: true
drives: {main: {capacity: 16MiB}}
matrix: {allocator: [head-fit]}
steps: [mkfs: {allocator: '${{ allocator }}'}]
";

/// Creates the files that the manual's commands assume to exist.
const GIVEN: &str = r#"
mkdir -p .local/share/bash-completion/completions
echo 0,8,4096,w,0.5 | tee io.csv atlas10k.trace | gzip > web.csv.gz
cp "$ROOT"/vhost-disk/mechanics/tests/round/* . && mv round.diskspecs atlas10k.diskspecs
smrlab run nightly && cp results/runs/*/recording.smr .
case $PAGE in
    *coding.md) smrlab drive create disk.img --capacity 16MiB && smrlab fs mkfs disk.img ;;
    *reports.md) mkdir shards && cp -r results shards/1 ;;
    *fleets.md) for n in 1 3 4; do smrlab run nightly --shard $n/4 --out shards/$n; done ;;
esac
man() { groff -man -z; }
"#;

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let docs = fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|it| it.unwrap().path());
    let pages = docs.filter(|file| file.extension().unwrap() == "md");
    let read = |page| (fs::read_to_string(&page).unwrap(), page);
    pages.chain([Path::new(ROOT).join("README.md")]).map(read).map(|(text, page)| (page, text))
}

fn blocks<'a>(text: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    let fenced = text.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn the_commands_of_each_page_work() {
    let mut count = 0;
    for (page, text) in pages().filter(|(page, _)| !page.ends_with("tutorial.md")) {
        let lines = blocks(&text, "sh").flat_map(str::lines);
        let commands: Vec<_> = lines.filter(|line| line.starts_with("smrlab ")).collect();
        count += commands.len();
        let lab = Lab::new();
        for name in ["nightly/a.yaml", "suite/a.yaml", "extra.yaml"] {
            lab.file(name, SCENARIO);
        }
        let script = [AS_TYPED, GIVEN, &commands.join("\n").replace(" && ", "\n")].join("\n");
        let mut shell = lab.command("sh");
        shell.env("SMRLAB", SMRLAB).env("ROOT", ROOT).env("PAGE", page).env("HOME", lab.path(""));
        Ran::from(shell.args(["-exc", &script]).output().unwrap()).expect(0);
    }
    assert!(count > 30, "{count}");
}

#[test]
fn each_recipe_is_a_valid_scenario() {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/recipes.md")).unwrap();
    let lab = Lab::new();
    lab.file("libzbc/README", "");
    for (number, recipe) in blocks(&page, "yaml").enumerate() {
        lab.file(&format!("recipes/{number}.yaml"), recipe);
    }
    let checked = lab.command(SMRLAB).args(["check", "recipes"]).env("HOME", lab.path("")).output();
    Ran::from(checked.unwrap()).expect(0).says("6 scenarios");
}

#[test]
fn each_link_has_its_file_and_heading() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        kept.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
    };
    let mut broken = Vec::new();
    for (page, text) in pages() {
        for link in text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0)) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = |text: String| {
                text.lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            let is_there = match heading {
                "" => target.exists(),
                _ => fs::read_to_string(target).is_ok_and(has_heading),
            };
            if !is_there && !link.starts_with("https:") {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_guides_examples_are_the_compiled_code() {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    for (page, min_examples) in [("docs/extending.md", 4), ("docs/library.md", 1)] {
        let guide = fs::read_to_string(Path::new(ROOT).join(page)).unwrap();
        assert!(blocks(&guide, "rust").count() >= min_examples);
        for block in blocks(&guide, "rust") {
            let (file, code) = block.strip_prefix("// ").unwrap().split_once('\n').unwrap();
            let source = fs::read_to_string(Path::new(ROOT).join(file)).unwrap();
            assert!(words(&source).contains(&words(code)), "{file} no longer has\n{code}");
        }
    }
}
