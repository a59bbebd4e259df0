//! Memory for direct I/O.

const PAGE: usize = 4096;

/// A buffer that starts on a page, as direct I/O needs.
#[derive(Default)]
pub(crate) struct AlignedBuffer(Vec<u8>);

impl AlignedBuffer {
    /// Keeps its contents from call to call unless it has to grow.
    pub fn take(&mut self, length: usize) -> &mut [u8] {
        if self.0.len() < length + PAGE {
            self.0 = vec![0; length + PAGE];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % PAGE;
        &mut self.0[start..start + length]
    }
}
