//! Doorward's pages.
//!
//! Each feature's folder has its `page`s, which only the server renders, its
//! `actions`, which are server functions, and the islands that need a browser.
//! `web` turns requests into calls of the first two.
//!
//! Each layer uses only those before it: `ui`, `web`, `components`, the features, `routes`.

#![recursion_limit = "256"]

mod account;
mod action;
#[cfg(feature = "ssr")]
mod admin;
mod agents;
mod api_keys;
#[cfg(feature = "ssr")]
mod audit;
pub mod browser;
mod components;
mod enrolments;
#[cfg(feature = "ssr")]
mod home;
#[cfg(feature = "ssr")]
mod import;
mod mailed_links;
mod oauth;
#[cfg(feature = "ssr")]
mod orgs;
mod pairing;
#[cfg(feature = "ssr")]
mod passkeys;
mod providers;
mod recovery;
mod registration;
#[cfg(feature = "ssr")]
pub mod routes;
mod second_factor;
#[cfg(feature = "ssr")]
mod services;
mod sessions;
mod setup;
mod sign_in;
mod sites;
mod ui;
mod users;
#[cfg(feature = "ssr")]
pub mod web;
