//! The rule for the names that a scenario gives to drives, steps and matrix keys.

use smrlab_yaml::{Problem, Result};

const MAX_NAME_BYTES: usize = 100;

/// Names are restricted because they become parts of metrics, `${{ }}`, `--set` paths and
/// environment variables.
pub(crate) fn check_name(thing: &str, name: &str) -> Result<()> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    if (1..=MAX_NAME_BYTES).contains(&name.len()) && name.chars().all(is_allowed) {
        return Ok(());
    }
    Err(Problem::new(format!(
        "`{name}` cannot be {thing}: use up to {MAX_NAME_BYTES} of a-z, A-Z, 0-9, `_` and `-`"
    )))
}
