//! `junit.xml`: a suite for each scenario, and a case for each run. A run's own test cases follow,
//! in a suite for each file that held some.

use std::io::{self, Write};

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use quick_xml::writer::ElementWriter;
use smrlab_text::{visible, visible_lines};

use super::overview::by_scenario;
use super::{CaseOutcome, CaseRecord, Record, Verdict};

type Xml<'a> = Writer<&'a mut dyn Write>;

pub fn write(records: &[Record], file: &mut dyn Write) -> io::Result<()> {
    let mut xml = Writer::new_with_indent(file, ' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let cases = records.iter().flat_map(|record| &record.cases);
    let verdicts = records.iter().map(|record| record.verdict).chain(cases.map(verdict_of));
    let seconds = records.iter().map(|record| record.wall_seconds).sum();
    group(xml.create_element("testsuites"), "smrlab", verdicts, seconds).write_inner_content(
        |xml| {
            for (name, records) in &by_scenario(records) {
                let verdicts = records.iter().map(|record| record.verdict);
                let seconds = records.iter().map(|record| record.wall_seconds).sum();
                group(xml.create_element("testsuite"), name, verdicts, seconds)
                    .write_inner_content(|xml| records.iter().try_for_each(|it| case(xml, it)))?;
                records.iter().try_for_each(|record| users_suites(xml, record))?;
            }
            Ok(())
        },
    )?;
    writeln!(xml.get_mut())
}

fn group<'a, W>(
    element: ElementWriter<'a, W>,
    name: &str,
    verdicts: impl Iterator<Item = Verdict> + Clone,
    seconds: f64,
) -> ElementWriter<'a, W> {
    let count = |wanted| verdicts.clone().filter(|&verdict| verdict == wanted).count().to_string();
    element.with_attributes([
        ("name", &*visible(name)),
        ("tests", &verdicts.clone().count().to_string()),
        ("failures", &count(Verdict::Failed)),
        ("errors", &count(Verdict::Error)),
        ("skipped", &count(Verdict::Skipped)),
        ("time", &format!("{seconds:.3}")),
    ])
}

/// JUnit has no word for a known failure. pytest and others call it skipped.
fn verdict_of(case: &CaseRecord) -> Verdict {
    match case.outcome {
        CaseOutcome::Passed => Verdict::Passed,
        CaseOutcome::Failed => Verdict::Failed,
        CaseOutcome::Skipped | CaseOutcome::KnownFailure => Verdict::Skipped,
    }
}

fn users_suites(xml: &mut Xml<'_>, record: &Record) -> io::Result<()> {
    for cases in record.cases.chunk_by(|a, b| (&a.step, &a.file) == (&b.step, &b.file)) {
        let name = format!("{}, {}, {}", record.title(), cases[0].step, cases[0].file);
        let seconds = cases.iter().filter_map(|case| case.seconds).fold(0.0, |sum, it| sum + it);
        group(xml.create_element("testsuite"), &name, cases.iter().map(verdict_of), seconds)
            .write_inner_content(|xml| {
                cases.iter().try_for_each(|it| users_case(xml, &name, it))
            })?;
    }
    Ok(())
}

/// The class names the suite too, because CI systems merge cases that have the same class and name.
fn users_case(xml: &mut Xml<'_>, suite: &str, case: &CaseRecord) -> io::Result<()> {
    let class = if case.class.is_empty() { suite } else { &format!("{suite}, {}", case.class) };
    let element = xml.create_element("testcase").with_attributes([
        ("classname", &*visible(class)),
        ("name", &visible(&case.name)),
        ("time", &format!("{:.3}", case.seconds.unwrap_or_default())),
    ]);
    let details = case.message.trim();
    let first_line = details.lines().next().unwrap_or_default();
    let (outcome, message) = match case.outcome {
        CaseOutcome::Passed => return element.write_empty().map(drop),
        CaseOutcome::Failed => ("failure", first_line),
        CaseOutcome::Skipped => ("skipped", first_line),
        CaseOutcome::KnownFailure => ("skipped", "a known failure"),
    };
    element.write_inner_content(|xml| {
        let outcome = xml.create_element(outcome).with_attribute(("message", &*visible(message)));
        outcome.write_text_content(BytesText::new(&visible_lines(details))).map(drop)
    })?;
    Ok(())
}

fn case(xml: &mut Xml<'_>, record: &Record) -> io::Result<()> {
    let case = xml.create_element("testcase").with_attributes([
        ("classname", &*visible(&record.scenario)),
        ("name", &visible(&record.case())),
        ("time", &format!("{:.3}", record.wall_seconds)),
    ]);
    let outcome = match record.verdict {
        Verdict::Passed => None,
        Verdict::Failed => Some("failure"),
        Verdict::Error => Some("error"),
        Verdict::Skipped => Some("skipped"),
    };
    case.write_inner_content(|xml| {
        if let Some(outcome) = outcome {
            let reason = record.reason.as_deref().unwrap_or_default();
            let details = format!("{reason}\n\nTo repeat it: {}", record.command);
            xml.create_element(outcome)
                .with_attribute(("message", &*visible(record.headline())))
                .write_text_content(BytesText::new(&visible_lines(&details)))?;
        }
        let mut lines = vec![format!("run {}", record.id)];
        lines.extend(record.warnings.iter().map(|warning| format!("warning: {warning}")));
        let compared = record.compare.iter();
        lines.extend(compared.filter_map(|it| Some(format!("{it} {}", record.metrics.get(it)?))));
        xml.create_element("system-out")
            .write_text_content(BytesText::new(&visible_lines(&lines.join("\n"))))
            .map(drop)
    })
    .map(drop)
}
