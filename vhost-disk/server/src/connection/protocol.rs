//! The vhost-user messages that set up a connection's memory and rings.
//!
//! `vhost-user-backend` would do this, but it cannot track requests across a restart.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use nix::unistd::Pid;
use vhost::VhostUserMemoryRegionBase;
use vhost::vhost_user::message::*;
use vhost::vhost_user::{Error, GpuBackend, Result, VhostUserBackendReqHandlerMut};
use virtio_bindings::virtio_config::VIRTIO_F_VERSION_1;
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_queue::QueueT;
use vm_memory::{GuestAddress, GuestMemoryMmap, GuestRegionMmap};

use super::worker::Worker;
use crate::inflight::InflightRegion;
use crate::lock;
use crate::rings::{Client, MAX_QUEUES};
use crate::virtqueue::Virtqueue;

/// What KVM allows, so that no guest has more.
const MAX_MEMORY_SLOTS: usize = 509;

pub(super) struct Session {
    pub worker: Worker,
    peer: Option<Pid>,
    features: Option<u64>,
    regions: Vec<(VhostUserMemoryRegion, Arc<GuestRegionMmap>)>,
    /// The eventfd of each started queue, with the queue's number.
    kicks: Vec<(usize, File)>,
    inflight: Option<InflightRegion>,
}

fn failed(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::ReqHandlerError(io::Error::other(error))
}

fn unsupported<T>() -> Result<T> {
    Err(Error::InvalidOperation("not supported"))
}

impl Session {
    pub fn new(worker: Worker, peer: Option<Pid>) -> Self {
        Self {
            worker,
            peer,
            features: None,
            regions: Vec::new(),
            kicks: Vec::new(),
            inflight: None,
        }
    }

    pub fn kicks(&self) -> impl Iterator<Item = &File> {
        self.kicks.iter().map(|(_, kick)| kick)
    }

    /// `ready` says which of [`Session::kicks`] can be read. One that is no eventfd is dropped,
    /// since it would be ready for ever.
    pub fn consume_kicks(&mut self, ready: &[bool]) {
        let mut ready = ready.iter();
        self.kicks.retain_mut(|(_, kick)| {
            ready.next() != Some(&true)
                || kick.read(&mut [0; 8]).map_or_else(
                    |error| {
                        matches!(
                            error.kind(),
                            io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                        )
                    },
                    |length| length == 8,
                )
        });
    }

    fn has_feature(&self, mask: u64) -> bool {
        self.features.unwrap_or(0) & mask != 0
    }

    fn with_queue<T>(
        &self,
        index: u32,
        change: impl FnOnce(&mut Virtqueue, &GuestMemoryMmap) -> T,
    ) -> Result<T> {
        let index = index as usize;
        if index >= MAX_QUEUES {
            return Err(Error::InvalidParam);
        }
        let device = lock(&self.worker.device);
        let state = &mut *self.worker.rings.lock();
        let missing = state.queues.len()..=index;
        state.queues.extend(missing.map(|queue| Virtqueue::new(device.role_of(queue))));
        let queue = &mut state.queues[index];
        queue.ring.set_event_idx(self.has_feature(1 << VIRTIO_RING_F_EVENT_IDX));
        Ok(change(queue, &state.memory))
    }

    fn add_region(&mut self, region: VhostUserMemoryRegion, file: File) -> Result<()> {
        // Touching a mapping past the end of its file would kill the server with SIGBUS.
        let metadata = file.metadata().map_err(failed)?;
        let end = { region.mmap_offset }.saturating_add(region.memory_size);
        if metadata.is_file() && metadata.len() < end || self.regions.len() >= MAX_MEMORY_SLOTS {
            return Err(Error::InvalidParam);
        }
        let mapped =
            GuestRegionMmap::new(region.mmap_region(file)?, GuestAddress(region.guest_phys_addr));
        self.regions.push((region, Arc::new(mapped.ok_or(Error::InvalidParam)?)));
        Ok(())
    }

    fn publish_memory(&mut self) -> Result<()> {
        self.regions.sort_by_key(|(region, _)| region.guest_phys_addr);
        let mapped: Vec<_> = self.regions.iter().map(|(_, mapped)| Arc::clone(mapped)).collect();
        let memory = match mapped.is_empty() {
            true => GuestMemoryMmap::new(),
            false => GuestMemoryMmap::from_arc_regions(mapped).map_err(failed)?,
        };
        // A program's rings and buffers go by its own addresses, and a guest's by physical ones.
        let is_vm = self.peer != Some(Pid::this())
            && self
                .regions
                .iter()
                .any(|(region, _)| { region.guest_phys_addr } != { region.user_addr });
        let client = if is_vm { Client::Vm(self.peer) } else { Client::Program };
        if self.worker.rings.lock().client != client {
            tracing::debug!(?client, "the client is known");
            self.worker.complete_all();
        }
        let mut state = self.worker.rings.lock();
        (state.memory, state.client) = (Arc::new(memory), client);
        Ok(())
    }

    /// The front end gives the addresses of rings in its own address space.
    fn guest_address(&self, address: u64) -> Result<GuestAddress> {
        let found = self.regions.iter().find_map(|(region, _)| {
            let offset =
                address.checked_sub(region.user_addr).filter(|&it| it < { region.memory_size })?;
            offset.checked_add(region.guest_phys_addr).map(GuestAddress)
        });
        found.ok_or(Error::InvalidParam)
    }
}

impl VhostUserBackendReqHandlerMut for Session {
    fn set_owner(&mut self) -> Result<()> {
        Ok(())
    }

    fn reset_owner(&mut self) -> Result<()> {
        Ok(())
    }

    fn get_features(&mut self) -> Result<u64> {
        Ok(lock(&self.worker.device).features()
            | 1 << VIRTIO_F_VERSION_1
            | 1 << VIRTIO_RING_F_INDIRECT_DESC
            | 1 << VIRTIO_RING_F_EVENT_IDX
            | VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits())
    }

    fn set_features(&mut self, features: u64) -> Result<()> {
        if features & !self.get_features()? != 0 {
            return Err(Error::InvalidParam);
        }
        // A drive that a fault left without power gets it back with its next guest.
        let drives = self.worker.drive.drive_set();
        if self.features.replace(features).is_none() && drives.is_off() {
            drives.power_cut();
        }
        lock(&self.worker.device).negotiate(features);
        Ok(())
    }

    fn get_protocol_features(&mut self) -> Result<VhostUserProtocolFeatures> {
        let mut features = VhostUserProtocolFeatures::MQ
            | VhostUserProtocolFeatures::REPLY_ACK
            | VhostUserProtocolFeatures::INFLIGHT_SHMFD
            | VhostUserProtocolFeatures::CONFIGURE_MEM_SLOTS;
        features
            .set(VhostUserProtocolFeatures::CONFIG, lock(&self.worker.device).config().is_some());
        Ok(features)
    }

    fn set_protocol_features(&mut self, _features: u64) -> Result<()> {
        Ok(())
    }

    fn get_queue_num(&mut self) -> Result<u64> {
        Ok(MAX_QUEUES as u64)
    }

    /// Front ends differ in the length that they ask for.
    fn get_config(&mut self, offset: u32, size: u32, _: VhostUserConfigFlags) -> Result<Vec<u8>> {
        let config = lock(&self.worker.device).config().unwrap_or_default();
        let padded = config.into_iter().skip(offset as usize).chain(std::iter::repeat(0));
        Ok(padded.take(size as usize).collect())
    }

    /// No field is writable.
    fn set_config(&mut self, _offset: u32, _data: &[u8], _: VhostUserConfigFlags) -> Result<()> {
        Ok(())
    }

    fn get_max_mem_slots(&mut self) -> Result<u64> {
        Ok(MAX_MEMORY_SLOTS as u64)
    }

    fn set_mem_table(
        &mut self,
        regions: &[VhostUserMemoryRegion],
        files: Vec<File>,
        _postcopy: Option<bool>,
    ) -> Result<Option<Vec<VhostUserMemoryRegionBase>>> {
        self.regions.clear();
        regions.iter().zip(files).try_for_each(|(&region, file)| self.add_region(region, file))?;
        self.publish_memory().map(|()| None)
    }

    fn add_mem_region(
        &mut self,
        region: &VhostUserSingleMemoryRegion,
        file: File,
        _postcopy: Option<bool>,
    ) -> Result<Option<VhostUserMemoryRegionBase>> {
        self.add_region(**region, file)?;
        self.publish_memory().map(|()| None)
    }

    fn remove_mem_region(&mut self, removed: &VhostUserSingleMemoryRegion) -> Result<()> {
        self.regions
            .retain(|(region, _)| { region.guest_phys_addr } != { removed.guest_phys_addr });
        self.publish_memory()
    }

    fn get_inflight_fd(&mut self, wanted: &VhostUserInflight) -> Result<(VhostUserInflight, File)> {
        InflightRegion::create(wanted, lock(&self.worker.device).saved_state_size()).map_err(failed)
    }

    fn set_inflight_fd(&mut self, layout: &VhostUserInflight, file: File) -> Result<()> {
        let mut device = lock(&self.worker.device);
        let region =
            InflightRegion::map(layout, file, device.saved_state_size()).map_err(failed)?;
        device.attach_saved_state(Some(region.device_area()));
        self.inflight = Some(region);
        Ok(())
    }

    fn set_vring_num(&mut self, index: u32, size: u32) -> Result<()> {
        let size = size.try_into().map_err(|_| Error::InvalidParam)?;
        self.with_queue(index, |queue, _| queue.ring.try_set_size(size))?.map_err(failed)
    }

    fn set_vring_addr(
        &mut self,
        index: u32,
        _flags: VhostUserVringAddrFlags,
        table: u64,
        used: u64,
        available: u64,
        _log: u64,
    ) -> Result<()> {
        let [table, used, available] = [table, used, available].map(|it| self.guest_address(it));
        self.with_queue(index, |Virtqueue { ring, .. }, _| {
            ring.try_set_desc_table_address(table?).map_err(failed)?;
            ring.try_set_used_ring_address(used?).map_err(failed)?;
            ring.try_set_avail_ring_address(available?).map_err(failed)
        })?
    }

    fn set_vring_base(&mut self, index: u32, base: u32) -> Result<()> {
        self.with_queue(index, |queue, _| queue.ring.set_next_avail(base as u16))
    }

    /// This stops the queue.
    fn get_vring_base(&mut self, index: u32) -> Result<VhostUserVringState> {
        self.worker.complete_all();
        self.kicks.retain(|&(queue, _)| queue != index as usize);
        self.with_queue(index, |queue, _| {
            queue.stop();
            VhostUserVringState::new(index, queue.ring.next_avail().into())
        })
    }

    /// This starts the queue.
    fn set_vring_kick(&mut self, index: u8, kick: Option<File>) -> Result<()> {
        let (number, kick) = (usize::from(index), kick.ok_or(Error::InvalidParam)?);
        // Without the protocol's extensions, no message is going to enable the queue.
        let is_enabled = !self.has_feature(VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits());
        self.with_queue(index.into(), |queue, memory| {
            queue.is_enabled |= is_enabled;
            if !queue.ring.ready() {
                queue.start(memory, self.inflight.as_ref(), number);
            }
        })?;
        self.kicks.retain(|&(queue, _)| queue != number);
        self.kicks.push((number, kick));
        Ok(())
    }

    fn set_vring_call(&mut self, index: u8, call: Option<File>) -> Result<()> {
        self.with_queue(index.into(), |queue, _| queue.set_call(call))
    }

    /// Errors go to the guest in the requests' own status.
    fn set_vring_err(&mut self, _index: u8, _file: Option<File>) -> Result<()> {
        Ok(())
    }

    fn set_vring_enable(&mut self, index: u32, enable: bool) -> Result<()> {
        self.with_queue(index, |queue, _| queue.is_enabled = enable)
    }

    fn reset_device(&mut self) -> Result<()> {
        unsupported()
    }

    fn set_gpu_socket(&mut self, _: GpuBackend) -> Result<()> {
        unsupported()
    }

    fn get_shared_object(&mut self, _: VhostUserSharedMsg) -> Result<File> {
        unsupported()
    }

    fn set_device_state_fd(
        &mut self,
        _: VhostTransferStateDirection,
        _: VhostTransferStatePhase,
        _: File,
    ) -> Result<Option<File>> {
        unsupported()
    }

    fn check_device_state(&mut self) -> Result<()> {
        unsupported()
    }

    fn get_shmem_config(&mut self) -> Result<VhostUserShMemConfig> {
        unsupported()
    }

    fn set_log_base(&mut self, _: &VhostUserLog, _: File) -> Result<()> {
        unsupported()
    }
}
