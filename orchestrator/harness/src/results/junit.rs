//! `junit.xml`: a suite for each scenario, and a case for each run.

use std::io::{self, Write};

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use quick_xml::writer::ElementWriter;
use smrlab_text::{visible, visible_lines};

use super::overview::by_scenario;
use super::{Record, Verdict};

type Xml<'a> = Writer<&'a mut dyn Write>;

pub fn write(records: &[Record], file: &mut dyn Write) -> io::Result<()> {
    let mut xml = Writer::new_with_indent(file, ' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let all: Vec<_> = records.iter().collect();
    group(xml.create_element("testsuites"), "smrlab", &all).write_inner_content(|xml| {
        for (name, records) in &by_scenario(records) {
            group(xml.create_element("testsuite"), name, records)
                .write_inner_content(|xml| records.iter().try_for_each(|it| case(xml, it)))?;
        }
        Ok(())
    })?;
    writeln!(xml.get_mut())
}

fn group<'a, W>(
    element: ElementWriter<'a, W>,
    name: &str,
    records: &[&Record],
) -> ElementWriter<'a, W> {
    let count = |verdict: Verdict| verdict.count_in(records.iter().copied()).to_string();
    let seconds: f64 = records.iter().map(|record| record.wall_seconds).sum();
    element.with_attributes([
        ("name", &*visible(name)),
        ("tests", &records.len().to_string()),
        ("failures", &count(Verdict::Failed)),
        ("errors", &count(Verdict::Error)),
        ("skipped", &count(Verdict::Skipped)),
        ("time", &format!("{seconds:.3}")),
    ])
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
