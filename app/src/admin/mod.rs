//! The admin area's own pages, and what its lists share.

mod chart;
pub mod overview;
mod scope;
pub mod settings;
mod switcher;

pub use scope::{ALL_ORGS, ROWS_PER_PAGE, Scope, SearchBar, Span, name_among_several, naming};
pub use switcher::ChooseFirst;
