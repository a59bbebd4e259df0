//! Finds a guest kernel and builds its initramfs.
