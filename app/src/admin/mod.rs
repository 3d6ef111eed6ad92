//! The admin area's own pages.

mod chart;
pub mod overview;
pub mod settings;
