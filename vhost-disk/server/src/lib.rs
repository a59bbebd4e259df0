//! Serves emulated drives over vhost-user.

mod attach;

pub use attach::Attach;
