//! From a request to a page or a server function, and back.

pub(crate) mod actions;
pub(crate) mod links;
pub(crate) mod page;
pub(crate) mod session;
mod shell;
pub(crate) mod upload;

pub(crate) use actions::{act, nothing_changed};
pub(crate) use doorward_http::RequestContext;
pub use page::error_page;
pub(crate) use page::{Page, PageError, PageResult, Section};
pub use upload::posts_file;
pub(crate) use upload::{IMPORT_PAGE, Upload};
