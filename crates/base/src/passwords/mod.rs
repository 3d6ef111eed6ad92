//! Hashing and verifying passwords, in our own scheme and in imported ones.

mod hasher;
mod imported;
mod schemes;

pub use hasher::Hasher;
pub use imported::{Unusable, decode_base64, export_hash, import_hash};
pub use schemes::Verification;
