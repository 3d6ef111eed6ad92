//! The rules that the server, the pages and the clients must agree on.
//!
//! Nothing here does I/O or reads a clock. The browser runs these rules for
//! feedback while typing, and the server runs them again to decide.

#[cfg(feature = "url")]
pub mod addresses;
pub mod codes;
pub mod devices;
#[cfg(feature = "dpop")]
pub mod dpop;
pub mod forwarded;
mod invalid;
pub mod limits;
pub mod message;
pub mod messages;
pub mod names;
pub mod numbers;
#[cfg(feature = "url")]
pub mod parameters;
pub mod passwords;
pub mod phrases;
#[cfg(feature = "url")]
pub mod public_url;
pub mod rate_limits;
pub mod return_url;
pub mod risk;
pub mod roles;
pub mod scopes;
pub mod sign_in;
pub mod socket;
pub mod spelling;
pub mod wire;

pub use invalid::{Invalid, RequestError};
pub use message::Message;
