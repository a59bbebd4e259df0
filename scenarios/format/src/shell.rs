//! Putting a value into a shell script so that the shell reads it as one word.

/// Quotes `word` for a POSIX shell, unless it needs no quotes.
pub fn quote(word: &str) -> String {
    if is_plain(word) { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Whether a shell takes `word` literally both inside and outside quotes.
fn is_plain(word: &str) -> bool {
    !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-+.,:/@%".contains(c))
}

/// Appends `word`, stepping out of any quotes that are open at the end of `script`.
pub(crate) fn push_word(script: &mut String, word: &str) {
    if is_plain(word) {
        return script.push_str(word);
    }
    let spelled = match context_at_end(script) {
        Context::Command => quote(word),
        Context::Quotes(mark) => format!("{mark}{}{mark}", quote(word)),
        Context::Comment => word.replace('\n', " "),
        Context::HereDocument { expands: false } => word.to_owned(),
        Context::HereDocument { expands: true } => {
            word.replace('\\', r"\\").replace('$', r"\$").replace('`', r"\`")
        }
    };
    script.push_str(&spelled);
}

#[derive(Clone, Copy, PartialEq)]
enum Context {
    Command,
    Quotes(char),
    Comment,
    /// The body of a here-document.
    HereDocument {
        expands: bool,
    },
}

fn context_at_end(script: &str) -> Context {
    // Quotes, parentheses and `$(` that have not been closed.
    let mut open = Vec::new();
    let mut documents = Vec::new();
    let mut rest = script;
    let mut previous = '\n';
    while let Some(current) = rest.chars().next() {
        rest = &rest[current.len_utf8()..];
        match (open.last().copied(), current) {
            (Some('\''), '\'') | (Some('"'), '"') | (Some('('), ')') => drop(open.pop()),
            (Some('\''), _) => {}
            (_, '\\') => rest = &rest[rest.chars().next().map_or(0, char::len_utf8)..],
            (Some('"'), '(') if previous == '$' => open.push('('),
            (Some('"'), _) => {}
            (_, '\'' | '"' | '(') => open.push(current),
            (_, '#') if previous.is_whitespace() || previous == ';' => match rest.find('\n') {
                Some(end) => rest = &rest[end..],
                None => return Context::Comment,
            },
            // `<<` starts a here-document, except inside `$(( ))`, where it is a shift.
            (_, '<') if previous == '<' && !open.ends_with(&['(', '(']) => {
                let word = rest.trim_start_matches(['-', ' ']);
                documents
                    .extend(word.split(|c: char| c.is_whitespace() || ";|&<>)".contains(c)).next());
            }
            (_, '\n') => {
                for word in documents.drain(..) {
                    let end = word.replace(['\'', '"', '\\'], "");
                    match after_line(rest, &end) {
                        Some(after) => rest = after,
                        None => return Context::HereDocument { expands: end == word },
                    }
                }
            }
            _ => {}
        }
        previous = current;
    }
    match open.last() {
        Some(&mark @ ('\'' | '"')) => Context::Quotes(mark),
        _ => Context::Command,
    }
}

/// What follows the first line of `text` that is `wanted`.
fn after_line<'a>(mut text: &'a str, wanted: &str) -> Option<&'a str> {
    loop {
        let (line, rest) = text.split_once('\n')?;
        if line.trim_start_matches('\t') == wanted {
            return Some(rest);
        }
        text = rest;
    }
}

#[cfg(test)]
mod tests {
    use smrlab_process::Run;

    use super::*;

    #[test]
    fn a_real_shell_reads_the_value_back_wherever_it_stands() {
        let places = [
            ("printf '%s|' ", ""),
            ("printf '%s|' \"", "\""),
            ("printf '%s|' '", "'"),
            ("printf '%s|' \"$(printf %s ", ")\""),
            ("# don't\nprintf '%s|' ", ""),
            (": \\' $((1 << 2))\nprintf '%s|' ", ""),
            (": <<END\ndon't\nEND\nprintf '%s|' ", ""),
            ("printf '%s|' \"$(cat <<END\n", "\nEND\n)\""),
            ("printf '%s|' \"$(cat <<'END'\n", "\nEND\n)\""),
        ];
        for word in ["plain", "", "two  words", "it's", "\"$HOME\" `id` $(id) \\ *", "a\nb; exit 1"]
        {
            for (before, after) in places {
                let mut script = before.to_owned();
                push_word(&mut script, word);
                script += after;
                let shell = std::process::Command::new("sh").args(["-ec", &script]).capture();
                let printed = shell.unwrap();
                assert_eq!(printed, format!("{word}|"), "{script}");
            }
        }
    }
}
