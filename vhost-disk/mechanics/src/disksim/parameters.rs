//! Parsed DiskSim parameters. Each records whether it was read, so that the importer can list those
//! that it ignored.

use std::cell::Cell;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use smrlab_units::Time;

use super::ImportError;

#[derive(Debug, Clone)]
pub(super) struct Source {
    pub file: Rc<Path>,
    pub line: usize,
}

#[derive(Debug)]
pub(super) struct Block {
    pub kind: String,
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub source: Source,
}

#[derive(Debug)]
pub(super) struct Parameter {
    pub name: String,
    pub value: Value,
    pub source: Source,
    pub usage: Cell<Usage>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Usage {
    Unread,
    Used,
    /// The parameter was read, but its value asks for behaviour that the model does not have.
    Unsupported,
}

#[derive(Debug)]
pub(super) enum Value {
    Word(String),
    List(Vec<Value>),
    Block(Block),
}

impl Source {
    pub fn error(&self, problem: impl Display) -> ImportError {
        ImportError::new(&self.file, Some(self.line), problem)
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(name)
    }
}

impl Value {
    /// The value as text, with a number in its shortest form. It is `None` for a list or a block.
    fn text(&self) -> Option<String> {
        let Self::Word(word) = self else { return None };
        Some(self.number().map_or(word.clone(), |number| number.to_string()))
    }

    fn blocks(&self) -> impl Iterator<Item = &Block> {
        let values = if let Self::List(items) = self { items } else { std::slice::from_ref(self) };
        values.iter().filter_map(|value| if let Self::Block(it) = value { Some(it) } else { None })
    }

    pub fn number(&self) -> Option<f64> {
        let Self::Word(word) = self else { return None };
        word.parse().ok().filter(|number: &f64| number.is_finite())
    }
}

impl Block {
    pub fn error(&self, problem: impl Display) -> ImportError {
        self.source.error(format_args!("`{}` {problem}", self.kind))
    }

    pub fn find(&self, name: &str) -> Option<&Parameter> {
        let parameter = self.parameters.iter().find(|parameter| parameter.is_named(name))?;
        parameter.usage.set(Usage::Used);
        Some(parameter)
    }

    pub fn get(&self, name: &str) -> Result<&Parameter, ImportError> {
        self.find(name).ok_or_else(|| self.error(format_args!("lacks `{name}`")))
    }

    pub fn block(&self, name: &str) -> Result<&Self, ImportError> {
        let parameter = self.get(name)?;
        match &parameter.value {
            Value::Block(block) => Ok(block),
            _ => Err(parameter.error("must be a block, or `source` and a file")),
        }
    }

    /// Reads a whole number. A missing parameter counts as zero, as it does for `time` and `flag`.
    pub fn integer<T: TryFrom<u64> + Default>(&self, name: &str) -> Result<T, ImportError> {
        self.find(name).map_or(Ok(T::default()), Parameter::integer)
    }

    pub fn time(&self, name: &str) -> Result<Time, ImportError> {
        self.find(name).map_or(Ok(Time::ZERO), Parameter::time)
    }

    pub fn flag(&self, name: &str) -> Result<bool, ImportError> {
        Ok(self.find(name).map(Parameter::number).transpose()?.is_some_and(|flag| flag != 0.0))
    }

    /// Counts a parameter as used only if it asks for what the model does anyway.
    pub fn accept(&self, name: &str, modelled: &str) {
        let differs = |parameter: &&Parameter| parameter.value.text().as_deref() != Some(modelled);
        if let Some(parameter) = self.find(name).filter(differs) {
            parameter.usage.set(Usage::Unsupported);
        }
    }

    /// Adds to `found` the parameters of this block and of nested ones that had no effect. An
    /// unread parameter that is zero or empty enables nothing, so it is left out.
    pub fn list_ignored(&self, found: &mut Vec<String>) {
        for Parameter { name, value, usage, .. } in &self.parameters {
            let off =
                value.number() == Some(0.0) || matches!(value, Value::List(it) if it.is_empty());
            match usage.get() {
                Usage::Used => value.blocks().for_each(|block| block.list_ignored(found)),
                Usage::Unread if off => {}
                Usage::Unread | Usage::Unsupported => {
                    let entry =
                        value.text().map_or(name.clone(), |text| format!("{name} = {text}"));
                    if !found.contains(&entry) {
                        found.push(entry);
                    }
                }
            }
        }
    }
}

impl Parameter {
    pub fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn error(&self, problem: impl Display) -> ImportError {
        self.source.error(format_args!("`{}` {problem}", self.name))
    }

    pub fn word(&self) -> Result<&str, ImportError> {
        match &self.value {
            Value::Word(word) => Ok(word),
            _ => Err(self.error("must be a word")),
        }
    }

    pub fn number(&self) -> Result<f64, ImportError> {
        self.value.number().ok_or_else(|| self.error("must be a number"))
    }

    pub fn integer<T: TryFrom<u64>>(&self) -> Result<T, ImportError> {
        self.as_integer(self.number()?)
    }

    /// Converts `number`, which comes from this parameter, so that an error names the parameter.
    pub fn as_integer<T: TryFrom<u64>>(&self, number: f64) -> Result<T, ImportError> {
        if number < 0.0 || number.fract() != 0.0 {
            return Err(self.error(format_args!("has {number}, but needs a whole number from 0")));
        }
        T::try_from(number as u64).map_err(|_| self.error(format_args!("is too large at {number}")))
    }

    pub fn time(&self) -> Result<Time, ImportError> {
        match self.number()? {
            millis @ 0.0.. => Ok(Time::from_millis_f64(millis)),
            _ => Err(self.error("must not be negative")),
        }
    }

    pub fn list(&self) -> Result<&[Value], ImportError> {
        match &self.value {
            Value::List(items) => Ok(items),
            _ => Err(self.error("must be a list")),
        }
    }

    /// A list of numbers, in groups of `N`.
    pub fn rows<const N: usize>(&self) -> Result<Vec<[f64; N]>, ImportError> {
        let numbers: Option<Vec<_>> = self.list()?.iter().map(Value::number).collect();
        let numbers = numbers.ok_or_else(|| self.error("must hold only numbers"))?;
        match numbers.as_chunks() {
            (rows, []) => Ok(rows.to_vec()),
            _ => Err(self.error(format_args!("must hold numbers in groups of {N}"))),
        }
    }
}
