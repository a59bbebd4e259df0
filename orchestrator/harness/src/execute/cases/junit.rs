//! Reads JUnit XML, as pytest, xfstests, GoogleTest, CTest and Surefire write it.

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::Parsed;
use crate::results::{CaseOutcome, CaseRecord};

#[derive(Default)]
struct Parser {
    cases: Vec<CaseRecord>,
    /// The names of the elements that are open.
    open: Vec<String>,
    /// The highest number of failures or of errors that any suite gives in its attributes.
    admitted_failures: usize,
}

pub fn parse(text: &str) -> Parsed {
    let (mut parser, mut reader) = (Parser::default(), Reader::from_str(text));
    reader.config_mut().expand_empty_elements = true;
    let flaw = loop {
        match reader.read_event() {
            Ok(Event::Start(element)) => parser.start(&element),
            Ok(Event::End(_)) => _ = parser.open.pop(),
            Ok(Event::Text(text)) => parser.text(&text),
            Ok(Event::CData(text)) => parser.text(&text),
            Ok(Event::GeneralRef(name)) => parser.text(&unescaped(&format!("&{};", &*name))),
            Ok(Event::Eof) => break parser.flaw_at_end(),
            Ok(_) => {}
            Err(error) => break Some(format!("it is not valid XML: {error}")),
        }
    };
    // A case whose end is missing may not have passed.
    if parser.is_in("testcase") {
        parser.cases.pop_if(|case| case.outcome == CaseOutcome::Passed);
    }
    Parsed { cases: parser.cases, flaw }
}

fn unescaped(text: &str) -> String {
    unescape(text).map_or_else(|_| text.to_owned(), Into::into)
}

impl Parser {
    fn start(&mut self, element: &BytesStart<'_>) {
        let attribute = |name: &str| {
            let found = element.try_get_attribute(name).ok().flatten();
            found.map(|found| unescaped(&found.value)).unwrap_or_default()
        };
        let name = element.local_name().as_ref().to_owned();
        match &*name {
            "testsuites" | "testsuite" => {
                let counts = ["failures", "errors"].map(|it| attribute(it).parse().unwrap_or(0));
                self.admitted_failures = counts.into_iter().fold(self.admitted_failures, Ord::max);
            }
            "testcase" => self.cases.push(CaseRecord {
                class: attribute("classname"),
                name: attribute("name"),
                outcome: match &*attribute("status") {
                    "fail" | "failed" => CaseOutcome::Failed,
                    "notrun" | "disabled" | "skipped" => CaseOutcome::Skipped,
                    _ => CaseOutcome::Passed,
                },
                seconds: attribute("time").parse().ok().filter(|it| (0.0..f64::MAX).contains(it)),
                ..CaseRecord::default()
            }),
            "failure" | "error" => {
                if !self.is_in("testcase") {
                    self.cases.push(CaseRecord { name: "the suite".into(), ..Default::default() });
                }
                self.conclude(CaseOutcome::Failed, &attribute("message"));
            }
            "skipped" if self.is_in("testcase") => {
                self.conclude(CaseOutcome::Skipped, &attribute("message"));
            }
            _ => {}
        }
        self.open.push(name);
    }

    /// A case may have several results, and a failure among them stands.
    fn conclude(&mut self, outcome: CaseOutcome, message: &str) {
        let Some(case) = self.cases.last_mut() else { return };
        if case.outcome != CaseOutcome::Failed {
            case.outcome = outcome;
        }
        if !message.is_empty() {
            case.add_to_message(&format!("{message}\n"));
        }
    }

    fn text(&mut self, text: &str) {
        let (Some(element), Some(case)) = (self.open.last(), self.cases.last_mut()) else { return };
        let is_detail = element == "system-err" && case.outcome == CaseOutcome::Failed;
        if is_detail || ["failure", "error", "skipped"].contains(&&**element) {
            case.add_to_message(text);
        }
    }

    fn is_in(&self, element: &str) -> bool {
        // Only the nearest few are looked at, so that a deep file cannot take quadratic time.
        self.open.iter().rev().take(8).any(|open| open == element)
    }

    fn flaw_at_end(&self) -> Option<String> {
        let has_failure = self.cases.iter().any(|case| case.outcome == CaseOutcome::Failed);
        match self.open.last() {
            Some(element) => Some(format!("it is cut short, inside <{element}>")),
            None if self.admitted_failures > 0 && !has_failure => {
                Some("its suite counts failures or errors, but none of its cases has one".into())
            }
            None => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::outline;
    use super::*;

    #[test]
    fn reads_each_kind_of_result() {
        let text = r#"<?xml version="1.0"?><testsuites><testsuite failures="1">
            <testcase classname="c" name="a &amp; b" time="0.5"><flakyFailure/></testcase>
            <testcase name="bad"><failure message="m">1 &lt; <![CDATA[<2>]]></failure><skipped/></testcase>
            <testcase name="broken" time="NaN"><error/></testcase>
            <testcase name="later"><skipped/></testcase><testcase name="off" status="notrun"/>
            <error message="teardown"/></testsuite></testsuites>"#;
        let cases = parse(text).cases;
        assert_eq!((cases[0].seconds, cases[2].seconds), (Some(0.5), None));
        assert_eq!(cases[1].message, "m\n1 < <2>");
        assert_eq!(
            outline(parse(text)),
            "c.a & b:Passed, bad:Failed, broken:Failed, later:Skipped, off:Skipped, the suite:Failed"
        );
    }

    #[test]
    fn no_part_of_a_file_passes_for_the_whole() {
        let text = r#"<testsuite><testcase name="a"/><testcase name="b"><failure/></testcase></testsuite>"#;
        for length in 1..text.len() {
            let parsed = parse(&text[..length]);
            assert!(parsed.flaw.is_some() && !outline(parsed).contains("b:Passed"), "{length}");
        }
        assert!(parse(r#"<testsuite errors="2"><testcase name="a"/></testsuite>"#).flaw.is_some());
    }
}
