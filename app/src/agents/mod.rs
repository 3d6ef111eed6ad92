//! The token panel.

pub mod actions;
pub mod confirmation;
pub mod model;
#[cfg(feature = "ssr")]
mod open_commands;
#[cfg(feature = "ssr")]
pub mod page;
pub mod panel;
pub mod table;
