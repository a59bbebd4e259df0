//! Our rates of encoding and rebuilding beside ISA-L's, on one core and 4096-byte shards.
//!
//!     cargo run --release --bin coding-rates
//!
//! ISA-L (Debian's `libisal2`) is loaded at run time, so that building needs nothing of it.

use std::ffi::{CStr, c_int, c_void};
use std::hint::black_box;
use std::mem::transmute_copy;
use std::time::Duration;

use nix::libc::{RTLD_NOW, dlopen, dlsym};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use smrlab_codes::{Code, Rates, SECTOR, Sector};
use smrlab_units::Seed;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Lengths and parities: the codes for failure rates of 1e-3 and 1e-2.
const CODES: [(u64, u64); 4] = [(255, 5), (255, 13), (1023, 9), (1023, 29)];
const ERASED: [usize; 2] = [17, 201];
/// ISA-L works in GF(2⁸).
const MAX_ISAL_LENGTH: u64 = 255;

/// In MB of data for each second of CPU time, which other programs disturb less than the clock.
fn rate(data: usize, mut work: impl FnMut()) -> Result<f64> {
    let now = || {
        let usage = getrusage(UsageWho::RUSAGE_SELF)?;
        let micros = (usage.user_time() + usage.system_time()).num_microseconds();
        nix::Result::Ok(Duration::from_micros(micros.unsigned_abs()))
    };
    work();
    let (start, mut rounds) = (now()?, 0);
    while now()? - start < Duration::from_millis(500) {
        (0..16).for_each(|_| work());
        rounds += 16;
    }
    Ok((rounds * data * SECTOR) as f64 / 1e6 / (now()? - start).as_secs_f64())
}

fn ours(code: Code, data: &[Sector]) -> Result<[f64; 2]> {
    let encode = rate(data.len(), || _ = black_box(code.encode(black_box(data))))?;
    let (parities, mut damaged) = (code.encode(data), data.to_vec());
    let parities: Vec<_> = parities.iter().enumerate().collect();
    ERASED.iter().for_each(|&position| damaged[position].fill(0));
    let rebuild =
        rate(data.len(), || _ = black_box(code.rebuild(&mut damaged, &ERASED, &parities)))?;
    assert!(damaged == data, "we rebuilt wrong data");
    Ok([encode, rebuild])
}

struct Isal {
    cauchy_matrix: unsafe extern "C" fn(*mut u8, c_int, c_int),
    init_tables: unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8),
    encode_data:
        unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8),
    multiply: extern "C" fn(u8, u8) -> u8,
    invert: extern "C" fn(u8) -> u8,
}

impl Isal {
    fn load() -> Result<Self> {
        /// # Safety
        /// `F` must be the type of the function `name`.
        unsafe fn function<F>(library: *mut c_void, name: &CStr) -> Result<F> {
            // SAFETY: `library` is open, and `name` is a C string.
            let address = unsafe { dlsym(library, name.as_ptr()) };
            if address.is_null() {
                return Err(format!("ISA-L has no {name:?}").into());
            }
            // SAFETY: the caller vouches for the type.
            Ok(unsafe { transmute_copy(&address) })
        }
        // SAFETY: the name is a C string, and loading ISA-L has no side effects.
        let library = unsafe { dlopen(c"libisal.so.2".as_ptr(), RTLD_NOW) };
        if library.is_null() {
            return Err("ISA-L is not installed; Debian has it as libisal2".into());
        }
        // SAFETY: the fields' types are those of ISA-L's erasure_code.h, and it is never unloaded.
        unsafe {
            Ok(Self {
                cauchy_matrix: function(library, c"gf_gen_cauchy1_matrix")?,
                init_tables: function(library, c"ec_init_tables")?,
                encode_data: function(library, c"ec_encode_data")?,
                multiply: function(library, c"gf_mul")?,
                invert: function(library, c"gf_inv")?,
            })
        }
    }

    fn tables(&self, matrix: &[u8], columns: usize) -> Vec<u8> {
        let (rows, mut tables) = (matrix.len() / columns, vec![0; 32 * matrix.len()]);
        // SAFETY: it reads rows × columns weights, and writes 32 bytes for each.
        unsafe {
            (self.init_tables)(
                columns as c_int,
                rows as c_int,
                matrix.as_ptr(),
                tables.as_mut_ptr(),
            )
        };
        tables
    }

    fn apply(&self, tables: &[u8], sources: &[&Sector], results: &mut [Sector]) {
        assert_eq!(tables.len(), 32 * sources.len() * results.len());
        let from: Vec<_> = sources.iter().map(|sector| sector.as_ptr()).collect();
        let to: Vec<_> = results.iter_mut().map(|sector| sector.as_mut_ptr()).collect();
        let (columns, rows) = (from.len() as c_int, to.len() as c_int);
        // SAFETY: each pointer leads to a whole sector, and the tables have the size checked above.
        unsafe {
            (self.encode_data)(
                SECTOR as c_int,
                columns,
                rows,
                tables.as_ptr(),
                from.as_ptr(),
                to.as_ptr(),
            )
        };
    }

    /// The weights that give the two erased sectors from the rest, with the first two parities in
    /// their places. Inverting only that 2 × 2 corner spares ISA-L the usual k × k inversion.
    fn decoding_matrix(&self, rows: [&[u8]; 2]) -> Vec<u8> {
        let times = self.multiply;
        let [[a, b], [c, d]] = rows.map(|row| ERASED.map(|position| row[position]));
        let scale = (self.invert)(times(a, d) ^ times(b, c));
        let inverse = [[d, b], [c, a]].map(|row| row.map(|weight| times(weight, scale)));
        let weights = |of: [u8; 2]| {
            (0..rows[0].len()).map(move |column| match ERASED.iter().position(|&at| at == column) {
                Some(parity) => of[parity],
                None => times(of[0], rows[0][column]) ^ times(of[1], rows[1][column]),
            })
        };
        inverse.into_iter().flat_map(weights).collect()
    }

    fn rates(&self, code: Code, data: &[Sector]) -> Result<[f64; 2]> {
        let (length, count) = (code.length() as usize, data.len());
        let mut matrix = vec![0; length * count];
        // SAFETY: it writes length × count weights.
        unsafe { (self.cauchy_matrix)(matrix.as_mut_ptr(), length as c_int, count as c_int) };
        let matrix = &matrix[count * count..];
        let (tables, mut sources) = (self.tables(matrix, count), data.iter().collect::<Vec<_>>());
        let mut parities = vec![[0; SECTOR]; length - count];
        let encode = rate(count, || self.apply(&tables, &sources, &mut parities))?;

        ERASED.iter().zip(&parities).for_each(|(&position, parity)| sources[position] = parity);
        let mut rebuilt = [[0; SECTOR]; 2];
        let rebuild = rate(count, || {
            let weights = self.decoding_matrix([&matrix[..count], &matrix[count..2 * count]]);
            self.apply(&self.tables(&weights, count), &sources, &mut rebuilt);
        })?;
        assert!(rebuilt == ERASED.map(|position| data[position]), "ISA-L rebuilt wrong data");
        Ok([encode, rebuild])
    }
}

fn main() -> Result<()> {
    let isal = Isal::load()?;
    let row = |cells: [&str; 5]| println!("{}", cells.map(|cell| format!("{cell:>15}")).concat());
    row(["MB/s", "encode", "ISA-L", "rebuild 2", "ISA-L"]);
    for (length, parities) in CODES {
        let code = Code::new(length, parities, Rates::default())?;
        let mut data = vec![[0; SECTOR]; code.data() as usize];
        Seed(1).fill(data.as_flattened_mut());
        let shown = |rates: [f64; 2]| rates.map(|rate| format!("{rate:.0}"));
        let ours = shown(ours(code, &data)?);
        let theirs = (length <= MAX_ISAL_LENGTH).then(|| isal.rates(code, &data)).transpose()?;
        let theirs = theirs.map_or(["too long"; 2].map(String::from), shown);
        row([&format!("{} + {parities}", code.data()), &ours[0], &theirs[0], &ours[1], &theirs[1]]);
    }
    Ok(())
}
