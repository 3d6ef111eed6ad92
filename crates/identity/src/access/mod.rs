//! Who is calling, and the values that prove what they may do.
//!
//! None of these can be built outside this crate: holding one means that the check has been made, against the
//! database, during this request.

mod roles;
mod session;

pub use roles::{as_admin, as_owner, check_admin_of};
pub use session::{Admin, CanAddCredential, CanEnrollMfa, Owner, RecentlyAuthenticated, Session, User};
