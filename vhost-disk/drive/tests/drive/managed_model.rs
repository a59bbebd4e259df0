//! Every translation layer against a plain array, through trims, pauses and power cuts.

use std::ops::Range;

use smrlab_drive::{Drive, Summary, TranslationName};
use smrlab_scsi::Operator;
use smrlab_units::{Bytes, Lba, Seed, Time};

use crate::bench::{Bench, config, extent};

const SECTORS: u64 = 1000;

struct Model {
    bench: Bench,
    /// For each sector, the marks that a power cut may leave. The last is the current one.
    marks: Vec<Vec<u8>>,
    seed: Seed,
    draws: u64,
    /// Where each of a few sequential writers goes on.
    streams: [u64; 3],
}

/// Small enough to clean all the time. A small write cache lets a cut fall within a command.
fn keys(translation: &str, seed: Seed) -> String {
    let pick = |key: &str, values: &[&str]| {
        format!(", {key}: {}", values[seed.named(key).0 as usize % values.len()])
    };
    [
        format!("kind: drive-managed, translation: {translation}, sector_size: 512"),
        format!(", capacity: {}B, track_size: 4KiB", SECTORS * 512),
        pick("band_size", &["4KiB", "20KiB", "32KiB", "64KiB"]),
        pick("overlap", &["1", "2", "5"]),
        pick("cache_size", &["1KiB", "3KiB", "20KiB", "200KiB", "64MiB"]),
        pick("cleaning", &["oldest", "greedy"]),
        pick("streams", &["0", "1", "4"]),
        pick("media_cache_size", &["8KiB", "100KiB", "400KiB"]),
        pick("map_entries", &["8", "40", "1000"]),
        pick("spare_percent", &["1", "10", "50"]),
        pick("log_levels", &["1", "2", "3"]),
        pick("random_zone_size", &["0", "4KiB", "40KiB"]),
        pick("nvram_size", &["0", "4KiB", "32KiB"]),
        pick("cleaning_step", &["4KiB", "12KiB", "1MiB"]),
        pick("join_bands", &["true", "false"]),
        pick("spread_zones", &["true", "false"]),
        pick("metadata_hint", &["true", "false"]),
    ]
    .concat()
}

impl Model {
    fn new(bench: Bench, seed: Seed) -> Self {
        Self { bench, marks: vec![vec![0]; SECTORS as usize], seed, draws: 0, streams: [0; 3] }
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.draws += 1;
        self.seed.with(self.draws).0 % bound
    }

    fn run_from(&mut self, start: u64, longest: u64) -> Range<u64> {
        start..SECTORS.min(start + 1 + self.below(longest))
    }

    fn anywhere(&mut self, longest: u64) -> Range<u64> {
        let bound = [SECTORS, SECTORS, 60][self.below(3) as usize];
        let start = self.below(bound);
        self.run_from(start, longest)
    }

    fn expect(&mut self, sectors: Range<u64>, mark: u8, is_safe: bool) {
        for sector in sectors {
            let marks = &mut self.marks[sector as usize];
            marks.retain(|_| !is_safe);
            marks.push(mark);
        }
    }

    fn write(&mut self, sectors: Range<u64>) {
        let (mark, how) = (self.below(200) as u8, self.below(20));
        let data = self.bench.pattern(sectors.clone(), mark);
        let start = Lba(sectors.start);
        match how {
            0 => self.bench.write_fua(start, &data).unwrap(),
            1 | 2 => self.bench.as_metadata(|client| client.write(start, &data)).unwrap(),
            _ => self.bench.write(start, &data).unwrap(),
        }
        self.expect(sectors, mark, how == 0);
    }

    /// After a cut, a sector may hold any mark since its last flush, and keeps the one that it has.
    fn check(&mut self, sectors: Range<u64>, after_cut: bool) {
        let data = self.bench.get(sectors.clone()).unwrap();
        for (sector, data) in sectors.zip(data.chunks(512)) {
            let (mark, marks) = (data[8], &self.marks[sector as usize]);
            let allowed = if after_cut { marks } else { &marks[marks.len() - 1..] };
            assert!(allowed.contains(&mark), "sector {sector} holds {mark}, not {allowed:?}");
            assert!(data == self.bench.pattern(sector..sector + 1, mark), "{sector} is foreign");
            if after_cut {
                self.expect(sector..sector + 1, mark, true);
            }
        }
    }

    fn step(&mut self) {
        match self.below(100) {
            0..50 => {
                let longest = [1, 4, 8, 150][self.below(4) as usize];
                let sectors = self.anywhere(longest);
                self.write(sectors);
            }
            50..80 => {
                let stream = self.below(3) as usize;
                let sectors = self.run_from(self.streams[stream], 50);
                let jumps = self.below(15) == 0;
                self.streams[stream] =
                    if jumps { self.below(SECTORS) } else { sectors.end % SECTORS };
                self.write(sectors);
            }
            80..84 => {
                let sectors = self.anywhere(100);
                self.bench.unmap(&[extent(sectors.clone())]).unwrap();
                self.expect(sectors, 0, false);
            }
            84..87 => {
                let pause = Time::millis(self.below(1200));
                self.bench.idle(pause).unwrap();
            }
            87..90 => {
                self.bench.flush().unwrap();
                self.marks.iter_mut().for_each(|marks| drop(marks.drain(..marks.len() - 1)));
            }
            90..93 => {
                self.bench.drive_set.power_cut();
                self.check(0..SECTORS, true);
            }
            _ => {
                let sectors = self.anywhere(200);
                self.check(sectors, false);
            }
        }
    }
}

fn check_every_layer(seeds: Range<u64>) {
    for translation in TranslationName::all() {
        let mut cleanings = 0;
        for seed in seeds.clone().map(Seed) {
            let keys = keys(translation.name(), seed);
            println!("{seed:?}: {keys}");
            let mut model = Model::new(Bench::new(&keys), seed);
            (0..600).for_each(|_| model.step());
            model.check(0..SECTORS, false);
            cleanings += model.bench.counters().cleanings;
        }
        assert!(cleanings > 2000, "only {cleanings} cleanings were put to the test");
    }
}

#[test]
fn every_layer_keeps_every_flushed_sector() {
    check_every_layer(0..40);
}

#[test]
#[ignore = "takes minutes"]
fn every_layer_keeps_every_flushed_sector_for_many_seeds() {
    check_every_layer(100..700);
}

#[test]
fn an_image_and_its_copy_bring_back_the_table() {
    let folder = tempfile::tempdir().unwrap();
    for translation in ["band-rewrite", "media-cache", "log"] {
        let path = folder.path().join(translation);
        let drive = Drive::create(&path, config(&keys(translation, Seed(3))), Seed(1)).unwrap();
        let mut model = Model::new(Bench::around(drive), Seed(3));
        (0..40).for_each(|_| model.step());
        let Model { bench, marks, .. } = model;
        drop(bench);
        assert_eq!(Summary::read(&path).unwrap().unreadable, Bytes(0));
        let copy = || Bench::new(&format!("image: {}", path.display()));
        let original = || Bench::around(Drive::open(&path).unwrap());
        for bench in [&copy as &dyn Fn() -> Bench, &original] {
            let mut model = Model { marks: marks.clone(), ..Model::new(bench(), Seed(4)) };
            model.check(0..SECTORS, true);
            (0..20).for_each(|_| model.step());
            model.check(0..SECTORS, false);
        }
    }
}

#[test]
fn a_composite_operation_combines_with_the_data_wherever_it_lies() {
    for translation in ["band-rewrite", "media-cache", "log"] {
        let mut bench = Bench::new(&keys(translation, Seed(1)));
        bench.put(0..100, 5).unwrap();
        bench.put(50..52, 6).unwrap();
        let old = bench.get(48..54).unwrap();
        bench.composite(Operator::Xor, Lba(48), &old).unwrap();
        bench.drive_set.power_cut();
        assert_eq!(bench.marks([47, 48, 51, 53, 54]), [5, 0, 0, 0, 5].map(Some));
    }
}
