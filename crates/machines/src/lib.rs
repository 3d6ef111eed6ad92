//! Sites, the machines that are paired on them, and API keys.

pub mod agents;
pub mod api_keys;
pub mod enrolments;
pub mod pairing;
pub mod sites;
