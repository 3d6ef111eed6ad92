//! One-time codes for the day that a phone is lost.

use base::{Result, ids::UserId, secrets::Hash};
use rand::seq::IndexedRandom;
use rules::codes::{BACKUP_CODE_ALPHABET, BACKUP_CODE_CHARS};
use store::Tx;

use crate::Core;

const CODES_PER_SET: usize = 8;

/// A new set, as it is shown this once.
pub type BackupCodes = Vec<String>;

pub(crate) async fn replace_backup_codes(core: &Core, tx: &mut Tx, user_id: &UserId) -> Result<BackupCodes> {
    store::second_factor::delete_backup_codes(tx, user_id).await?;
    let mut codes = Vec::new();
    for _ in 0..CODES_PER_SET {
        let mut code: String = (0..BACKUP_CODE_CHARS)
            .filter_map(|_| BACKUP_CODE_ALPHABET.choose(&mut rand::rng()).copied().map(char::from))
            .collect();
        store::second_factor::insert_backup_code(tx, user_id, &backup_code_hash(core, user_id, &code)).await?;
        code.insert(BACKUP_CODE_CHARS / 2, '-');
        codes.push(code);
    }
    Ok(codes)
}

pub(crate) async fn has_backup_code(core: &Core, user_id: &UserId, code: &str) -> Result<bool> {
    store::second_factor::has_backup_code(core.read(), user_id, &backup_code_hash(core, user_id, code)).await
}

/// Of two racing requests, one gets `true`.
pub(crate) async fn spend_backup_code(core: &Core, tx: &mut Tx, user_id: &UserId, code: &str) -> Result<bool> {
    store::second_factor::delete_backup_code(tx, user_id, &backup_code_hash(core, user_id, code)).await
}

fn backup_code_hash(core: &Core, user_id: &UserId, code: &str) -> Hash {
    core.key.hash("backup code", format!("{user_id}/{code}"))
}
