//! Organizations and their policies.

mod actions;
pub mod branding;
pub mod list;
pub mod page;
