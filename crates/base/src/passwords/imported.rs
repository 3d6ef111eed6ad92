//! Other systems' password hashes. Each is of the password as it was typed, and is replaced at its first use.

use std::num::NonZeroU32;

use aws_lc_rs::{cipher, constant_time::verify_slices_are_equal, digest, hmac, pbkdf2};
use base64::prelude::*;
use md5::{Digest, Md5};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use yescrypt::Yescrypt;

use super::{hasher::Memory, schemes};
use crate::{Error, Result, secrets::Hash};

/// Marks an Argon2 hash as another system's, the way that Django writes it.
const ARGON2_MARK: &str = "argon2";
// Anyone who knows a user's name can have their hash computed. These keep that to about a second.
const MAX_MEMORY_KIB: u64 = 256 * 1024;
const MAX_WORK_KIB: u64 = 1024 * 1024;
const MAX_BCRYPT_COST: u32 = 14;
const MOST_PBKDF2_ROUNDS: u64 = 6_000_000;
const MAX_CRYPT_ROUNDS: u64 = 1_000_000;
/// Each round hashes the password again.
const MAX_CRYPT_BYTES: u64 = 100 * MAX_CRYPT_ROUNDS;
const MAX_SALT_BYTES: usize = 256;
const KEY_BYTES: std::ops::RangeInclusive<usize> = 16..=256;

pub(super) enum Imported {
    Argon2(String),
    Bcrypt {
        hash: String,
        input: BcryptInput,
    },
    Pbkdf2 {
        algorithm: pbkdf2::Algorithm,
        rounds: NonZeroU32,
        salt: Vec<u8>,
        key: Vec<u8>,
    },
    /// With `signer`, Firebase's: `key` is the signer key, encrypted under the derived one.
    Scrypt {
        params: scrypt::Params,
        salt: Vec<u8>,
        signer: Option<Vec<u8>>,
        key: Vec<u8>,
    },
    ShaCrypt {
        hash: String,
        rounds: u64,
    },
    /// `$1$`, and Apache's `$apr1$`. Its 1,000 rounds are fixed.
    Md5Crypt(String),
    Yescrypt(String),
    /// One digest of the password and then the salt, as LDAP and htpasswd have it. Without `algorithm`, MD5.
    Digest {
        algorithm: Option<&'static digest::Algorithm>,
        key: Vec<u8>,
        salt: Vec<u8>,
    },
    Sha256(Vec<u8>),
}

pub(super) enum BcryptInput {
    Password,
    /// Django's.
    HexSha256,
    /// Passlib's and Authelia's, keyed by the salt.
    Hmac(String),
}

/// Why a hash cannot be taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    #[error(
        "The password hash is not Argon2, bcrypt, PBKDF2, scrypt, yescrypt, SHA-crypt, MD5-crypt, an LDAP digest or SHA-256 in hex."
    )]
    Unknown,
    #[error("The password hash is {0}, which is not supported. Remove it, and the user can reset their password.")]
    Unsupported(&'static str),
    #[error("The password hash is damaged or cut short.")]
    Damaged,
    #[error("The password hash's cost is too high to verify safely.")]
    TooCostly,
}

/// Checks a hash, and gives the text to store.
pub fn import_hash(hash: &str) -> Result<String, Unusable> {
    // LDAP, Dovecot and Spring put a label such as `{CRYPT}` before a hash that names its own scheme.
    let labelled = label(hash).filter(|(name, rest)| rest.starts_with('$') && !is_plain_label(name));
    let hash = labelled.map_or(hash, |(_, rest)| rest);
    Ok(match Imported::parse(hash)? {
        Imported::Argon2(phc) => format!("{ARGON2_MARK}{phc}"),
        _ => hash.to_owned(),
    })
}

/// A stored hash, as other systems read it.
pub fn export_hash(stored: &str) -> &str {
    stored.strip_prefix(ARGON2_MARK).unwrap_or(stored)
}

impl Imported {
    pub fn parse(text: &str) -> Result<Self, Unusable> {
        let parts: Vec<&str> = text.split('$').collect();
        let after_name = &text[parts[0].len()..];
        match parts[..] {
            ["" | ARGON2_MARK, "argon2id" | "argon2i" | "argon2d", ..] => argon2(after_name),
            ["", "2a" | "2b" | "2y", ..] => bcrypt(text, BcryptInput::Password),
            ["bcrypt", "", ..] => bcrypt(&after_name[1..], BcryptInput::Password),
            ["bcrypt_sha256", "", ..] => bcrypt(&after_name[1..], BcryptInput::HexSha256),
            ["", "bcrypt-sha256", settings, salt, key] if settings.starts_with("v=2,") => {
                bcrypt(&format!("$2b${:02}${salt}{key}", setting(settings, "r")?), BcryptInput::Hmac(salt.to_owned()))
            }
            // Django's salts are text.
            [name, rounds, salt, key] if name.starts_with("pbkdf2_") => pbkdf2(name, number(rounds)?, salt.into(), key),
            ["", name, rounds, salt, key] if name.starts_with("pbkdf2") => {
                pbkdf2(name, number(rounds).or(setting(rounds, "i"))?, decode_base64(salt)?, key)
            }
            ["scrypt", n, salt, r, p, key] => {
                let log_n = Some(number(n)?).filter(|n| n.is_power_of_two()).ok_or(Unusable::Damaged)?.ilog2();
                scrypt([log_n.into(), number(r)?, number(p)?], salt.into(), None, key)
            }
            ["", "scrypt", cost, salt, key] => scrypt(
                [setting(cost, "ln")?, setting(cost, "r")?, setting(cost, "p")?],
                decode_base64(salt)?,
                None,
                key,
            ),
            ["", "firebase-scrypt", cost, salt, separator, signer, key] => {
                let salt = [decode_base64(salt)?, decode_base64(separator)?].concat();
                scrypt([setting(cost, "ln")?, setting(cost, "r")?, 1], salt, Some(decode_base64(signer)?), key)
            }
            ["", kind @ ("5" | "6"), .., key] => {
                let rounds = setting(parts[2], "rounds").unwrap_or(0);
                check_cost(rounds <= MAX_CRYPT_ROUNDS)?;
                let is_whole = key.len() == if kind == "5" { 43 } else { 86 };
                is_whole.then(|| Self::ShaCrypt { hash: text.to_owned(), rounds }).ok_or(Unusable::Damaged)
            }
            ["", "apr1" | "1", salt, key] if salt.len() <= 8 && key.len() == 22 && is_crypt_64(&[salt, key]) => {
                Ok(Self::Md5Crypt(text.to_owned()))
            }
            ["", "y", cost, salt, key] if salt.len() % 4 != 1 && key.len() == 43 && is_crypt_64(&[salt, key]) => {
                check_yescrypt(cost).map(|()| Self::Yescrypt(text.to_owned()))
            }
            ["", "apr1" | "1" | "y", ..] => Err(Unusable::Damaged),
            ["", "P" | "H", ..] => Err(Unusable::Unsupported("phpass")),
            ["", "gy" | "7" | "sha1", ..] => Err(Unusable::Unsupported("a rare kind of crypt")),
            _ if text.starts_with('{') => ldap_digest(text),
            _ => hex::decode(text).ok().filter(|bytes| bytes.len() == 32).map(Self::Sha256).ok_or(Unusable::Unknown),
        }
    }

    pub fn verify(&self, typed: &str, normalised: &str, memory: &mut Memory) -> Result<bool> {
        let are_equal = |computed: &[u8], key: &[u8]| verify_slices_are_equal(computed, key).is_ok();
        Ok(match self {
            // Another Doorward's is of the normalised form.
            Self::Argon2(phc) => {
                schemes::verify(typed, phc, memory)?
                    || (typed != normalised && schemes::verify(normalised, phc, memory)?)
            }
            Self::Bcrypt { hash, input } => {
                let input = zeroize::Zeroizing::new(match input {
                    BcryptInput::Password => typed.to_owned(),
                    BcryptInput::HexSha256 => Hash::of(typed).to_hex(),
                    BcryptInput::Hmac(salt) => BASE64_STANDARD
                        .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, salt.as_bytes()), typed.as_bytes())),
                });
                bcrypt::verify(input.as_bytes(), hash).unwrap_or(false)
            }
            Self::Pbkdf2 { algorithm, rounds, salt, key } => {
                pbkdf2::verify(*algorithm, *rounds, salt, typed.as_bytes(), key).is_ok()
            }
            Self::Scrypt { params, salt, signer, key } => {
                let mut derived = vec![0; if signer.is_some() { 32 } else { key.len() }];
                scrypt::scrypt(typed.as_bytes(), salt, params, &mut derived).map_err(Error::internal)?;
                let Some(mut signer) = signer.clone() else { return Ok(are_equal(&derived, key)) };
                let cipher = cipher::EncryptingKey::ctr(cipher::UnboundCipherKey::new(&cipher::AES_256, &derived)?)?;
                cipher.less_safe_encrypt(&mut signer, cipher::EncryptionContext::Iv128([0; 16].into()))?;
                are_equal(&signer, key)
            }
            Self::ShaCrypt { hash, rounds } => {
                rounds * typed.len() as u64 <= MAX_CRYPT_BYTES
                    && ShaCrypt::default().verify_password(typed.as_bytes(), hash.as_str()).is_ok()
            }
            Self::Md5Crypt(hash) => crypt3_rs::unix::crypt(typed, hash)
                .is_ok_and(|computed| are_equal(computed.as_str().as_bytes(), hash.as_bytes())),
            Self::Yescrypt(hash) => Yescrypt::default().verify_password(typed.as_bytes(), hash.as_str()).is_ok(),
            Self::Digest { algorithm, key, salt } => {
                let input = zeroize::Zeroizing::new([typed.as_bytes(), salt.as_slice()].concat());
                match algorithm {
                    Some(algorithm) => are_equal(digest::digest(algorithm, &input).as_ref(), key),
                    None => are_equal(&Md5::digest(input.as_slice()), key),
                }
            }
            Self::Sha256(key) => are_equal(Hash::of(typed).as_bytes(), key),
        })
    }
}

fn argon2(phc: &str) -> Result<Imported, Unusable> {
    let (argon2, ..) = schemes::parse_argon2(phc).ok_or(Unusable::Damaged)?;
    check_memory(argon2.params().m_cost().into(), argon2.params().t_cost().into())?;
    Ok(Imported::Argon2(phc.to_owned()))
}

fn bcrypt(hash: &str, input: BcryptInput) -> Result<Imported, Unusable> {
    let cost = hash.parse::<bcrypt::HashParts>().map_err(|_| Unusable::Damaged)?.get_cost();
    check_cost(cost <= MAX_BCRYPT_COST)?;
    (cost >= 4).then(|| Imported::Bcrypt { hash: hash.to_owned(), input }).ok_or(Unusable::Damaged)
}

fn pbkdf2(name: &str, rounds: u64, salt: Vec<u8>, key: &str) -> Result<Imported, Unusable> {
    let (algorithm, block_bytes) = match name.trim_start_matches("pbkdf2").trim_start_matches(['-', '_']) {
        "" | "sha1" => (pbkdf2::PBKDF2_HMAC_SHA1, 20),
        "sha256" => (pbkdf2::PBKDF2_HMAC_SHA256, 32),
        "sha384" => (pbkdf2::PBKDF2_HMAC_SHA384, 48),
        "sha512" => (pbkdf2::PBKDF2_HMAC_SHA512, 64),
        _ => return Err(Unusable::Unsupported("PBKDF2 with another digest than SHA-1, SHA-256, SHA-384 or SHA-512")),
    };
    let key = derived_key(key)?;
    // Each block of the key takes all the rounds.
    check_cost(rounds.saturating_mul(key.len().div_ceil(block_bytes) as u64) <= MOST_PBKDF2_ROUNDS)?;
    let rounds = u32::try_from(rounds).ok().and_then(NonZeroU32::new).ok_or(Unusable::Damaged)?;
    Ok(Imported::Pbkdf2 { algorithm, rounds, salt, key })
}

fn scrypt([log_n, r, p]: [u64; 3], salt: Vec<u8>, signer: Option<Vec<u8>>, key: &str) -> Result<Imported, Unusable> {
    check_cost(log_n < 32 && r <= 64 && p <= 64)?;
    check_memory((r << log_n) / 8, p)?;
    let params = scrypt::Params::new(log_n as u8, r as u32, p as u32).map_err(|_| Unusable::Damaged)?;
    Ok(Imported::Scrypt { params, salt, signer, key: derived_key(key)? })
}

fn check_yescrypt(cost: &str) -> Result<(), Unusable> {
    let params: yescrypt::Params = cost.parse().map_err(|_| Unusable::Damaged)?;
    let (n, r, p) = (params.n(), params.r(), params.p());
    // The library does not tell the time factor, so only what has none is taken. No `crypt` sets one.
    if yescrypt::Params::new(yescrypt::Mode::Rw, n, r, p).ok() != Some(params) {
        return Err(Unusable::Unsupported("yescrypt with unusual parameters"));
    }
    check_cost(n < 1 << 32 && r <= 64 && p <= 64)?;
    check_memory(n * u64::from(r) / 8, p.into())
}

/// Base 64 of the digest, and in a salted one such as `{SSHA}`, of the salt after it.
fn ldap_digest(text: &str) -> Result<Imported, Unusable> {
    let (name, encoded) = label(text).ok_or(Unusable::Unknown)?;
    let name = name.to_ascii_uppercase();
    let is_salted = name.starts_with("SSHA") || name == "SMD5";
    let algorithm = match &name[usize::from(is_salted)..] {
        "MD5" => None,
        "SHA" => Some(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        "SHA256" => Some(&digest::SHA256),
        "SHA384" => Some(&digest::SHA384),
        "SHA512" => Some(&digest::SHA512),
        _ => return Err(Unusable::Unknown),
    };
    let bytes = decode_base64(encoded)?;
    match bytes.split_at_checked(algorithm.map_or(Md5::output_size(), |algorithm| algorithm.output_len())) {
        Some((key, salt)) if salt.len() <= if is_salted { MAX_SALT_BYTES } else { 0 } => {
            Ok(Imported::Digest { algorithm, key: key.to_vec(), salt: salt.to_vec() })
        }
        _ => Err(Unusable::Damaged),
    }
}

/// The name and the rest of `{NAME}rest`.
fn label(text: &str) -> Option<(&str, &str)> {
    text.strip_prefix('{')?.split_once('}')
}

/// What follows such a label is the password itself, whatever it looks like.
fn is_plain_label(name: &str) -> bool {
    ["plain", "clear", "cleartext", "noop"].iter().any(|plain| name.eq_ignore_ascii_case(plain))
}

fn is_crypt_64(parts: &[&str]) -> bool {
    parts.iter().flat_map(|part| part.bytes()).all(|byte| byte.is_ascii_alphanumeric() || b"./".contains(&byte))
}

fn check_memory(kib: u64, passes: u64) -> Result<(), Unusable> {
    check_cost(kib <= MAX_MEMORY_KIB && kib.saturating_mul(passes) <= MAX_WORK_KIB)
}

fn check_cost(is_bearable: bool) -> Result<(), Unusable> {
    if is_bearable { Ok(()) } else { Err(Unusable::TooCostly) }
}

fn number(text: &str) -> Result<u64, Unusable> {
    text.parse().map_err(|_| Unusable::Damaged)
}

/// One value of a list such as `ln=14,r=8`.
fn setting(list: &str, name: &str) -> Result<u64, Unusable> {
    number(list.split(',').find_map(|item| item.strip_prefix(name)?.strip_prefix('=')).unwrap_or_default())
}

/// Standard, URL-safe or passlib's, with or without padding.
pub fn decode_base64(text: &str) -> Result<Vec<u8>, Unusable> {
    let standard = text.trim_end_matches('=').replace(['.', '-'], "+").replace('_', "/");
    BASE64_STANDARD_NO_PAD.decode(standard).map_err(|_| Unusable::Damaged)
}

/// A short one would match wrong passwords.
fn derived_key(text: &str) -> Result<Vec<u8>, Unusable> {
    Some(decode_base64(text)?).filter(|key| KEY_BYTES.contains(&key.len())).ok_or(Unusable::Damaged)
}
