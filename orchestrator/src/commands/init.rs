//! `smrlab init`.

use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use smrlab_scenario::{STARTER, Source, shell};

use crate::exit::{Error, OrBadInput, Result, Status};

const DEFAULT_FILE: &str = "scenario.yaml";

#[derive(clap::Args)]
pub struct Args {
    /// The file to write, which must not exist yet; `-` prints it
    #[arg(default_value = DEFAULT_FILE)]
    file: PathBuf,

    /// Start from this built-in scenario (see `smrlab list`)
    #[arg(long, value_name = "NAME", value_parser = built_in_names())]
    from: Option<String>,
}

fn built_in_names() -> clap::builder::PossibleValuesParser {
    Source::built_in_names().into()
}

pub fn run(args: &Args) -> Result<Status> {
    let chosen = args.from.as_deref().and_then(Source::built_in);
    let text = chosen.as_ref().map_or(STARTER, Source::text);
    if args.file == Path::new("-") {
        outln!("{}", text.trim_end());
        return Ok(Status::Passed);
    }
    let file = if args.file.is_dir() { args.file.join(DEFAULT_FILE) } else { args.file.clone() };
    let shown = file.display();
    match write_new(&file, text) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            return Err(Error::bad_input(anyhow!("{shown} exists already; give another name")));
        }
        written => written.with_context(|| format!("cannot write {shown}")).or_bad_input()?,
    }
    outln!("Wrote {shown}. Run it with: smrlab run {}", shell::quote(&shown.to_string()));
    Ok(Status::Passed)
}

/// Creates the file atomically, and fails if it exists.
fn write_new(file: &Path, text: &str) -> std::io::Result<()> {
    let folder = file.parent().unwrap_or(file);
    std::fs::create_dir_all(folder)?;
    let mut staged = tempfile::Builder::new()
        .permissions(PermissionsExt::from_mode(0o666))
        .tempfile_in(folder)?;
    staged.write_all(text.as_bytes())?;
    staged.persist_noclobber(file)?;
    Ok(())
}
