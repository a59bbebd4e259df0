//! A parity array over emulated drives.
