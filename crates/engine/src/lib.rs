//! Builds the parts of an instance, and composes what spans them.
//!
#![doc = include_str!("guarantees.md")]

pub mod account_export;
pub mod authentication;
pub mod background;
pub mod feed;
pub mod instance;
pub mod introspection;
pub mod manifest;
pub mod overview;
pub mod policies;
pub mod proxy;
mod socket_registry;
pub mod sockets;
mod state;
mod streams;
pub mod token_panel;
pub mod warnings;

pub use state::Engine;
