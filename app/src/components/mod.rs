//! What several features share, and what needs more than [`ui`](crate::ui) does: a request, or a server function.

pub mod passkey_button;
#[cfg(feature = "ssr")]
mod scope;
#[cfg(feature = "ssr")]
pub mod setup_step;
#[cfg(feature = "ssr")]
pub mod site_picker;
#[cfg(feature = "ssr")]
mod switcher;

#[cfg(feature = "ssr")]
pub use {
    scope::{ALL_ORGS, ROWS_PER_PAGE, Scope, SearchBar, Span, name_among_several, naming, org_page},
    switcher::ChooseFirst,
};
