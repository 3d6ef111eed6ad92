//! Secrets, their hashes, and the key that protects what has to be read back.

mod instance_key;

use aws_lc_rs::digest;
use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD};
use zeroize::Zeroizing;

pub use instance_key::InstanceKey;

/// A token in the clear. It neither prints nor goes into a query.
#[derive(Clone)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    /// 256 random bits, safe in a URL, a header or a cookie.
    pub fn random() -> Self {
        Self::from_bytes(&rand::random::<[u8; 32]>())
    }

    /// `prefix` and 32 random letters and digits, which a double click selects and no shell minds.
    pub fn alphanumeric(prefix: &str) -> Self {
        use rand::distr::{Alphanumeric, SampleString};
        format!("{prefix}{}", Alphanumeric.sample_string(&mut rand::rng(), 32)).into()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        BASE64_URL_SAFE_NO_PAD.encode(bytes).into()
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn hash(&self) -> Hash {
        Hash::of(self.expose())
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(Zeroizing::new(text))
    }
}

/// What is stored in a secret's place.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Hash([u8; 32]);

impl Hash {
    /// SHA-256, for values too random to guess. Short ones need [`InstanceKey::hash`].
    pub fn of(value: impl AsRef<[u8]>) -> Self {
        Self::from_digest(digest::digest(&digest::SHA256, value.as_ref()).as_ref())
    }

    fn from_digest(digest: &[u8]) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest);
        Self(bytes)
    }

    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    pub fn to_hex(&self) -> String {
        hex::encode(self.0)
    }
}
