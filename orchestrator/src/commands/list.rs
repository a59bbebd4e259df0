//! `smrlab list`.

use indexmap::IndexMap;
use serde::Serialize;
use smrlab_drive::{Kind, TranslationName};
use smrlab_mechanics::SchedulerName;
use smrlab_scenario::Source;

use crate::exit::{Result, Status};
use crate::print;

const LINE_WIDTH: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// Print the lists as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Item {
    name: &'static str,
    about: Option<String>,
}

pub fn run(args: &Args) -> Result<Status> {
    let groups = groups();
    if args.json {
        print::json(&groups)?;
    } else {
        let show = |(title, items): (_, &Vec<_>)| format!("{title}:{}", show(items));
        outln!("{}", groups.iter().map(show).collect::<Vec<_>>().join("\n\n"));
    }
    Ok(Status::Passed)
}

fn groups() -> IndexMap<String, Vec<Item>> {
    let mut groups = IndexMap::<_, Vec<_>>::new();
    let mut add = |group: &str, name, about: Option<&str>| {
        let about = about.map(|about| about.split_whitespace().collect::<Vec<_>>().join(" "));
        groups.entry(group.to_owned()).or_default().push(Item { name, about });
    };
    for name in Source::built_in_names() {
        add("scenarios", name, Source::built_in(name).and_then(|source| source.about()).as_deref());
    }
    smrlab_scenario::SUITES.iter().for_each(|suite| add("suites", suite.name, Some(suite.about)));
    Kind::ALL.iter().for_each(|kind| add("kinds", kind.name(), Some(kind.about())));
    for profile in smrlab_drive::built_in_profiles() {
        add("profiles", profile.name, Some(&profile.about));
    }
    TranslationName::all().for_each(|it| add("translations", it.name(), Some(it.about())));
    for (name, scheduler) in SchedulerName::NAMES.iter().zip(SchedulerName::all()) {
        add("schedulers", name, Some(scheduler.about()));
    }
    for strategy in smrlab_fs::strategies() {
        add(
            &format!("{}s", strategy.key.trim_end_matches('s')),
            strategy.name,
            Some(strategy.about),
        );
    }
    smrlab_scenario::step_names().into_iter().for_each(|name| add("steps", name, None));
    smrlab_scenario::metric_names().for_each(|name| add("metrics", name, None));
    groups
}

/// Formats a group: one line for each item that has a description, and the other names wrapped
/// together.
fn show(items: &[Item]) -> String {
    let width = items.iter().map(|item| item.name.len()).max().unwrap_or(0);
    let mut text = String::new();
    for Item { name, about } in items {
        let used = text.rsplit('\n').next().map_or(0, str::len);
        text += &match about {
            Some(about) => format!("\n  {name:width$}  {about}"),
            None if used == 0 || used + 2 + name.len() > LINE_WIDTH => format!("\n  {name}"),
            None => format!("  {name}"),
        };
    }
    text
}
