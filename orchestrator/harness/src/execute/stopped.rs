//! Where and why a run ended early.

use std::fmt;

use smrlab_units::Time;

use crate::machine::{Deadline, Stop};

/// A `timeout` that is in force.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limit {
    pub deadline: Deadline,
    length: Time,
}

impl Limit {
    pub fn from_now(length: Time) -> Self {
        Self { deadline: Deadline::after(length.into()), length }
    }

    /// The limit of a step that starts now: its `own` timeout, if that ends sooner than this limit.
    pub fn narrowed(self, own: Option<Time>) -> Self {
        own.map_or(self, |own| Self::from_now(own).min(self))
    }
}

/// A [`Stop`], with the step in which it happened and that step's last output.
pub struct Stopped {
    pub stop: Stop,
    activity: Option<String>,
    limit: Time,
    last_output: String,
}

impl Stopped {
    pub fn new(stop: Stop, activity: &str, limit: Limit) -> Self {
        Self { activity: Some(activity.to_owned()), limit: limit.length, ..stop.into() }
    }

    /// What went wrong, without the step's name and output.
    pub fn reason(&self) -> String {
        Self { limit: self.limit, ..self.stop.clone().into() }.to_string()
    }

    pub fn quoting(self, last_output: String) -> Self {
        Self { last_output, ..self }
    }
}

impl From<Stop> for Stopped {
    fn from(stop: Stop) -> Self {
        Self { stop, activity: None, limit: Time::ZERO, last_output: String::new() }
    }
}

impl fmt::Display for Stopped {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = self.activity.as_ref().map(|it| format!("{it}: ")).unwrap_or_default();
        text += &match &self.stop {
            Stop::Failed(why) | Stop::BadInput(why) | Stop::HarnessError(why) => why.clone(),
            Stop::TimedOut(console) => {
                format!("timed out (`timeout` is {})\n{console}", self.limit)
            }
            Stop::Interrupted => "interrupted".to_owned(),
        };
        formatter.write_str(text.trim_end())?;
        if !self.last_output.is_empty() {
            write!(formatter, "\nThe step's last output:\n{}", self.last_output)?;
        }
        Ok(())
    }
}
