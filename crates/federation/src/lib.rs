//! Users who come from elsewhere: through another provider, or in a file.

pub mod export;
pub mod import;
pub mod providers;
