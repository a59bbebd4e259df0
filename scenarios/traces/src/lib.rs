//! Readers and statistics for block traces.
