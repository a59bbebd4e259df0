//! Keeps a vhost-user-blk disk's queue full, through libblkio.

use std::mem::MaybeUninit;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use blkio::{Blkio, Blkioq, MemoryRegion, ReqFlags};
use smrlab_units::{Bytes, Seed};

pub const CAPACITY: Bytes = Bytes::mib(256);
/// Half of the drive's cache, so that no data leaves the cache except by a flush.
const FLUSH_INTERVAL: Bytes = Bytes::mib(32);
const BUFFERS: Bytes = Bytes::mib(4);
const MAX_DEPTH: usize = 32;
const HANG: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub struct Load {
    pub writes: bool,
    pub random: bool,
    pub size: Bytes,
    pub depth: usize,
    /// Whether a flush follows each [`FLUSH_INTERVAL`] of data.
    pub flushes: bool,
}

impl Load {
    pub fn name(self) -> String {
        let order = if self.random { "random" } else { "sequential" };
        let verb = if self.writes { "writes" } else { "reads" };
        let flushed = if self.flushes { ", flushed" } else { "" };
        format!("{} {order} {verb}, depth {}{flushed}", self.size, self.depth)
    }
}

pub struct Client {
    queue: Blkioq,
    buffers: MemoryRegion,
    /// Owns the queue's and the buffers' memory.
    _connection: Blkio,
}

impl Client {
    pub fn connect(socket: &Path) -> Result<Self> {
        let mut connection = Blkio::new("virtio-blk-vhost-user")?;
        connection.set_str("path", &socket.to_string_lossy())?;
        connection.connect()?;
        let queue = connection.start()?.queues.remove(0);
        let buffers = connection.alloc_mem_region(BUFFERS.as_usize())?;
        connection.map_mem_region(&buffers)?;
        // The data is not zeroes, since a server could skip storing those.
        // SAFETY: the region is mapped, has this length, and no request uses it yet.
        Seed(1)
            .fill(unsafe { std::slice::from_raw_parts_mut(buffers.addr as *mut u8, buffers.len) });
        Ok(Self { queue, buffers, _connection: connection })
    }

    /// Writes or reads the whole disk.
    pub fn sweep(&mut self, writes: bool) -> Result<()> {
        let load = Load { writes, random: false, size: Bytes::mib(1), depth: 1, flushes: false };
        for index in 0..CAPACITY.0 / load.size.0 {
            self.add(load, index, 0);
            self.collect(|_| {})?;
        }
        self.flush()
    }

    pub fn flush(&mut self) -> Result<()> {
        self.queue.flush(0, ReqFlags::empty());
        self.collect(|_| {})
    }

    /// Returns the number of requests, and the time until the last was answered.
    pub fn run(&mut self, load: Load, length: Duration, seed: Seed) -> Result<(u32, Duration)> {
        let (began, mut sent, mut unflushed) = (Instant::now(), 0, Bytes(0));
        let mut free: Vec<_> = (0..load.depth).collect();
        while began.elapsed() < length || sent == 0 {
            for slot in free.drain(..) {
                let number = u64::from(sent);
                self.add(load, if load.random { seed.with(number).0 } else { number }, slot);
                sent += 1;
                unflushed += load.size;
            }
            if load.flushes && unflushed >= FLUSH_INTERVAL {
                self.drain(load, &mut free)?;
                self.flush()?;
                unflushed = Bytes(0);
                continue;
            }
            self.collect(|slot| free.push(slot))?;
        }
        self.drain(load, &mut free)?;
        Ok((sent, began.elapsed()))
    }

    fn drain(&mut self, load: Load, free: &mut Vec<usize>) -> Result<()> {
        while free.len() < load.depth {
            self.collect(|slot| free.push(slot))?;
        }
        Ok(())
    }

    fn add(&mut self, load: Load, index: u64, slot: usize) {
        let (offset, length) =
            (index % (CAPACITY.0 / load.size.0) * load.size.0, load.size.as_usize());
        assert!((slot + 1) * length <= self.buffers.len);
        let buffer = (self.buffers.addr + slot * length) as *mut u8;
        if load.writes {
            self.queue.write(offset, buffer, length, slot, ReqFlags::empty());
        } else {
            self.queue.read(offset, buffer, length, slot, ReqFlags::empty());
        }
    }

    /// Sends what was added, and waits for at least one answer.
    fn collect(&mut self, mut done: impl FnMut(usize)) -> Result<()> {
        let mut completions = [const { MaybeUninit::uninit() }; MAX_DEPTH];
        let count = self.queue.do_io(&mut completions, 1, Some(&mut { HANG }), None)?;
        for completion in &completions[..count] {
            // SAFETY: `do_io` has filled in that many.
            let completion = unsafe { completion.assume_init_ref() };
            ensure!(completion.ret == 0, "a request failed with error {}", -completion.ret);
            done(completion.user_data);
        }
        Ok(())
    }
}
