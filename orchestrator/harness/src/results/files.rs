//! Reading and writing the JSON files of a results folder.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ResultsError;

pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, ResultsError> {
    let read = || {
        // Opening a named pipe would block for ever.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        let bytes = fs::read(path)?;
        Ok(serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))?)
    };
    read().map_err(|cause| ResultsError::Unreadable { path: path.to_owned(), cause })
}

/// Reads a file whose `format` may be at most `newest`. A newer one need not parse.
pub fn read_versioned<T: DeserializeOwned>(
    path: &Path,
    newest: u32,
    format_of: impl FnOnce(&T) -> u32,
) -> Result<T, ResultsError> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let content = read_json(path);
    let format = match &content {
        Ok(content) => format_of(content),
        Err(_) => read_json(path).map_or(newest, |Versioned { format }| format),
    };
    if format > newest {
        return Err(ResultsError::NewerFormat { path: path.to_owned(), format });
    }
    content
}

pub fn write_json(value: &impl Serialize, file: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *file, value)?;
    writeln!(file)
}

pub fn write_json_file(path: &Path, value: &impl Serialize) -> io::Result<()> {
    write_durably(path, |file| write_json(value, file))
}

/// Creates a file, fills it and syncs it. It fails if the file already exists.
pub fn write_durably(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut file = BufWriter::new(File::create_new(path)?);
    fill(&mut file)?;
    file.into_inner()?.sync_data()
}
