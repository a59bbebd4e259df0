//! "Did you mean": the valid name that a wrong one was probably meant to be.

/// A longer name is cut, because comparing two names takes time in the product of their lengths.
const MAX_COMPARED_CHARS: usize = 200;
/// A shorter fragment is part of too many names to point at one.
const MIN_FRAGMENT_CHARS: usize = 3;
/// A longer list of valid names would bury the message.
const MAX_LISTED: usize = 24;

/// The valid name most like `name`, or `None` if none is near enough to be a likely slip. Case is
/// ignored. Of equally near names the first is chosen, so pass them in a stable order.
pub fn nearest<S: AsRef<str>>(name: &str, valid: impl IntoIterator<Item = S>) -> Option<S> {
    let name = folded(name);
    let scored = valid.into_iter().filter_map(|candidate| {
        let other = folded(candidate.as_ref());
        is_near(&name, &other).then(|| (similarity(&name, &other), candidate))
    });
    scored.min_by(|(one, _), (other, _)| other.total_cmp(one)).map(|(_, candidate)| candidate)
}

/// The end of a message, such as ``; did you mean `seed`?``. It is empty if no name is near.
pub fn did_you_mean(name: &str, valid: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    nearest(name, valid).map_or_else(String::new, |it| format!("; did you mean `{}`?", it.as_ref()))
}

/// A whole message that says that `name` is not a known `thing`. It suggests the nearest valid name
/// if there is one, and lists the valid names if they are few.
pub fn unknown(thing: &str, name: &str, valid: &[impl AsRef<str>]) -> String {
    let valid: Vec<&str> = valid.iter().map(AsRef::as_ref).collect();
    let suggestion = did_you_mean(name, &valid);
    let list = match valid.len() {
        0 => ": there are none here".to_owned(),
        1 if !suggestion.is_empty() => String::new(),
        1..=MAX_LISTED => format!(" (valid: {})", valid.join(", ")),
        _ => String::new(),
    };
    format!("unknown {thing} `{name}`{suggestion}{list}")
}

fn folded(name: &str) -> String {
    name.chars().take(MAX_COMPARED_CHARS).flat_map(char::to_lowercase).collect()
}

/// Whether one edit in three characters turns one name into the other, or one is part of the other.
fn is_near(typed: &str, valid: &str) -> bool {
    let (typed, valid) = without_shared_path(typed, valid);
    let longer = typed.chars().count().max(valid.chars().count());
    strsim::damerau_levenshtein(typed, valid) <= (longer / 3).max(1)
        || (typed.len() >= MIN_FRAGMENT_CHARS && valid.starts_with(typed))
        || is_words_of(typed, valid)
        || is_words_of(valid, typed)
}

/// Removes the leading components that two dotted names or paths share. Otherwise any two metrics
/// of one step, or any two files in one folder, would count as near.
fn without_shared_path<'a>(one: &'a str, other: &'a str) -> (&'a str, &'a str) {
    let pairs = one.split_inclusive(['.', '/']).zip(other.split_inclusive(['.', '/']));
    let shared: usize = pairs.take_while(|(a, b)| a == b).map(|(part, _)| part.len()).sum();
    (&one[shared..], &other[shared..])
}

/// Whether `part` is one or more whole words of `whole`, as `size` is of `matrix.size`.
fn is_words_of(part: &str, whole: &str) -> bool {
    part.len() >= MIN_FRAGMENT_CHARS
        && whole.match_indices(part).any(|(at, _)| {
            !whole[..at].ends_with(char::is_alphanumeric)
                && !whole[at + part.len()..].starts_with(char::is_alphanumeric)
        })
}

/// Edit distance alone often ties, so Jaro-Winkler adds a preference for a shared beginning.
fn similarity(one: &str, other: &str) -> f64 {
    strsim::normalized_damerau_levenshtein(one, other) + strsim::jaro_winkler(one, other)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 7] =
        ["seed", "steps", "size", "capacity", "power_cut", "drive.main.reads", "atlas-10k"];

    #[test]
    fn suggests_the_name_behind_a_slip() {
        for (typed, meant) in [
            ("sed", "seed"),
            ("stpes", "steps"),
            ("CAPACITY", "capacity"),
            ("cap", "capacity"),
            ("power-cut", "power_cut"),
            ("matrix.size", "size"),
            ("reads", "drive.main.reads"),
            ("drive.mian.reads", "drive.main.reads"),
            ("atlas10k", "atlas-10k"),
        ] {
            assert_eq!(nearest(typed, NAMES), Some(meant), "{typed}");
        }
    }

    #[test]
    fn is_silent_when_nothing_is_near() {
        for typed in ["", "x", "banana", "oversized", "drive.main.xyzzy", &"é".repeat(100_000)] {
            assert_eq!(did_you_mean(typed, NAMES), "", "{typed}");
        }
    }

    #[test]
    fn lists_the_valid_names_if_they_are_few() {
        let message = |name, valid: &[&str]| unknown("key", name, valid);
        assert_eq!(message("sed", &["seed"]), "unknown key `sed`; did you mean `seed`?");
        assert_eq!(message("x", &["seed"]), "unknown key `x` (valid: seed)");
        assert_eq!(message("x", &[]), "unknown key `x`: there are none here");
        assert_eq!(message("x", &["seed"; 25]), "unknown key `x`");
        let both = "unknown key `sed`; did you mean `seed`? (valid: size, seed)";
        assert_eq!(message("sed", &["size", "seed"]), both);
    }
}
