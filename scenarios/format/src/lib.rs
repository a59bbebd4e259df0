//! The scenario format and the built-in scenarios.
