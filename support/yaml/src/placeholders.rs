//! Lets `${{ key }}` stand unquoted inside `{...}` and `[...]`, where YAML would end a value at its
//! braces. They are swapped for other characters while the text is parsed.

/// Unicode reserves these noncharacters for a program's internal use.
const HIDDEN_OPEN: &str = "$\u{fdd0}\u{fdd0}";
const HIDDEN_CLOSE: &str = "\u{fdd1}\u{fdd1}";

/// Hides the braces of each `${{ }}` that closes on its own line. Lines and columns do not move.
pub fn hide(text: &str) -> String {
    let mut pieces = text.split("${{");
    let mut hidden = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.split_once("}}").filter(|(inside, _)| !inside.contains('\n')) {
            Some((inside, rest)) => hidden.extend([HIDDEN_OPEN, inside, HIDDEN_CLOSE, rest]),
            None => hidden.extend(["${{", piece]),
        }
    }
    hidden
}

pub fn restore(text: &str) -> String {
    text.replace(HIDDEN_OPEN, "${{").replace(HIDDEN_CLOSE, "}}")
}
