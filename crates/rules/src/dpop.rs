//! Proofs that the sender of a request holds a key (DPoP, RFC 9449).

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use jsonwebtoken::{
    Algorithm, AlgorithmFamily, DecodingKey,
    jwk::{Jwk, ThumbprintHash},
};
use serde::{Deserialize, Serialize};
use url::{Position, Url};

use crate::{Message, messages};

pub const TYPE: &str = "dpop+jwt";
/// How many seconds a proof's time may be from the checker's, either way.
pub const MAX_SKEW: i64 = 300;
const MAX_BYTES: usize = 8 * 1024;

#[derive(Serialize, Deserialize)]
pub struct Claims {
    pub jti: String,
    pub htm: String,
    pub htu: String,
    /// Some libraries send a fraction.
    pub iat: serde_json::Number,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ath: Option<String>,
}

/// The request that a proof came with.
pub struct Request<'a> {
    pub method: &'a str,
    /// Each address by which it may have been made.
    pub urls: &'a [String],
    pub access_token: Option<&'a str>,
}

/// A good proof. It is for the caller to make sure that it is used once.
pub struct Proof {
    /// Of its key (RFC 7638).
    pub thumbprint: String,
    /// The same for a replay, and for nothing else.
    pub id: String,
    /// The second from which it is refused as too old.
    pub expires_at: i64,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.message())]
pub enum Flaw {
    Malformed,
    Signature,
    Request(String),
    Token,
    Clock(i64),
}

impl Flaw {
    pub fn message(&self) -> Message {
        match self {
            Self::Malformed => messages::proof_malformed(),
            Self::Signature => messages::proof_signature(),
            Self::Request(request) => messages::proof_request(request.as_str()),
            Self::Token => messages::proof_token(),
            Self::Clock(skew @ 1..) => messages::clock_ahead(skew.unsigned_abs()),
            Self::Clock(skew) => messages::clock_behind(skew.unsigned_abs()),
        }
    }
}

/// The `ath` of a proof that goes with this token.
pub fn hash(text: &str) -> String {
    BASE64.encode(digest(&SHA256, text.as_bytes()))
}

/// `now` is in seconds since 1970.
pub fn check(jwt: &str, request: &Request<'_>, now: i64) -> Result<Proof, Flaw> {
    let (algorithm, jwk) = read_header(jwt).ok_or(Flaw::Malformed)?;
    let key = DecodingKey::from_jwk(&jwk).map_err(|_| Flaw::Malformed)?;
    let (signed, signature) = jwt.rsplit_once('.').ok_or(Flaw::Malformed)?;
    let is_signed = key.family() == algorithm.family()
        && jsonwebtoken::crypto::verify(signature, signed.as_bytes(), &key, algorithm).unwrap_or(false);
    if !is_signed {
        return Err(Flaw::Signature);
    }
    let claims = signed.split_once('.').and_then(|(_, encoded)| decode::<Claims>(encoded));
    let claims = claims.filter(|claims| !claims.jti.is_empty()).ok_or(Flaw::Malformed)?;

    let target = resource(&claims.htu);
    if claims.htm != request.method || target.is_none() || !request.urls.iter().any(|url| resource(url) == target) {
        return Err(Flaw::Request(format!("{} {}", request.method, request.urls.first().map_or("", String::as_str))));
    }
    if request.access_token.is_some_and(|token| claims.ath != Some(hash(token))) {
        return Err(Flaw::Token);
    }
    let issued_at = claims.iat.as_f64().ok_or(Flaw::Malformed)? as i64;
    let skew = issued_at.saturating_sub(now);
    if !(-MAX_SKEW..=MAX_SKEW).contains(&skew) {
        return Err(Flaw::Clock(skew));
    }
    let thumbprint = jwk.thumbprint(ThumbprintHash::SHA256).map_err(|_| Flaw::Malformed)?;
    Ok(Proof { id: hash(&format!("{thumbprint}/{}", claims.jti)), thumbprint, expires_at: issued_at + MAX_SKEW + 1 })
}

fn read_header(jwt: &str) -> Option<(Algorithm, Jwk)> {
    let encoded = jwt.split('.').next().filter(|_| jwt.len() <= MAX_BYTES)?;
    let header: serde_json::Value = decode(encoded)?;
    // The newer name of EdDSA on that curve, which jsonwebtoken does not know.
    let algorithm =
        if header["alg"] == "Ed25519" { Algorithm::EdDSA } else { Algorithm::deserialize(&header["alg"]).ok()? };
    let is_public =
        algorithm.family() != AlgorithmFamily::Hmac && ["d", "k"].iter().all(|part| header["jwk"][part].is_null());
    (header["typ"] == TYPE && header["crit"].is_null() && is_public)
        .then_some((algorithm, Jwk::deserialize(&header["jwk"]).ok()?))
}

fn decode<T: serde::de::DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}

/// An address in its one spelling, without its query. A socket's is that of its handshake.
fn resource(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    Some(format!("{}{}", url.scheme().replacen("ws", "http", 1), &url[Position::AfterScheme..Position::AfterPath]))
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
    use serde_json::{Value, json};

    use super::*;

    const NOW: i64 = 1_800_000_000;
    const URL: &str = "https://auth.example.com/ws";

    struct Draft {
        key: Ed25519KeyPair,
        header: Value,
        claims: Value,
        access_token: Option<&'static str>,
    }

    fn key(seed: u8) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap()
    }

    fn jwk(seed: u8) -> Value {
        json!({"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(key(seed).public_key())})
    }

    /// Checks a good proof, once `change` has had its way with it.
    fn checked(change: impl FnOnce(&mut Draft)) -> Result<Proof, Flaw> {
        let mut draft = Draft {
            key: key(1),
            header: json!({"typ": TYPE, "alg": "EdDSA", "jwk": jwk(1)}),
            claims: json!({"jti": "one", "htm": "GET", "htu": URL, "iat": NOW}),
            access_token: None,
        };
        change(&mut draft);
        let signed = [draft.header, draft.claims].map(|part| BASE64.encode(part.to_string())).join(".");
        let jwt = format!("{signed}.{}", BASE64.encode(draft.key.sign(signed.as_bytes())));
        check(&jwt, &Request { method: "GET", urls: &[URL.to_owned()], access_token: draft.access_token }, NOW)
    }

    fn flaw(change: impl FnOnce(&mut Draft)) -> Option<Flaw> {
        checked(change).err()
    }

    #[test]
    fn a_proof_is_told_apart_by_its_key_and_its_jti() {
        let first = checked(|_| {}).unwrap();
        let members = format!(r#"{{"crv":"Ed25519","kty":"OKP","x":{}}}"#, jwk(1)["x"]);
        assert_eq!(first.thumbprint, hash(&members));
        assert_eq!(checked(|it| it.claims["iat"] = json!(NOW - 1)).unwrap().id, first.id);
        assert_ne!(checked(|it| it.claims["jti"] = json!("two")).unwrap().id, first.id);
        assert_ne!(checked(|it| (it.key, it.header["jwk"]) = (key(2), jwk(2))).unwrap().id, first.id);
    }

    #[test]
    fn the_header_names_a_public_key_and_nothing_unknown() {
        assert_eq!(flaw(|it| it.header["alg"] = json!("Ed25519")), None);
        for (name, value) in [("typ", "JWT"), ("alg", "HS256"), ("alg", "none"), ("crit", "b64"), ("jwk", "")] {
            assert_eq!(flaw(|it| it.header[name] = json!(value)), Some(Flaw::Malformed), "{name}: {value}");
        }
        assert_eq!(flaw(|it| it.header["jwk"]["d"] = json!("AA")), Some(Flaw::Malformed));
        assert_eq!(flaw(|it| it.claims["jti"] = json!("")), Some(Flaw::Malformed));
    }

    #[test]
    fn a_proof_may_take_eight_kilobytes() {
        assert_eq!(flaw(|it| it.claims["jti"] = json!("a".repeat(5800))), None);
        assert_eq!(flaw(|it| it.claims["jti"] = json!("a".repeat(6144))), Some(Flaw::Malformed));
    }

    #[test]
    fn only_its_own_key_and_algorithm_sign_a_proof() {
        assert_eq!(flaw(|it| it.key = key(2)), Some(Flaw::Signature));
        assert_eq!(flaw(|it| it.header["alg"] = json!("ES256")), Some(Flaw::Signature));
    }

    #[test]
    fn a_proof_is_for_one_request() {
        assert_eq!(flaw(|it| it.claims["htu"] = json!("wss://AUTH.example.com:443/ws?a#b")), None);
        for (name, value) in [("htm", "POST"), ("htu", "http://auth.example.com/ws"), ("htu", "/ws")] {
            assert_eq!(flaw(|it| it.claims[name] = json!(value)), Some(Flaw::Request(format!("GET {URL}"))), "{value}");
        }
    }

    #[test]
    fn a_proof_is_for_one_token() {
        // SHA-256 of "abc", from FIPS 180.
        let with_hash = |it: &mut Draft, token| {
            it.claims["ath"] = json!("ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0");
            it.access_token = Some(token);
        };
        assert_eq!(flaw(|it| with_hash(it, "abc")), None);
        assert_eq!(flaw(|it| with_hash(it, "abd")), Some(Flaw::Token));
        assert_eq!(flaw(|it| it.access_token = Some("abc")), Some(Flaw::Token));
    }

    #[test]
    fn a_proof_is_good_for_five_minutes_either_way() {
        let expiry = |skew: i64| checked(|it| it.claims["iat"] = json!(NOW + skew)).map(|proof| proof.expires_at - NOW);
        assert_eq!([-301, -300, 300, 301].map(expiry), [Err(Flaw::Clock(-301)), Ok(1), Ok(601), Err(Flaw::Clock(301))]);
        assert!(Flaw::Clock(301).to_string().contains("301 seconds ahead of"));
        assert!(Flaw::Clock(-301).to_string().contains("301 seconds behind"));
    }
}
