//! People: who is calling and what they may do, their sessions, the ways in which they sign in, their accounts
//! and their organizations.
//!
//! A use case is a function that takes [`Core`], and its permission as a value from [`access`].

pub mod access;
pub mod account;
pub mod audit;
pub mod cache;
mod context;
pub mod devices;
pub mod dpop;
pub mod drafts;
pub mod follower;
pub mod geo_ip;
pub mod key_ring;
pub mod limits;
pub mod links;
pub mod mail;
pub mod mailed_links;
pub mod orgs;
pub mod passkeys;
pub mod passwords;
pub mod recovery;
pub mod refusals;
pub mod registration;
mod relying_party;
pub mod return_urls;
mod risk;
pub mod second_factor;
pub mod sessions;
pub mod settings;
pub mod setup;
pub mod sign_in;
pub mod throttle;
pub mod tokens;
pub mod users;

pub use context::Core;
