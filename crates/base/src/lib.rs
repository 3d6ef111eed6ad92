//! What every other crate stands on: time, secrets, errors, paging, text files, calls to other servers, and
//! password hashing. It has no SQL, and knows nothing of users.

pub mod clock;
mod column;
mod error;
pub mod ids;
pub mod mail;
pub mod messages;
pub mod outbound;
pub mod paging;
pub mod passwords;
pub mod quota;
pub mod rates;
mod refusal;
pub mod request;
pub mod secrets;
pub mod text;
pub mod totp;

pub use error::{Error, Fault, InField, Result, Trouble};
pub use ids::new_id;
pub use refusal::Refusal;
