//! The names of earlier releases, kept so that programs written against them still compile.

#[deprecated = "renamed to `ControlRequest`"]
pub type Request = crate::control::ControlRequest;
