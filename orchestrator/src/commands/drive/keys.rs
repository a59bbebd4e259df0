//! A flag for each drive key, made from the keys themselves so that none is ever missing.

use std::path::Path;

use anyhow::anyhow;
use clap::{Arg, ArgMatches, Command};
use smrlab_drive::{DriveConfig, DriveSpec, FaultSpec, Kind};
use smrlab_yaml::{Map, Node};

use crate::commands::yaml;
use crate::exit::{OrBadInput, Result};

/// A key, the name of its value, and what `--help` says.
const HELP: &[(&str, &str, &str)] = &[
    ("profile", "NAME", "A built-in profile (see `smrlab list`), or a file"),
    ("image", "FILE", "Start from a copy of this image"),
    ("capacity", "SIZE", "Such as 256MiB or 15TB"),
    ("sector_size", "BYTES", "512 or 4096"),
    ("physical_sector_size", "BYTES", "4096 with 512-byte sectors makes a 512e drive"),
    ("write_cache", "BOOL", "Whether a write can be lost until it is flushed"),
    ("cache_size", "SIZE", "The most unflushed data that a power cut can lose"),
    ("read_only", "BOOL", "Refuse every write"),
    ("scheduler", "NAME", "The order in which queued commands are served (see `smrlab list`)"),
    ("clock", "CLOCK", "`model` answers at once; `real` holds each reply until it is due"),
    ("battery", "BOOL", "Complete a composite operation when the power fails"),
    ("vendor", "TEXT", "The vendor that INQUIRY reports"),
    ("product", "TEXT", "The product that INQUIRY reports"),
    ("faults", "YAML", "As in a scenario, such as '{soft_failure_rate: 1e-3}'"),
    ("soft_failure_rate", "CHANCE", "The chance that a sector fails one read pass"),
    ("retry_time", "TIME", "What an ordinary read spends on each sector that failed"),
    ("hard_failure_rate", "CHANCE", "The chance that no retry reads a sector"),
    ("weak_regions", "YAML", "Such as '[{start: 1GiB, length: 64MiB, soft_failure_rate: 1%}]'"),
    ("zero_forcing", "BOOL", "Whether a sector that ends in zeroes fails less often"),
    ("zero_tail_table", "YAML", "How much less often: `fit`, `ldpc` or rows of rates"),
    ("raw_bit_error_rate", "CHANCE", "The noise through which the drive sees a zero tail"),
    ("guess_threshold", "SHARE", "A tail with a smaller share of ones is taken for zeroes"),
    ("try_other_classes", "BOOL", "Whether a wrong guess at a tail is put right within the pass"),
    ("inject", "YAML", "Faults, such as '[{fault: write-error, at_command: 100}]'"),
    ("dnor", "SECTORS", "Caveat Scriptor: the sectors after a written one that stay intact"),
    ("did", "SECTORS", "Caveat Scriptor: how far a write's damage reaches"),
    ("unshingled", "SIZE", "Caveat Scriptor: the part at the start whose writes damage nothing"),
    ("on_damage", "WHAT", "Caveat Scriptor: a damaged sector reads as `error` or `wrong-data`"),
    ("zone_size", "SIZE", "Host-managed: a power of two"),
    ("conventional_zones", "COUNT", "Host-managed: the zones at the start that take any write"),
    ("max_open_zones", "COUNT", "Host-managed: how many zones may be open; 0 for no limit"),
    ("unrestricted_reads", "BOOL", "Host-managed: reads may pass a write pointer, as Linux needs"),
    ("read_only_zones", "ZONES", "Host-managed: zone numbers, such as 9,12"),
    ("offline_zones", "ZONES", "Host-managed: zone numbers, such as 9,12"),
    ("translation", "NAME", "Drive-managed: `media-cache`, `band-rewrite` or `log`"),
    ("band_size", "SIZE", "Drive-managed: what a band holds"),
    ("track_size", "SIZE", "Drive-managed: what counts as a track"),
    ("overlap", "TRACKS", "Drive-managed: how many tracks a write destroys"),
    ("cleaning", "POLICY", "Drive-managed: `oldest` or `greedy`"),
    ("idle_after", "TIME", "Drive-managed: the pause after which cleaning starts"),
    ("streams", "COUNT", "media-cache and band-rewrite: spare bands for sequential streams"),
    ("media_cache_size", "SIZE", "media-cache: the persistent cache"),
    ("map_entries", "COUNT", "media-cache: the writes that the cache's map can hold"),
    ("entry_time", "TIME", "media-cache: the firmware's time for each new entry"),
    ("batch_size", "SIZE", "media-cache: the data after which a batch of writes is closed"),
    ("batch_time", "TIME", "media-cache: the least time that closing a batch takes"),
    ("max_batches", "COUNT", "media-cache: the batches that the cache holds, however small"),
    ("cleaning_entries", "COUNT", "media-cache: the most entries that one band rewrite frees"),
    (
        "idle_rate",
        "SIZE",
        "media-cache: the most that idle cleaning frees a second; 0 for no limit",
    ),
    ("spare_percent", "PERCENT", "log: space beyond the capacity, such as 20"),
    ("log_levels", "COUNT", "log: the logs in the hierarchy"),
    ("random_zone_size", "SIZE", "log: the random-access zone; 0 for none"),
    ("nvram_size", "SIZE", "log: the NVRAM buffer; 0 for none"),
    ("cleaning_step", "SIZE", "log: the most live data moved at a time"),
    ("join_bands", "BOOL", "log: streams use the gaps between bands"),
    ("spread_zones", "BOOL", "log: split the zone, and put the parts beside their data"),
    ("metadata_hint", "BOOL", "log: writes marked as metadata go to the zone"),
];

#[derive(Clone, Copy)]
struct Key {
    name: &'static str,
    is_under_faults: bool,
}

impl Key {
    fn all() -> impl Iterator<Item = Self> {
        let own = DriveSpec::KEYS.iter().map(|name| Self { name, is_under_faults: false });
        own.chain(FaultSpec::KEYS.iter().map(|name| Self { name, is_under_faults: true }))
    }

    fn flag(self) -> Arg {
        let kinds: Vec<_> = Kind::ALL.iter().map(|kind| kind.name()).collect();
        let (value, help) = match HELP.iter().find(|(name, ..)| *name == self.name) {
            Some(&(_, value, help)) => (value, help.to_owned()),
            None if self.name == "kind" => ("KIND", format!("One of {}", kinds.join(", "))),
            None => ("VALUE", "As in a scenario".to_owned()),
        };
        let flag = Arg::new(self.name).long(&*self.name.replace('_', "-").leak());
        let flag =
            flag.value_name(value).help(help).value_parser(move |text: &str| self.read(text));
        let flag = flag.help_heading("Drive keys (each overrides the profile)");
        if self.is_switch() { flag.num_args(0..=1).default_missing_value("true") } else { flag }
    }

    fn set(self, keys: &mut Map, value: Node) {
        if self.is_under_faults {
            let earlier = keys.get("faults").and_then(|entry| entry.node.as_map());
            let mut faults = earlier.cloned().unwrap_or_default();
            faults.insert(self.name.into(), value.into());
            keys.insert("faults".into(), yaml::map(faults).into());
        } else {
            keys.insert(self.name.into(), value.into());
        }
    }

    /// Returns `value` if this key accepts it.
    fn checked(self, value: Node) -> smrlab_yaml::Result<Node> {
        let mut keys = Map::new();
        self.set(&mut keys, value.clone());
        yaml::map(keys).to::<DriveSpec>().map(|_| value)
    }

    fn accepts(self, text: &str) -> bool {
        yaml::parse(text).and_then(|value| self.checked(value)).is_ok()
    }

    /// A key that takes text accepts `true` too, so a second word tells it from a switch.
    fn is_switch(self) -> bool {
        self.accepts("true") && !self.accepts("word")
    }

    /// Parses a flag's value: as plain text if the key accepts text, and otherwise as YAML.
    fn read(self, text: &str) -> smrlab_yaml::Result<Node> {
        let as_text = self.checked(yaml::text(text));
        // A word without a colon can only be a misspelt table, and not a row of one.
        if as_text.is_ok() || self.name == "zero_tail_table" && !text.contains([':', '[']) {
            return as_text;
        }
        let lacks_brackets = self.accepts("[]") && !text.starts_with(['[', '{']);
        let value = yaml::parse(&if lacks_brackets { format!("[{text}]") } else { text.into() })?;
        // A key with a null value would count as left out.
        if value.is_null() { as_text } else { self.checked(value) }
    }
}

#[derive(Default, PartialEq)]
pub struct DriveKeys(DriveSpec);

impl DriveKeys {
    pub fn resolve(&self) -> Result<DriveConfig> {
        let config = self.0.resolve(Path::new("")).map_err(|error| {
            let key = error.key().rsplit('.').next().unwrap_or_default();
            anyhow!("--{}: {error}", key.replace('_', "-"))
        });
        config.or_bad_input()
    }
}

impl clap::Args for DriveKeys {
    fn augment_args(command: Command) -> Command {
        command.args(Key::all().map(Key::flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for DriveKeys {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        let mut keys = Map::new();
        for key in Key::all() {
            if let Some(value) = matches.get_one::<Node>(key.name) {
                key.set(&mut keys, value.clone());
            }
        }
        let spec = yaml::map(keys).to();
        spec.map(Self)
            .map_err(|error| clap::Error::raw(clap::error::ErrorKind::InvalidValue, error))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|keys| *self = keys)
    }
}
