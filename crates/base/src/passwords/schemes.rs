//! The formats in which a password is stored.

use argon2::{
    ARGON2ID_IDENT, Algorithm, Argon2, Params, PasswordHash, Version,
    password_hash::phc::{Output, Salt},
};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use zeroize::Zeroizing;

use super::{hasher::Memory, imported::Imported};
use crate::{Error, Result};

const MEMORY_KIB: u32 = 19 * 1024;
const PASSES: u32 = 2;
const LANES: u32 = 1;

/// Argon2id with a new salt, as a PHC string.
pub(super) fn hash(password: &str, memory: &mut Memory) -> Result<String> {
    let params = Params::new(MEMORY_KIB, PASSES, LANES, None).map_err(Error::internal)?;
    let salt: [u8; 16] = rand::random();
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params.clone());
    let output = compute(&argon2, password, &salt, memory)?;
    let hash = PasswordHash {
        algorithm: ARGON2ID_IDENT,
        version: Some(Version::V0x13.into()),
        params: (&params).try_into().map_err(Error::internal)?,
        salt: Some(Salt::new(&salt).map_err(Error::internal)?),
        hash: Some(Output::new(&output).map_err(Error::internal)?),
    };
    Ok(hash.to_string())
}

pub struct Verification {
    pub is_right: bool,
    /// Argon2id of a right password that is stored in another scheme.
    pub better_hash: Option<String>,
}

/// Runs Argon2 once whatever is stored, and also when nothing is, so the time taken tells nothing.
pub(super) fn check(typed: &str, stored: Option<&str>, memory: &mut Memory) -> Result<Verification> {
    let password = Zeroizing::new(rules::passwords::normalise(typed).map_err(Error::internal)?);
    if let Some(stored) = stored.filter(|stored| stored.starts_with("$argon2")) {
        return Ok(Verification { is_right: verify(&password, stored, memory)?, better_hash: None });
    }
    let imported =
        stored.map(Imported::parse).transpose().map_err(|_| Error::internal("a stored password hash is unreadable"))?;
    let is_right = imported.map_or(Ok(false), |imported| imported.verify(typed, &password, memory))?;
    Ok(Verification { is_right, better_hash: Some(hash(&password, memory)?).filter(|_| is_right) })
}

pub(super) fn verify(password: &str, stored: &str, memory: &mut Memory) -> Result<bool> {
    let (argon2, salt, expected) =
        parse_argon2(stored).ok_or_else(|| Error::internal("a stored password hash is unreadable"))?;
    let output = compute(&argon2, password, salt.as_ref(), memory)?;
    Ok(verify_slices_are_equal(&output, expected.as_bytes()).is_ok())
}

pub(super) fn parse_argon2(stored: &str) -> Option<(Argon2<'static>, Salt, Output)> {
    let hash = PasswordHash::new(stored).ok()?;
    let algorithm = hash.algorithm.as_str().parse().ok()?;
    let version = hash.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?;
    let params = Params::try_from(&hash).ok()?;
    Some((Argon2::new(algorithm, version, params), hash.salt?, hash.hash?))
}

fn compute(argon2: &Argon2<'_>, password: &str, salt: &[u8], memory: &mut Memory) -> Result<Vec<u8>> {
    let mut output = vec![0; argon2.params().output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    let blocks = memory.blocks(argon2.params().block_count());
    argon2.hash_password_into_with_memory(password.as_bytes(), salt, &mut output, blocks).map_err(Error::internal)?;
    Ok(output)
}

#[cfg(test)]
mod tests {
    use argon2::PasswordVerifier;

    use super::*;

    #[test]
    fn hashes_have_the_stated_cost_and_verify_with_reused_memory() {
        let mut memory = Memory::default();
        let first = hash("one password", &mut memory).unwrap();
        let second = hash("another", &mut memory).unwrap();

        assert!(first.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"), "{first}");
        assert!(verify("one password", &first, &mut memory).unwrap());
        assert!(!verify("one password", &second, &mut memory).unwrap());
        Argon2::default().verify_password(b"another", &PasswordHash::new(&second).unwrap()).unwrap();
    }
}
