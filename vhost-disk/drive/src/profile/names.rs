//! The built-in profiles, by their names and by the model numbers of their drives.

pub(super) struct BuiltIn {
    pub name: &'static str,
    pub text: &'static str,
    /// What the model numbers of the real drives begin with. Only shingled drives have any.
    models: &'static [&'static str],
}

macro_rules! built_in {
    ($name:literal $(, $model:literal)*) => {
        BuiltIn {
            name: $name,
            text: include_str!(concat!("../../profiles/", $name, ".yaml")),
            models: &[$($model),*],
        }
    };
}

pub(super) const BUILT_IN: &[BuiltIn] = &[
    built_in!("desktop-7200"),
    built_in!("hc620", "HSH721415", "HC620"),
    built_in!("hc670", "WSH722626", "HC670"),
    built_in!("archive-8tb", "ST8000AS0002", "ST8000AS0022"),
    built_in!("barracuda-8tb", "ST8000DM004"),
    built_in!("atlas-10k"),
];

/// Finds a model number in any case, also as `lsblk` and `smartctl` show it, with a vendor before
/// it and a variant after it.
pub(super) fn by_model_number(text: &str) -> Option<&'static BuiltIn> {
    let text = text.to_ascii_uppercase();
    let is_of = |word: &str, model: &str| {
        word.strip_prefix(model)
            .is_some_and(|rest| !rest.starts_with(|it: char| it.is_ascii_digit()))
    };
    let find = |word| BUILT_IN.iter().find(|it| it.models.iter().any(|model| is_of(word, model)));
    text.split([' ', '_', '-']).find_map(find)
}

/// Why `name` is no profile. A drive without shingles is named only for a slip in its own name,
/// since in place of a shingled drive it would give a reassuring and wrong answer.
pub(super) fn unknown(name: &str) -> String {
    let is_meant = |it: &&BuiltIn| {
        let start = name.get(..3).map(str::to_ascii_lowercase);
        !it.models.is_empty() || start.is_some_and(|start| it.name.starts_with(&start))
    };
    let names: Vec<_> = BUILT_IN.iter().filter(is_meant).map(|it| it.name).collect();
    // A model number that is one character off is another drive, which may have no shingles.
    let is_model_number = name.chars().filter(char::is_ascii_digit).count() > 4;
    let suggestion =
        if is_model_number { String::new() } else { smrlab_text::did_you_mean(name, &names) };
    format!(
        "`{name}` is neither a built-in profile (such as {}) nor a file; \
         `smrlab drive fit` makes a profile of any drive{suggestion}",
        names.join(", ")
    )
}
