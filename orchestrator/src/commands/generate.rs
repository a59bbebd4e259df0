//! `smrlab generate`.

use std::io::Write;

use clap::CommandFactory;
use clap_mangen::Man;

use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Completions for a shell
    Completions { shell: clap_complete::Shell },
    /// The man page, with every subcommand's options
    Man,
    /// A JSON Schema of scenarios, for editors
    Schema,
}

impl Command {
    pub fn run(self) -> Result<Status> {
        let (mut smrlab, mut text) = (crate::Smrlab::command(), Vec::new());
        match self {
            Self::Completions { shell } => {
                clap_complete::generate(shell, &mut smrlab, "smrlab", &mut text);
            }
            Self::Man => {
                smrlab = smrlab.disable_help_subcommand(true);
                smrlab.build();
                let page = Man::new(smrlab.clone());
                page.render_title(&mut text)?;
                page.render_name_section(&mut text)?;
                page.render_synopsis_section(&mut text)?;
                page.render_extra_section(&mut text)?;
                describe_subcommands(&smrlab, &mut text)?;
            }
            Self::Schema => {
                print::json(&smrlab_scenario::json_schema())?;
                return Ok(Status::Passed);
            }
        }
        outln!("{}", String::from_utf8_lossy(&text).trim_end());
        Ok(Status::Passed)
    }
}

/// Writes a section for each subcommand, so that one man page holds them all.
fn describe_subcommands(parent: &clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        if command.has_subcommands() {
            describe_subcommands(command, page)?;
            continue;
        }
        let (own_page, mut text) = (Man::new(command.clone()), Vec::new());
        own_page.render_synopsis_section(&mut text)?;
        own_page.render_description_section(&mut text)?;
        own_page.render_options_section(&mut text)?;
        let name = command.get_bin_name().unwrap_or(command.get_name()).to_uppercase();
        writeln!(page, ".SH \"{name}\"")?;
        page.extend(String::from_utf8_lossy(&text).replace("\n.SH ", "\n.SS ").bytes());
    }
    Ok(())
}
