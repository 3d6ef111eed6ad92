//! The one key that is kept outside the database.

use std::str::FromStr;

use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};
use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use super::{Hash, Secret};
use crate::{Error, Result};

const SALT_LEN: usize = 24;

/// Every use names its purpose, so nothing made for one can stand in for another.
#[derive(Clone)]
pub struct InstanceKey(Box<hmac::Key>);

impl InstanceKey {
    /// The text of a new key: 64 hexadecimal characters.
    pub fn generate_text() -> Secret {
        hex::encode(rand::random::<[u8; 32]>()).into()
    }

    /// A keyed hash, which a copy of the database gives no way to guess at.
    pub fn hash(&self, purpose: &'static str, value: impl AsRef<[u8]>) -> Hash {
        let mut context = hmac::Context::with_key(&self.0);
        context.update(purpose.as_bytes());
        context.update(&[0]);
        context.update(value.as_ref());
        Hash::from_digest(context.sign().as_ref())
    }

    /// What a database keeps, to know its key by.
    pub fn check_value(&self) -> Hash {
        self.hash("key check", "")
    }

    /// A secret that follows from `value`, and so need not be stored.
    pub fn derive(&self, purpose: &'static str, value: &str) -> Secret {
        Secret::from_bytes(self.hash(purpose, value).as_bytes())
    }

    /// Encrypts `value` so that it opens only for the same `place`, such as its table and row.
    pub fn seal(&self, place: &str, value: &impl Serialize) -> Result<String> {
        let salt: [u8; SALT_LEN] = rand::random();
        let mut text = serde_json::to_vec(value)?;
        let (cipher, nonce) = self.cipher(&salt)?;
        cipher.seal_in_place_append_tag(nonce, Aad::from(place), &mut text)?;
        Ok(BASE64_URL_SAFE_NO_PAD.encode([&salt[..], &text].concat()))
    }

    pub fn unseal<T: DeserializeOwned>(&self, place: &str, sealed: &str) -> Result<T> {
        let damaged = || Error::internal(format_args!("a sealed value of {place} does not open"));
        let mut bytes = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.decode(sealed).map_err(|_| damaged())?);
        let (salt, text) = bytes.split_at_mut_checked(SALT_LEN).ok_or_else(damaged)?;
        let (cipher, nonce) = self.cipher(salt)?;
        let plain = cipher.open_in_place(nonce, Aad::from(place), text).map_err(|_| damaged())?;
        Ok(serde_json::from_slice(plain)?)
    }

    /// Each value gets its own AES key from a random salt. Anyone can have a passkey challenge
    /// sealed, and under one key, random 96-bit nonces are safe only 2^32 times.
    fn cipher(&self, salt: &[u8]) -> Result<(LessSafeKey, Nonce)> {
        let key = UnboundKey::new(&AES_256_GCM, self.hash("sealing key", salt).as_bytes())?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; NONCE_LEN])))
    }
}

impl FromStr for InstanceKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut bytes = Zeroizing::new([0; 32]);
        hex::decode_to_slice(text.trim(), &mut *bytes)
            .map_err(|_| "it must be 64 hexadecimal characters, as `openssl rand -hex 32` prints")?;
        Ok(Self(Box::new(hmac::Key::new(hmac::HMAC_SHA256, &*bytes))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> InstanceKey {
        InstanceKey::generate_text().expose().parse().unwrap()
    }

    #[test]
    fn a_sealed_value_opens_only_with_its_key_in_its_place() {
        let key = key();
        let sealed = key.seal("totp/1", &"secret").unwrap();
        assert_eq!(key.unseal::<String>("totp/1", &sealed).unwrap(), "secret");
        assert!(key.unseal::<String>("totp/2", &sealed).is_err());
        assert!(self::key().unseal::<String>("totp/1", &sealed).is_err());
        assert!(key.unseal::<String>("totp/1", &sealed[..20]).is_err());
        assert_ne!(sealed, key.seal("totp/1", &"secret").unwrap());
    }

    #[test]
    fn hashes_differ_by_key_and_by_purpose() {
        let key = key();
        assert!(key.hash("a", "bc") == key.hash("a", "bc"));
        assert!(key.hash("a", "bc") != key.hash("ab", "c"));
        assert!(key.hash("a", "bc") != self::key().hash("a", "bc"));
    }
}
