//! Managing passkeys.

pub mod actions;
pub mod page;
