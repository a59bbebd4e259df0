//! The names of earlier releases, kept so that programs written against them still compile.

use crate::{DriveHandle, DriveSet, MediaLayout, ReadSource};

#[deprecated = "use `DriveSet`"]
pub type Rack = DriveSet;

#[deprecated = "use `DriveHandle`"]
pub type Bay = DriveHandle;

#[deprecated = "use `MediaLayout`"]
pub type Layout = MediaLayout;

#[deprecated = "use `ReadSource`"]
pub type Source<'a> = ReadSource<'a>;

impl DriveSet {
    #[deprecated = "use `DriveSet::drive`"]
    pub fn bay(&self, index: usize) -> DriveHandle {
        self.drive(index)
    }

    #[deprecated = "use `DriveSet::drives`"]
    pub fn bays(&self) -> impl Iterator<Item = DriveHandle> {
        self.drives()
    }
}

impl DriveHandle {
    #[deprecated = "use `DriveHandle::drive_set`"]
    pub fn rack(&self) -> &DriveSet {
        self.drive_set()
    }
}
