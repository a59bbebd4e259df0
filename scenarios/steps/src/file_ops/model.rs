//! A filesystem in memory that remembers, for each name, file and attribute, every value that it
//! has had since a sync last promised one. A power cut may leave any of those.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contents::Version;
use super::operation::{MAX_FILE, Op, RangeCall, TOP, join, split};

/// What a filesystem is taken to promise.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Rules {
    /// What Linux's filesystems promise: a synced file keeps its names, and a rename is atomic.
    #[default]
    Linux,
    /// Only that a sync makes its own file or directory durable.
    Posix,
}

/// The values of something since its last sync, oldest first. There is always at least one.
#[derive(Debug, Clone)]
pub(super) struct History<T> {
    pub values: Vec<T>,
    /// The number of the operation that promised the first.
    pub promised_by: Option<usize>,
}

impl<T: Default> History<T> {
    fn since(promised_by: Option<usize>) -> Self {
        Self { values: vec![T::default()], promised_by }
    }

    pub fn now(&self) -> &T {
        &self.values[self.values.len() - 1]
    }

    fn promise(&mut self, op: Option<usize>) {
        if self.values.len() > 1 || self.promised_by.is_none() || op.is_none() {
            self.values.drain(..self.values.len() - 1);
            self.promised_by = op;
        }
    }
}

/// A file or a directory, by the number of the operation that made it. Operations count from 1.
pub(super) type NodeId = usize;
pub(super) const ROOT: NodeId = 0;

/// A name for a node. It stays the same link when it is renamed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    pub node: NodeId,
    made_by: usize,
}

/// An attribute's value, by the operation that set it and its length.
pub(super) type XattrValue = (usize, u64);

#[derive(Debug, Clone)]
pub(super) enum Body {
    File(History<Version>),
    Directory(BTreeMap<String, History<Option<Link>>>),
}

#[derive(Debug, Clone)]
pub(super) struct Node {
    pub body: Body,
    pub xattrs: BTreeMap<String, History<Option<XattrValue>>>,
    /// How many links it was ever given.
    pub links_made: u64,
    /// The last `fsync` of it, or `sync`.
    pub synced_by: Option<usize>,
}

impl Node {
    fn new(body: Body) -> Self {
        Self { body, xattrs: BTreeMap::new(), links_made: 1, synced_by: None }
    }

    fn links(&self) -> impl Iterator<Item = (&String, Link)> {
        let entries = if let Body::Directory(entries) = &self.body { Some(entries) } else { None };
        entries.into_iter().flatten().filter_map(|(name, it)| Some((name, (*it.now())?)))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Model {
    pub(super) rules: Rules,
    pub(super) nodes: BTreeMap<NodeId, Node>,
    /// The links that a sync has promised and that nothing has removed since, each with that sync.
    /// However they were renamed, their nodes must be somewhere.
    pub(super) anchored: BTreeMap<Link, Option<usize>>,
    /// How many operations have been applied.
    applied: usize,
}

/// Looking things up.
impl Model {
    /// An empty directory.
    pub fn new(rules: Rules) -> Self {
        let nodes = [(ROOT, Node::new(Body::Directory(BTreeMap::new())))].into();
        Self { rules, nodes, anchored: BTreeMap::new(), applied: 0 }
    }

    pub(super) fn node_at(&self, path: &str) -> Option<NodeId> {
        if path == TOP { Some(ROOT) } else { self.link_at(path).map(|link| link.node) }
    }

    fn link_at(&self, path: &str) -> Option<Link> {
        let (directory, name) = split(path);
        let Body::Directory(entries) = &self.at(directory)?.body else { return None };
        *entries.get(name)?.now()
    }

    fn at(&self, path: &str) -> Option<&Node> {
        self.nodes.get(&self.node_at(path)?)
    }

    /// The size of the file at `path`, or `None` if there is no file.
    pub(super) fn size(&self, path: &str) -> Option<u64> {
        if let Body::File(data) = &self.at(path)?.body { Some(data.now().size) } else { None }
    }

    pub(super) fn is_directory(&self, path: &str) -> bool {
        self.at(path).is_some_and(|node| matches!(node.body, Body::Directory(_)))
    }

    /// Every path with its node. A directory comes before what is in it.
    pub(super) fn paths(&self) -> Vec<(String, NodeId)> {
        let (mut paths, mut next) = (vec![(TOP.to_owned(), ROOT)], 0);
        while let Some((directory, node)) = paths.get(next).cloned() {
            let links = self.nodes[&node].links();
            paths.extend(links.map(|(name, link)| (join(&directory, name), link.node)));
            next += 1;
        }
        paths
    }

    /// Says why `op` would fail or do nothing now, if it would.
    pub fn check(&self, op: &Op) -> Result<(), &'static str> {
        let require = |holds: bool, why| if holds { Ok(()) } else { Err(why) };
        let size = |path| self.size(path).ok_or("there is no such file");
        let node = |path| self.at(path).ok_or("there is no such file or directory");
        let fits = |size: u64| require(size <= MAX_FILE.0, "the file would exceed 16MiB");
        let has_parent =
            |path| require(self.is_directory(split(path).0), "its directory is missing");
        let is_free = |path| has_parent(path).and(require(node(path).is_err(), "the name exists"));
        let is_empty = |path| {
            let is_empty = path != TOP && node(path)?.links().next().is_none();
            require(is_empty && self.is_directory(path), "that needs an empty directory")
        };
        match op {
            Op::Create(path) | Op::Mkdir(path) => is_free(path),
            Op::Unlink(path) | Op::Fdatasync(path) | Op::Truncate { path, .. } => {
                size(path).map(drop)
            }
            Op::Rmdir(path) => is_empty(path),
            Op::Link { from, to } => size(from).and(is_free(to)),
            Op::Rename { from, to } => {
                node(from).and(has_parent(to))?;
                let is_inside = from == TOP || to.starts_with(&format!("{from}/"));
                require(!is_inside, "a directory cannot move into itself")?;
                require(self.node_at(from) != self.node_at(to), "both names are of one file")?;
                match node(to) {
                    Err(_) => Ok(()),
                    Ok(_) if self.is_directory(from) => is_empty(to),
                    Ok(_) => require(size(to).is_ok(), "a file cannot replace a directory"),
                }
            }
            Op::Range { call, path, offset, length } => {
                match (call, size(path)?, offset + length) {
                    (RangeCall::Mapped, size, end) => {
                        require(end <= size, "it passes the file's end")
                    }
                    (RangeCall::Collapse, size, end) => {
                        require(end < size, "it reaches the file's end")
                    }
                    (RangeCall::Insert, size, _) => {
                        require(*offset < size, "it starts past the file's end")
                            .and(fits(size + length))
                    }
                    (.., end) => fits(end),
                }
            }
            Op::Append { path, length } => fits(size(path)? + length),
            Op::RemoveXattr { path, name } => {
                let value = node(path)?.xattrs.get(name).and_then(|it| *it.now());
                require(value.is_some(), "there is no such attribute")
            }
            Op::SetXattr { path, .. } | Op::Fsync(path) => node(path).map(drop),
            Op::Sync => Ok(()),
        }
    }
}

/// Changing things.
impl Model {
    /// Applies the next operation, unless [`Model::check`] refuses it.
    pub fn apply(&mut self, op: &Op) -> Result<(), &'static str> {
        self.check(op)?;
        self.applied += 1;
        let number = self.applied;
        match op {
            Op::Create(path) => self.add(path, Body::File(History::since(None))),
            Op::Mkdir(path) => self.add(path, Body::Directory(BTreeMap::new())),
            Op::Unlink(path) | Op::Rmdir(path) => self.replace(path, None),
            Op::Link { from, to } => {
                self.change(from, |node| node.links_made += 1);
                self.replace(to, self.node_at(from).map(|node| Link { node, made_by: number }));
            }
            Op::Rename { from, to } => {
                self.replace(to, self.link_at(from));
                self.set_entry(from, None);
            }
            &Op::Range { call, ref path, offset, length } => self.add_versions(path, |now| {
                // Data moves in several steps, and leaves holes on its way.
                let moves = matches!(call, RangeCall::Collapse | RangeCall::Insert);
                let on_the_way = moves.then(|| now.zeroed_from(offset));
                on_the_way.into_iter().chain([now.after(call, offset..offset + length, number)])
            }),
            Op::Append { path, length } => self.add_versions(path, |now| {
                [now.after(RangeCall::Write, now.size..now.size + length, number)]
            }),
            Op::Truncate { path, size } => self.add_versions(path, |now| [now.truncated(*size)]),
            Op::SetXattr { path, name, length } => {
                self.set_xattr(path, name, Some((number, *length)))
            }
            Op::RemoveXattr { path, name } => self.set_xattr(path, name, None),
            Op::Fdatasync(path) => self.change(path, |node| {
                if let Body::File(data) = &mut node.body {
                    data.promise(Some(number));
                }
            }),
            Op::Fsync(path) => self.node_at(path).into_iter().for_each(|node| self.fsync(node)),
            Op::Sync => self.promise_all(Some(number)),
        }
        Ok(())
    }

    /// Allows only the present values. `by` is `None` for a filesystem that has not lost power.
    pub(super) fn promise_all(&mut self, by: Option<usize>) {
        let named: BTreeSet<_> = self.paths().into_iter().map(|(_, node)| node).collect();
        self.nodes.retain(|node, _| named.contains(node));
        named.into_iter().for_each(|node| self.promise(node, by));
    }

    fn fsync(&mut self, synced: NodeId) {
        let by = Some(self.applied);
        self.promise(synced, by);
        if self.rules == Rules::Posix {
            return;
        }
        for node in self.nodes.values_mut() {
            let Body::Directory(entries) = &mut node.body else { continue };
            for entry in entries.values_mut() {
                if let Some(link) = entry.now().filter(|link| link.node == synced) {
                    entry.promise(by);
                    self.anchored.entry(link).or_insert(by);
                }
            }
        }
    }

    /// Promises a node's data or entries, and its attributes.
    fn promise(&mut self, id: NodeId, by: Option<usize>) {
        let Some(node) = self.nodes.get_mut(&id) else { return };
        node.synced_by = by;
        node.xattrs.values_mut().for_each(|xattr| xattr.promise(by));
        match &mut node.body {
            Body::File(data) => data.promise(by),
            Body::Directory(entries) => entries.values_mut().for_each(|entry| entry.promise(by)),
        }
        for (_, link) in node.links().filter(|_| self.rules == Rules::Linux) {
            self.anchored.entry(link).or_insert(by);
        }
    }

    fn change(&mut self, path: &str, change: impl FnOnce(&mut Node)) {
        if let Some(node) = self.node_at(path).and_then(|node| self.nodes.get_mut(&node)) {
            change(node);
        }
    }

    fn add(&mut self, path: &str, body: Body) {
        self.nodes.insert(self.applied, Node::new(body));
        self.set_entry(path, Some(Link { node: self.applied, made_by: self.applied }));
    }

    /// Removes any link at `path` for good, and puts `link` there.
    fn replace(&mut self, path: &str, link: Option<Link>) {
        if let Some(removed) = self.link_at(path) {
            self.anchored.remove(&removed);
        }
        self.set_entry(path, link);
    }

    fn set_entry(&mut self, path: &str, link: Option<Link>) {
        let (directory, name) = split(path);
        self.change(directory, |node| {
            if let Body::Directory(entries) = &mut node.body {
                let entry = entries.entry(name.to_owned());
                entry.or_insert_with(|| History::since(node.synced_by)).values.push(link);
            }
        });
    }

    fn set_xattr(&mut self, path: &str, name: &str, value: Option<XattrValue>) {
        self.change(path, |node| {
            let xattr = node.xattrs.entry(name.to_owned());
            xattr.or_insert_with(|| History::since(node.synced_by)).values.push(value);
        });
    }

    fn add_versions<V>(&mut self, path: &str, next: impl FnOnce(&Version) -> V)
    where
        V: IntoIterator<Item = Version>,
    {
        self.change(path, |node| {
            if let Body::File(data) = &mut node.body {
                data.values.extend(next(data.now()));
            }
        });
    }
}
