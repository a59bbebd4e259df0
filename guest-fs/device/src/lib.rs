//! Reaches a drive's command set from inside a Linux guest.
