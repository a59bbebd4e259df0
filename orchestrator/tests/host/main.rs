//! Tests of the `smrlab` command that need no QEMU.
