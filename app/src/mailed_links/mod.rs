//! Magic links and password resets, and what all one-time links share.

pub mod actions;
#[cfg(feature = "ssr")]
pub mod page;
