//! Damage from editors and pasting, which is hard to see and which parsers explain badly.

/// What is wrong with `line` (counted from 1), if it is indented with a tab or is a Markdown fence.
pub fn tab_or_fence_in(text: &str, line: usize) -> Option<&'static str> {
    let source = text.lines().nth(line.checked_sub(1)?)?;
    if source[..source.len() - source.trim_start().len()].contains('\t') {
        return Some("this line is indented with a tab, and YAML allows only spaces");
    }
    source.starts_with("```").then_some("this line is a Markdown fence; remove it")
}

/// A note about a non-ASCII space near `line`. Text copied from a web page has such spaces, and a
/// parser takes them for letters. It may fail only on the next line that is neither blank nor a
/// comment, so the last two such lines up to `line` are searched.
pub fn special_space_near(text: &str, line: usize) -> Option<String> {
    let is_special =
        |c: &char| !c.is_ascii() && (c.is_whitespace() || "\u{200b}\u{feff}".contains(*c));
    let has_content = |text: &str| !matches!(text.trim_ascii().chars().next(), None | Some('#'));
    let lines: Vec<_> = (1..=line).zip(text.lines()).filter(|(_, it)| has_content(it)).collect();
    lines[lines.len().saturating_sub(2)..].iter().find_map(|(number, text)| {
        let code = u32::from(text.chars().find(is_special)?);
        Some(format!("line {number} has a special space (U+{code:04X}); retype it as a plain one"))
    })
}
