//! Serves emulated drives over vhost-user.
