//! Text tables as programs, spreadsheets and people save them.

mod fields;
mod lines;
pub(crate) mod number;

pub(crate) use fields::words;
pub use fields::{Fields, fields, plain_name};
pub use lines::{Line, Lines};
