//! Who is calling, and the values that prove what they may do.
//!
//! None of these can be built outside this crate: holding one means that the check has been made, against the
//! database, during this request.

mod org_admin;
mod roles;
mod session;

pub use org_admin::{AdminScope, Attempt, OrgAdmin, as_admin_of, as_admin_within};
pub use roles::{as_admin, as_owner};
pub use session::{Admin, CanAddCredential, CanEnrollMfa, Owner, RecentlyAuthenticated, Session, User};
