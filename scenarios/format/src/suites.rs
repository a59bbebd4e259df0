//! Built-in names that stand for several built-in scenarios.

#[derive(Debug)]
pub struct Suite {
    pub name: &'static str,
    pub about: &'static str,
    pub scenarios: &'static [&'static str],
}

pub const SUITES: [Suite; 1] = [Suite {
    name: "papers",
    about: "The experiments of the five papers whose techniques smrlab models.",
    scenarios: &[
        // Local erasure coding.
        "coding-latency",
        "coding-overhead",
        "coding-updates",
        // Zero forcing.
        "zero-forcing-reads",
        "zero-forcing-updates",
        // The composite operation.
        "array-rate",
        "array-writes",
        "array-drives",
        // Shingled layouts.
        "band-size",
        "translation-layers",
        // Caveat Scriptor.
        "aging",
        "spare-frontier",
        "small-files",
        "large-files",
        "postmark",
        "compile",
    ],
}];
