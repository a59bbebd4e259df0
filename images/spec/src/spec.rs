//! The `guest:` part of a scenario.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_process::{find_program, is_executable};
use smrlab_units::{Bytes, Time};

use crate::{Root, layout};

const DEFAULT_MEMORY: Bytes = Bytes::mib(512);
/// Below this, a distribution's kernel has no room for itself.
const MIN_MEMORY: Bytes = Bytes::mib(128);
const MAX_MEMORY: Bytes = Bytes::gib(1024);
/// QEMU gives a guest more CPUs than this only with an emulated IOMMU.
const MAX_CPUS: u32 = 255;
/// The kernel truncates its command line at 2,048 bytes, and smrlab's own options take the rest.
const MAX_APPEND_BYTES: usize = 1700;
/// Each share takes a PCI function.
const MAX_SHARES: usize = 16;
const DEFAULT_BOOT_TIMEOUT: Time = Time::seconds(120);

/// A guest as a scenario describes it. Every key is optional.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GuestSpec {
    /// A kernel image, a build tree or an unpacked kernel package.
    pub kernel: Option<PathBuf>,
    /// The guest's files: `host` for this machine's, or a folder such as an unpacked container. The
    /// guest's changes stay in its memory. The default is busybox and `tools`.
    pub root: Option<PathBuf>,
    /// The guest's memory, from 128MiB to 1TiB. The default is 512MiB.
    pub memory: Option<Bytes>,
    /// The number of virtual CPUs. The default is 1.
    #[schemars(range(min = 1, max = MAX_CPUS))]
    pub cpus: Option<u32>,
    /// Options to add to the kernel's command line.
    pub append: Option<String>,
    /// Modules to load, each a name and then any parameters.
    pub modules: Vec<String>,
    /// Host programs to copy in: names on `PATH`, or paths.
    pub tools: Vec<String>,
    /// Maps a path in the guest to the host folder that is mounted there, read-only.
    pub share: BTreeMap<PathBuf, PathBuf>,
    /// The limit on each boot, in wall-clock time. The default is 2min.
    pub boot_timeout: Option<Time>,
}

/// A checked [`GuestSpec`], with its defaults filled in and its host paths made absolute.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct GuestConfig {
    pub kernel: Option<PathBuf>,
    pub root: Option<Root>,
    pub memory: Bytes,
    pub cpus: u32,
    pub append: String,
    pub modules: Vec<String>,
    /// Maps a tool's name in the guest to its file on the host.
    pub tools: BTreeMap<String, PathBuf>,
    pub share: BTreeMap<PathBuf, PathBuf>,
    pub boot_timeout: Time,
}

/// What is wrong with one key of a [`GuestSpec`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
pub struct SpecError {
    key: &'static str,
    problem: String,
}

impl SpecError {
    /// The key at fault, such as `memory`.
    pub fn key(&self) -> &'static str {
        self.key
    }
}

impl GuestSpec {
    /// Checks every key. Relative paths start at `base_dir`. Nothing is run or written.
    pub fn resolve(&self, base_dir: &Path) -> Result<GuestConfig, SpecError> {
        let at = |key| move |problem| SpecError { key, problem };
        let kernel = self.kernel.as_ref().map(|path| existing(base_dir, path)).transpose();
        Ok(GuestConfig {
            kernel: kernel.map_err(at("kernel"))?,
            root: self.checked_root(base_dir).map_err(at("root"))?,
            memory: self.checked_memory().map_err(at("memory"))?,
            cpus: self.checked_cpus().map_err(at("cpus"))?,
            append: self.checked_append().map_err(at("append"))?,
            modules: self.checked_modules().map_err(at("modules"))?,
            tools: self.checked_tools(base_dir).map_err(at("tools"))?,
            share: self.checked_share(base_dir).map_err(at("share"))?,
            boot_timeout: self.checked_boot_timeout().map_err(at("boot_timeout"))?,
        })
    }

    fn checked_root(&self, base_dir: &Path) -> Result<Option<Root>, String> {
        let checked = |root: &PathBuf| match root.to_str() {
            Some("host") => Ok(Root::Host),
            _ => existing(base_dir, root)
                .map_err(|problem| format!("{problem}; `root` is `host` or a folder"))
                .and_then(Root::of_folder),
        };
        self.root.as_ref().map(checked).transpose()
    }

    fn checked_memory(&self) -> Result<Bytes, String> {
        match self.memory.unwrap_or(DEFAULT_MEMORY) {
            memory if (MIN_MEMORY..=MAX_MEMORY).contains(&memory) => {
                Ok(Bytes(memory.0.next_multiple_of(Bytes::mib(1).0)))
            }
            memory => Err(format!("a guest has {MIN_MEMORY} to {MAX_MEMORY}, not {memory}")),
        }
    }

    fn checked_cpus(&self) -> Result<u32, String> {
        match self.cpus.unwrap_or(1) {
            cpus @ 1..=MAX_CPUS => Ok(cpus),
            cpus => Err(format!("a guest has 1 to {MAX_CPUS} CPUs, not {cpus}")),
        }
    }

    fn checked_append(&self) -> Result<String, String> {
        let append = one_line(self.append.as_deref().unwrap_or_default())?;
        if append.len() > MAX_APPEND_BYTES {
            return Err(format!(
                "at most {MAX_APPEND_BYTES} bytes fit on the kernel's command line"
            ));
        }
        Ok(append)
    }

    fn checked_modules(&self) -> Result<Vec<String>, String> {
        let checked = |module: &String| {
            let module = one_line(module)?;
            let name = module.split(' ').next().unwrap_or_default();
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
            if name.is_empty() || !name.chars().all(is_plain) {
                return Err(format!(
                    "`{name}` is not a module's name; write `btrfs`, or `brd rd_nr=1` with parameters"
                ));
            }
            Ok(module)
        };
        self.modules.iter().map(checked).collect()
    }

    fn checked_tools(&self, base_dir: &Path) -> Result<BTreeMap<String, PathBuf>, String> {
        let mut tools = BTreeMap::new();
        for tool in &self.tools {
            let name = tool.rsplit('/').next().unwrap_or(tool);
            let file = if name == tool {
                find_program(tool).ok_or_else(|| {
                    format!("`{tool}` is not on this machine's PATH; install it, or give its path")
                })?
            } else {
                existing(base_dir, Path::new(tool))?
            };
            if !is_executable(&file) {
                return Err(format!("{} is not an executable file", file.display()));
            }
            if tools.insert(name.to_owned(), file.clone()).is_some_and(|other| other != file) {
                return Err(format!("two tools are named `{name}`"));
            }
        }
        Ok(tools)
    }

    fn checked_share(&self, base_dir: &Path) -> Result<BTreeMap<PathBuf, PathBuf>, String> {
        if self.share.len() > MAX_SHARES {
            return Err(format!("a guest has at most {MAX_SHARES} shared folders"));
        }
        let checked = |(guest, host): (&PathBuf, &PathBuf)| {
            let shown = guest.display();
            if !guest.is_absolute() || guest.components().any(|part| part == Component::ParentDir) {
                return Err(format!(
                    "`{shown}` is a path in the guest, so it starts with `/` and has no `..`"
                ));
            }
            if let Some(needed) = layout::hidden_by(guest) {
                return Err(format!("a share at {shown} would hide the guest's own {needed}"));
            }
            let folder = existing(base_dir, host)?;
            if !folder.is_dir() {
                return Err(format!("{} is not a folder", folder.display()));
            }
            Ok((guest.clone(), folder))
        };
        self.share.iter().map(checked).collect()
    }

    fn checked_boot_timeout(&self) -> Result<Time, String> {
        match self.boot_timeout.unwrap_or(DEFAULT_BOOT_TIMEOUT) {
            Time::ZERO => Err("the timeout must be more than 0".to_owned()),
            timeout => Ok(timeout),
        }
    }
}

fn existing(base_dir: &Path, path: &Path) -> Result<PathBuf, String> {
    let path = match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => base_dir.join(path),
    };
    path.canonicalize().map_err(|error| format!("cannot find {}: {error}", path.display()))
}

/// Joins the lines of a YAML block.
fn one_line(text: &str) -> Result<String, String> {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if line.contains(char::is_control) {
        return Err(format!("{line:?} holds a control character"));
    }
    Ok(line)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn resolve(spec: Value) -> Result<GuestConfig, SpecError> {
        let spec: GuestSpec = serde_json::from_value(spec).unwrap();
        spec.resolve(Path::new(env!("CARGO_MANIFEST_DIR")))
    }

    #[test]
    fn fills_in_defaults_and_finds_paths() {
        let config = resolve(json!({
            "memory": "1GB", "append": "a=1\nb=2\n", "tools": ["sh"], "share": {"/in": "src"},
        }))
        .unwrap();
        assert_eq!((config.memory, config.cpus), (Bytes::mib(954), 1));
        assert_eq!(config.append, "a=1 b=2");
        assert!(config.tools["sh"].is_absolute());
        assert!(config.share[Path::new("/in")].join("spec.rs").exists());
    }

    #[test]
    fn names_the_key_at_fault() {
        for (key, value, words) in [
            ("kernel", json!("no-such-kernel"), "cannot find"),
            ("root", json!("hots"), "`host` or a folder"),
            ("root", json!("src"), "neither usr/ nor bin/"),
            ("memory", json!("1MiB"), "128MiB"),
            ("cpus", json!(0), "1 to 255"),
            ("append", json!("x".repeat(3000)), "at most 1700 bytes"),
            ("append", json!("a\0b"), "control"),
            ("modules", json!(["../evil.ko"]), "not a module's name"),
            ("modules", json!([""]), "not a module's name"),
            ("tools", json!(["no-such-tool"]), "PATH"),
            ("tools", json!([""]), "PATH"),
            ("tools", json!(["./Cargo.toml"]), "not an executable"),
            ("share", json!({"input": "src"}), "starts with `/`"),
            ("share", json!({"/a/../dev": "src"}), "no `..`"),
            ("share", json!({"/": "src"}), "would hide"),
            ("share", json!({"/usr": "src"}), "would hide"),
            ("share", json!({"/mnt/input": "src"}), "would hide"),
            ("share", json!({"/input": "Cargo.toml"}), "not a folder"),
            ("boot_timeout", json!("0s"), "more than 0"),
        ] {
            let error = resolve(json!({key: value})).unwrap_err();
            assert_eq!(error.key(), key);
            assert!(error.to_string().contains(words), "{error}");
        }
    }
}
