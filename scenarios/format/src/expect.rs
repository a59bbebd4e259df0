//! The lines of `expect`.

use std::fmt;

use smrlab_yaml::{Problem, Result};

/// `METRIC OP NUMBER` or `METRIC OP METRIC`.
#[derive(Debug, Clone)]
pub struct Expectation {
    line: String,
    left: Operand,
    holds: Comparison,
    right: Operand,
}

#[derive(Debug, Clone)]
enum Operand {
    Metric(String),
    Number(f64),
}

type Comparison = fn(&f64, &f64) -> bool;

const OPERATORS: [(&str, Comparison); 6] = [
    ("==", f64::eq),
    ("!=", f64::ne),
    ("<", f64::lt),
    ("<=", f64::le),
    (">", f64::gt),
    (">=", f64::ge),
];

impl Expectation {
    pub(crate) fn parse(line: &str) -> Result<Self> {
        let line = line.trim();
        let malformed = || {
            Problem::new(format!(
                "`{line}` is not METRIC OP NUMBER or METRIC OP METRIC, \
                 where OP is one of == != < <= > >="
            ))
        };
        let is_operator = |c| "=!<>".contains(c);
        let (left, rest) = line.split_at(line.find(is_operator).ok_or_else(malformed)?);
        let right = rest.trim_start_matches(is_operator);
        let operator = &rest[..rest.len() - right.len()];
        let (_, holds) = OPERATORS.iter().find(|(it, _)| *it == operator).ok_or_else(malformed)?;
        if [left, right].iter().any(|side| side.trim().is_empty() || side.contains(is_operator)) {
            return Err(malformed());
        }
        let (left, right) = (Operand::parse(left.trim())?, Operand::parse(right.trim())?);
        let expectation = Self { line: line.to_owned(), left, holds: *holds, right };
        if expectation.metrics().next().is_none() {
            return Err(malformed());
        }
        Ok(expectation)
    }

    pub(crate) fn metrics(&self) -> impl Iterator<Item = &str> {
        [&self.left, &self.right].into_iter().filter_map(|operand| match operand {
            Operand::Metric(name) => Some(name.as_str()),
            Operand::Number(_) => None,
        })
    }

    /// Checks the line against a run, whose metrics `metric` looks up. The error says why it is false.
    pub fn check(&self, metric: impl Fn(&str) -> Option<f64>) -> std::result::Result<(), String> {
        let mut found = Vec::new();
        let mut value = |operand: &Operand| match operand {
            Operand::Number(number) => Ok(*number),
            Operand::Metric(name) => metric(name)
                .inspect(|value| found.push(format!("{name} is {value}")))
                .ok_or_else(|| format!("expected {self}, but this run has no metric {name}")),
        };
        if (self.holds)(&value(&self.left)?, &value(&self.right)?) {
            return Ok(());
        }
        Err(format!("expected {self}, but {}", found.join(" and ")))
    }
}

impl Operand {
    fn parse(text: &str) -> Result<Self> {
        // A step's id may start with a digit, as in `4k.work.ops`.
        if text.split('.').any(|part| part.starts_with(char::is_alphabetic)) {
            return Ok(Self::Metric(text.to_owned()));
        }
        let number = text.replace('_', "").parse().ok().filter(|number: &f64| number.is_finite());
        let bytes = || text.parse().ok().map(|size: smrlab_units::Bytes| size.0 as f64);
        number.or_else(bytes).map(Self::Number).ok_or_else(|| {
            Problem::new(format!(
                "`{text}` is not a number or a size; a metric's name gives its unit, \
                 so write 20 for 20 ms or 20%"
            ))
        })
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(line: &str) -> std::result::Result<(), String> {
        let metric = |name: &str| [("a.x", 2.0), ("b", 2048.0)].into_iter().find(|m| m.0 == name);
        Expectation::parse(line).unwrap().check(|name| Some(metric(name)?.1))
    }

    #[test]
    fn each_operator_holds_on_its_side_of_the_boundary() {
        for (operator, expected) in [
            ("==", [false, true, false]),
            ("!=", [true, false, true]),
            ("<", [false, false, true]),
            ("<=", [false, true, true]),
            (">", [true, false, false]),
            (">=", [true, true, false]),
        ] {
            let held = [1, 2, 3].map(|number| check(&format!("a.x {operator} {number}")).is_ok());
            assert_eq!(held, expected, "{operator}");
        }
    }

    #[test]
    fn reads_numbers_sizes_and_metrics() {
        for line in ["b==2KiB", "b == 2_048", "a.x > -1e-3", "a.x < b", "1 < a.x"] {
            assert_eq!(check(line), Ok(()));
        }
        assert_eq!(check("b < a.x").unwrap_err(), "expected b < a.x, but b is 2048 and a.x is 2");
    }

    #[test]
    fn a_missing_metric_satisfies_nothing() {
        assert!(check("c != 0").unwrap_err().contains("no metric c"));
    }

    #[test]
    fn refuses_other_forms() {
        for line in ["b", "b = 1", "b => 1", "b <", "1 < 2", "1 < b < 3", "b < 5ms", "b < 1,5"] {
            assert!(Expectation::parse(line).is_err(), "{line}");
        }
    }
}
