//! All SQL, and the types of its rows.
//!
//! No other crate can run a statement. A transaction begins with its [`Actor`] and commits with an audit event, and
//! whatever takes access away goes through [`cascade`].

mod actor;
pub mod agents;
pub mod api_keys;
pub mod attempts;
pub mod audit;
pub mod backup;
pub mod cascade;
pub mod changes;
mod commit;
pub mod db;
pub mod device_codes;
pub mod devices;
pub mod drafts;
pub mod enrolments;
pub mod export;
pub mod grants;
pub mod import;
pub mod instance;
pub mod jobs;
mod last_used;
pub mod link_trails;
pub mod links;
pub mod mail_queue;
pub mod memberships;
pub mod one_time;
pub mod orgs;
pub mod overview;
pub mod pairings;
pub mod passkeys;
pub mod presence;
pub mod proven_time;
pub mod providers;
pub mod readiness;
pub mod registrations;
pub mod revocations;
pub mod second_factor;
pub mod services;
pub mod sessions;
pub mod signing_keys;
pub mod sites;
pub mod sweep;
pub mod users;

pub use actor::{Actor, Operator};
pub use commit::{Housekeeping, Reason};
pub use db::{DatabaseUrl, Lock, LockMode, OnCommit, OpenError, Reader, Row, Signals, Store, Table, Tx};
