//! libblkio: a vhost-user-blk client that shares no code with the server.

use std::mem::MaybeUninit;
use std::time::Duration;

use blkio::{Blkio, Blkioq, MemoryRegion, ReqFlags};

use crate::lab::Lab;

const HANG: Duration = Duration::from_secs(120);
/// The buffer is large enough for all requests of one test, so no part of it is used twice.
const BUFFERS: usize = 16 << 20;

pub struct Disk {
    pub queue: Blkioq,
    pub client: Blkio,
    buffers: MemoryRegion,
    used: usize,
}

impl Disk {
    pub fn connect(lab: &Lab) -> Self {
        let mut client = Blkio::new("virtio-blk-vhost-user").unwrap();
        client.set_str("path", lab.path("socket").to_str().unwrap()).unwrap();
        client.connect().unwrap();
        let queue = client.start().unwrap().queues.pop().unwrap();
        let buffers = client.alloc_mem_region(BUFFERS).unwrap();
        client.map_mem_region(&buffers).unwrap();
        Self { queue, client, buffers, used: 0 }
    }

    fn buffer(&mut self, length: usize) -> *mut u8 {
        self.used += length;
        assert!(self.used <= self.buffers.len);
        (self.buffers.addr + self.used - length) as *mut u8
    }

    pub fn add_write(&mut self, offset: u64, data: &[u8]) {
        let buffer = self.buffer(data.len());
        // SAFETY: `buffer` is a part of the mapped region, of this length, that nothing else uses.
        unsafe { buffer.copy_from(data.as_ptr(), data.len()) };
        self.queue.write(offset, buffer, data.len(), 0, ReqFlags::empty());
    }

    /// Sends what was added, waits for `least` requests, and returns the tags of all that are done.
    pub fn collect(&mut self, least: usize) -> Vec<usize> {
        let tag = |(tag, result)| if result == 0 { tag } else { panic!("error {result}") };
        self.results(least).into_iter().map(tag).collect()
    }

    /// Like [`Self::collect`], with each request's negated `errno`.
    fn results(&mut self, least: usize) -> Vec<(usize, i32)> {
        let mut completions = [const { MaybeUninit::uninit() }; 256];
        let count = self.queue.do_io(&mut completions, least, Some(&mut { HANG }), None).unwrap();
        // SAFETY: `do_io` has filled in that many.
        let done =
            completions[..count].iter().map(|completion| unsafe { completion.assume_init_ref() });
        done.map(|done| (done.user_data, done.ret)).collect()
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) {
        self.add_write(offset, data);
        self.collect(1);
    }

    pub fn flush(&mut self) {
        self.queue.flush(0, ReqFlags::empty());
        self.collect(1);
    }

    pub fn read_fails(&mut self, offset: u64, length: usize) -> bool {
        let buffer = self.buffer(length);
        self.queue.read(offset, buffer, length, 0, ReqFlags::empty());
        self.results(1) == [(0, -nix::libc::EIO)]
    }

    pub fn read(&mut self, offset: u64, length: usize) -> Vec<u8> {
        let buffer = self.buffer(length);
        self.queue.read(offset, buffer, length, 0, ReqFlags::empty());
        self.collect(1);
        // SAFETY: as in `add_write`, and the server has finished with the buffer.
        unsafe { std::slice::from_raw_parts(buffer, length) }.to_vec()
    }
}
