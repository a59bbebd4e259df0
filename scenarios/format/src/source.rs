//! Finding scenarios, and reading their text however it was saved.

use std::path::{Path, PathBuf};
use std::{fs, io};

use smrlab_text::unknown;
use smrlab_yaml::{Origin, Problem, Reader};

use crate::error::ScenarioError;
use crate::{SUITES, limits};

/// Reads a scenario, and the values of `--set` and `--only`.
pub(crate) const YAML: Reader = Reader::new(limits::MAX_EXPANDED_SIZE).with_placeholders();

/// Each built-in scenario's name and text.
const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/builtin.rs"));

/// A scenario's text, and where it came from.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Source {
    argument: PathBuf,
    text: String,
    folder: PathBuf,
}

impl Source {
    /// A file, the YAML files directly in a folder, or else the built-in scenario or suite of that name.
    pub fn find(argument: &Path) -> Result<Vec<Self>, ScenarioError> {
        let error = |message| ScenarioError::new(argument.display(), message);
        if argument.is_dir() {
            let files = yaml_files(argument).map_err(|cause| error(cause.to_string()))?;
            if !files.is_empty() {
                return files.iter().map(|file| Self::read(file)).collect();
            }
        } else if !matches!(argument.try_exists(), Ok(false)) {
            return Ok(vec![Self::read(argument)?]);
        }
        let name = [argument.to_str().unwrap_or_default()];
        let suite = SUITES.iter().find(|suite| suite.name == name[0]);
        let names = suite.map_or(&name[..], |suite| suite.scenarios);
        let sources: Option<_> = names.iter().map(|name| Self::built_in(name)).collect();
        sources.ok_or_else(|| error(why_not_found(argument)))
    }

    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|&(name, _)| name)
    }

    pub fn built_in(name: &str) -> Option<Self> {
        let &(_, text) = BUILT_IN.iter().find(|(known, _)| *known == name)?;
        let folder = std::env::current_dir().unwrap_or_default();
        Some(Self { argument: name.into(), text: text.to_owned(), folder })
    }

    fn read(file: &Path) -> Result<Self, ScenarioError> {
        let error = |message: String| ScenarioError::new(file.display(), message);
        let unreadable = |cause: io::Error| error(format!("cannot read it: {cause}"));
        let text = smrlab_text::read(file, limits::MAX_FILE_SIZE).map_err(unreadable)?;
        if let Some(line) = smrlab_text::first_non_text_line(&text) {
            return Err(ScenarioError::new(
                format!("{}:{line}", file.display()),
                smrlab_text::NOT_TEXT,
            ));
        }
        let mut folder = std::path::absolute(file).map_err(unreadable)?;
        folder.pop();
        Ok(Self { argument: file.to_owned(), text, folder })
    }

    /// How a command line names it: its path, or its built-in name.
    pub fn argument(&self) -> &Path {
        &self.argument
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where the scenario's relative paths start.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The scenario's `about`, read without checking the rest.
    pub fn about(&self) -> Option<String> {
        YAML.parse(&self.text).ok()?.read("about").ok()?
    }

    /// Gives `problem` its file and line.
    pub(crate) fn locate(&self, problem: Problem) -> ScenarioError {
        let file = self.argument.display();
        let message = match problem.key() {
            Some(key) => format!("in `{key}`: {problem}"),
            None => problem.to_string(),
        };
        let line = match problem.origin() {
            Some(Origin::Option(option)) => {
                return ScenarioError::new(format!("{file}, with {option}"), message);
            }
            Some(&Origin::Line(line)) => line,
            None => return ScenarioError::new(file, message),
        };
        let mut error = ScenarioError::new(format!("{file}:{line}"), message);
        if let Some(text) = self.text.lines().nth(line - 1).filter(|text| !text.trim().is_empty()) {
            let visible = |c: char| if c.is_control() { ' ' } else { c };
            let excerpt: String = text.chars().take(160).map(visible).collect();
            error.notes.push(format!("{line} | {excerpt}"));
        }
        error.notes.extend(smrlab_text::special_space_near(&self.text, line));
        error
    }
}

fn yaml_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let is_yaml = name.ends_with(".yaml") || name.ends_with(".yml");
        if is_yaml && !name.starts_with('.') && !entry.path().is_dir() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

fn why_not_found(argument: &Path) -> String {
    if argument.is_dir() {
        return "this folder has no .yaml or .yml file".to_owned();
    }
    let parent = argument.parent().filter(|parent| !parent.as_os_str().is_empty());
    let files = yaml_files(parent.unwrap_or(Path::new("."))).unwrap_or_default();
    let beside = files.iter().filter_map(|file| Some(argument.with_file_name(file.file_name()?)));
    let built_in = Source::built_in_names().chain(SUITES.iter().map(|suite| suite.name));
    let built_in = built_in.filter(|_| parent.is_none()).map(str::to_owned);
    let names: Vec<_> = built_in.chain(beside.map(|file| file.display().to_string())).collect();
    if names.is_empty() {
        return "there is no such file or folder".to_owned();
    }
    unknown("file, folder or built-in scenario", &argument.to_string_lossy(), &names)
}
