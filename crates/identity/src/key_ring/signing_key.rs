//! One RSA key that signs tokens.

use aws_lc_rs::{
    rand::SystemRandom,
    rsa::KeyPair,
    signature::{KeyPair as _, RSA_PKCS1_SHA256},
};
use base::Result;
use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

pub struct SigningKey {
    pub id: String,
    pair: KeyPair,
    public: DecodingKey,
    validation: Validation,
}

impl SigningKey {
    pub fn new(id: String, pair: KeyPair) -> Self {
        // The caller checks the claims, against the injected clock.
        let mut validation = Validation::new(Algorithm::RS256);
        validation.validate_exp = false;
        validation.validate_aud = false;
        Self { public: DecodingKey::from_rsa_der(pair.public_key().as_ref()), validation, id, pair }
    }

    pub fn jwk(&self) -> serde_json::Value {
        let public = self.pair.public_key();
        json!({
            "kty": "RSA",
            "alg": "RS256",
            "use": "sig",
            "kid": self.id,
            "n": BASE64.encode(public.modulus().big_endian_without_leading_zero()),
            "e": BASE64.encode(public.exponent().big_endian_without_leading_zero()),
        })
    }

    /// Signs with the parsed key: `jsonwebtoken::encode` would parse and check it again each time.
    pub fn sign(&self, kind: &str, claims: &impl Serialize) -> Result<String> {
        let mut token = BASE64.encode(json!({ "alg": "RS256", "typ": kind, "kid": self.id }).to_string()) + ".";
        BASE64.encode_string(serde_json::to_vec(claims)?, &mut token);
        let mut signature = vec![0; self.pair.public_modulus_len()];
        self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), token.as_bytes(), &mut signature)?;
        token.push('.');
        BASE64.encode_string(signature, &mut token);
        Ok(token)
    }

    /// The claims of a token that this key signed.
    pub fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        jsonwebtoken::decode(token, &self.public, &self.validation).ok().map(|token| token.claims)
    }
}
