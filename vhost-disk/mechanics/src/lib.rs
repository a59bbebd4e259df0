//! How long a hard drive takes to serve its commands.
