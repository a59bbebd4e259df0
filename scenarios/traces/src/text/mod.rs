//! Text tables as programs, spreadsheets and people save them.

mod clock;
mod fields;
mod lines;
pub(crate) mod number;

pub use fields::{Fields, fields, plain_name};
pub(crate) use fields::{Separator, words};
pub use lines::{Line, Lines};
