//! Inviting and administering users.

pub mod actions;
#[cfg(feature = "ssr")]
mod outcomes;
#[cfg(feature = "ssr")]
pub mod page;
#[cfg(feature = "ssr")]
pub mod user_page;
