//! The `doorward` binary: its commands and settings, and the HTTP layer around the pages and the API.

#![recursion_limit = "256"]

mod clock;
pub mod commands;
mod error;
pub mod http;
mod settings;
