//! A drive without shingles: any sector can be written at any time.

use super::Media;

pub(super) struct Conventional;

impl Media for Conventional {}
