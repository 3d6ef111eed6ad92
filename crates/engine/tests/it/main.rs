//! The permission and token checks, on a real SQLite file. `make mutants` holds them to these tests.

#![expect(clippy::unwrap_used, clippy::panic, reason = "helpers fail a test by panicking")]

mod access;
mod agents;
mod authentication;
mod dpop;
mod signing_keys;
mod support;
mod tokens;
