//! The strategies that this program has: the built-in ones, and those that its `main` added.

use std::sync::{LazyLock, PoisonError, RwLock};

use crate::allocators::{self, Allocator};
use crate::cleaners::{self, Cleaner};
use crate::logs::{self, Logs};

/// The superblock has to hold three names.
const MAX_NAME: usize = 64;

pub static ALLOCATORS: LazyLock<Registry<dyn Allocator>> =
    LazyLock::new(|| Registry::new("allocator", allocators::BUILT_IN));
pub static CLEANERS: LazyLock<Registry<dyn Cleaner>> =
    LazyLock::new(|| Registry::new("cleaner", cleaners::BUILT_IN));
pub static LOGS: LazyLock<Registry<dyn Logs>> =
    LazyLock::new(|| Registry::new("logs", logs::BUILT_IN));

/// A strategy with its name. `T` is `dyn Allocator`, `dyn Cleaner` or `dyn Logs`.
pub struct Strategy<T: ?Sized> {
    /// Lower-case letters, digits and hyphens. Images store it.
    pub name: &'static str,
    /// One line for `smrlab list` and the JSON Schema.
    pub about: &'static str,
    /// It is called at each mount, and whenever a property of the strategy is needed.
    pub make: fn() -> Box<T>,
}

impl<T: ?Sized> Clone for Strategy<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Strategy<T> {}

/// The strategies of one kind. It only grows, so an index into it stays valid.
pub struct Registry<T: ?Sized> {
    key: &'static str,
    listing: RwLock<Listing<T>>,
}

struct Listing<T: ?Sized> {
    strategies: Vec<Strategy<T>>,
    /// Serde takes the choices for its errors only as a static slice.
    names: &'static [&'static str],
}

impl<T: ?Sized> Listing<T> {
    fn of(strategies: Vec<Strategy<T>>) -> Self {
        Self { names: strategies.iter().map(|it| it.name).collect::<Vec<_>>().leak(), strategies }
    }
}

impl<T: ?Sized> Registry<T> {
    fn new(key: &'static str, built_in: &[Strategy<T>]) -> Self {
        Self { key, listing: RwLock::new(Listing::of(built_in.to_vec())) }
    }

    fn add(&self, strategy: Strategy<T>) -> Result<(), RegisterError> {
        let name = strategy.name;
        let refusal = |why| Err(RegisterError { key: self.key, name, why });
        let is_plain = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || it == '-';
        let is_word = name.starts_with(|it: char| it.is_ascii_lowercase());
        if !is_word || !name.chars().all(is_plain) || name.len() > MAX_NAME {
            return refusal("a name has up to 64 of a-z, 0-9 and `-`, and starts with a letter");
        }
        let mut listing = self.listing.write().unwrap_or_else(PoisonError::into_inner);
        if listing.names.contains(&name) {
            return refusal("that name is taken");
        }
        *listing = Listing::of([&listing.strategies[..], &[strategy]].concat());
        Ok(())
    }

    /// The option that chooses among them.
    pub fn key(&self) -> &'static str {
        self.key
    }

    pub fn names(&self) -> &'static [&'static str] {
        self.listing.read().unwrap_or_else(PoisonError::into_inner).names
    }

    pub fn get(&self, index: usize) -> Strategy<T> {
        self.listing.read().unwrap_or_else(PoisonError::into_inner).strategies[index]
    }
}

/// A strategy that [`Strategy::register`] refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{key}: {name}` cannot be registered: {why}")]
pub struct RegisterError {
    key: &'static str,
    name: &'static str,
    why: &'static str,
}

impl Strategy<dyn Allocator> {
    /// Offers it under its name in this process. Call it at the start of `main`.
    pub fn register(self) -> Result<(), RegisterError> {
        ALLOCATORS.add(self)
    }
}

impl Strategy<dyn Cleaner> {
    /// Offers it under its name in this process. Call it at the start of `main`.
    pub fn register(self) -> Result<(), RegisterError> {
        CLEANERS.add(self)
    }
}

impl Strategy<dyn Logs> {
    /// Offers it under its name in this process. Call it at the start of `main`.
    pub fn register(self) -> Result<(), RegisterError> {
        let refusal = |why| Err(RegisterError { key: LOGS.key, name: self.name, why });
        match self.name {
            "oracle" => refusal("`plan cleaning` has that name for itself"),
            _ if (self.make)().count() == 0 => refusal("it has no logs"),
            _ => LOGS.add(self),
        }
    }
}
