//! Credentials as Keycloak, Auth0 and Firebase export them, put into the forms that any other file has.

use base::{
    Refusal,
    passwords::{self, Unusable},
};
use base64::prelude::*;
use csv::StringRecord;
use serde_json::Value;

use super::entry::{Entry, Field};

/// Every key that Auth0's bulk import format allows.
const AUTH0_KEYS: &str = "email email_verified phone_number phone_verified user_id username given_name family_name name \
    nickname picture blocked password_hash custom_password_hash app_metadata user_metadata mfa_factors";

#[derive(Clone, Copy)]
pub(super) enum Vendor {
    Auth0,
    Firebase,
    Keycloak,
    Supabase,
}

impl Vendor {
    /// By the keys of one user.
    pub fn of(keys: &[&str]) -> Option<Self> {
        let has_any = |names: &str| names.split(' ').any(|name| keys.contains(&name));
        Some(match () {
            () if has_any("localId") => Self::Firebase,
            () if has_any("credentials requiredActions createdTimestamp realmRoles") => Self::Keycloak,
            () if has_any("_id custom_password_hash mfa_factors app_metadata user_metadata") => Self::Auth0,
            // Any file could have these, but not with nothing else than Auth0's.
            () if has_any("user_id given_name family_name nickname picture blocked") && fits_auth0(keys) => Self::Auth0,
            () => return None,
        })
    }
}

pub(super) fn fits_auth0(keys: &[&str]) -> bool {
    keys.iter().all(|key| AUTH0_KEYS.split(' ').any(|allowed| allowed == *key))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Also as text or with a point, as other programs write it back.
fn whole_number(value: &Value) -> Result<u64, Unusable> {
    let written = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    written.trim().trim_end_matches(".0").parse().map_err(|_| Unusable::Damaged)
}

fn unpadded(bytes: &[u8]) -> String {
    BASE64_STANDARD_NO_PAD.encode(bytes)
}

/// Whether a user of Keycloak, Auth0 or Firebase has a credential that no import can bring along.
pub(super) fn has_credential_that_stays(user: &Value) -> bool {
    let listed = |name: &str| user[name].as_array().into_iter().flatten();
    let is_known = |kind: &str| ["password", "password-history", "otp", "totp", "hotp"].contains(&kind);
    listed("credentials").any(|credential| !is_known(text(&credential["type"])))
        || listed("mfa_factors").any(|factor| factor.get("totp").is_none())
        || listed("mfaInfo").next().is_some()
}

pub(super) fn complete_keycloak(entry: &mut Entry, user: &Value) -> Result<(), String> {
    entry.unverified_unless_said();
    let actions: Vec<&str> = user["requiredActions"].as_array().into_iter().flatten().map(text).collect();
    if actions.iter().any(|action| !["UPDATE_PASSWORD", "VERIFY_EMAIL"].contains(action)) {
        entry.losses.push("Users whose required actions are left out");
    }
    if user["federatedIdentities"][0].is_object() {
        entry.losses.push("Users who lose a link to a provider");
    }
    for credential in user["credentials"].as_array().into_iter().flatten() {
        // Each is JSON within a string. Before version 8, their fields stood in the credential itself.
        let part = |name| serde_json::from_str(text(&credential[name])).unwrap_or_else(|_| credential.clone());
        let (secret, data): (Value, Value) = (part("secretData"), part("credentialData"));
        let value = text(secret.get("hashedSaltedValue").unwrap_or(&secret["value"]));
        match text(&credential["type"]) {
            // Whoever set it knows it, and nothing here would make the user change it.
            "password" if credential["temporary"] == true || actions.contains(&"UPDATE_PASSWORD") => {
                entry.losses.push("Users whose temporary password is left out, and who need a link to set one")
            }
            "password" => entry.set(
                Field::PasswordHash,
                &keycloak_hash(value, text(&secret["salt"]), &data).map_err(|why| why.to_string())?,
            ),
            "otp" | "totp" | "hotp" if entry.get(Field::TotpSecret).is_none() => {
                let is_base_32 = text(&data["secretEncoding"]).eq_ignore_ascii_case("base32");
                let secret = if is_base_32 {
                    value.to_owned()
                } else {
                    totp_rs::Secret::from(value.as_bytes().to_vec()).to_base32()
                };
                let kind = text(data.get("subType").unwrap_or(&credential["type"]));
                let algorithm = text(&data["algorithm"]).trim_start_matches("Hmac");
                let (digits, period) = (&data["digits"], &data["period"]);
                entry.set(
                    Field::TotpSecret,
                    &format!("otpauth://{kind}/?secret={secret}&algorithm={algorithm}&digits={digits}&period={period}"),
                );
            }
            _ => {}
        }
    }
    Ok(())
}

fn keycloak_hash(value: &str, salt: &str, data: &Value) -> Result<String, Unusable> {
    let rounds = whole_number(&data["hashIterations"]).map_err(|_| Unusable::Unknown)?;
    let (salt, key) = (unpadded(&passwords::decode_base64(salt)?), unpadded(&passwords::decode_base64(value)?));
    let parameter = |name: &str| text(&data["additionalParameters"][name][0]);
    Ok(match text(&data["algorithm"]) {
        "argon2" => {
            let (kind, memory, lanes) = (parameter("type"), parameter("memory"), parameter("parallelism"));
            let version = if parameter("version") == "1.0" { 16 } else { 19 };
            format!("$argon2{kind}$v={version}$m={memory},t={rounds},p={lanes}${salt}${key}")
        }
        "bcrypt" => return Err(Unusable::Unknown),
        algorithm => format!("${algorithm}$i={rounds}${salt}${key}"),
    })
}

pub(super) fn complete_auth0(entry: &mut Entry, user: &Value) -> Result<(), String> {
    entry.unverified_unless_said();
    // Some records have their names only here.
    for identifier in user["identifiers"].as_array().into_iter().flatten() {
        match text(&identifier["type"]) {
            "email" if entry.get(Field::Email).is_none() => {
                entry.set(Field::Email, text(&identifier["value"]));
                entry.set(Field::Verified, &(identifier["verified"] == true).to_string());
            }
            "username" if entry.get(Field::Username).is_none() => {
                entry.set(Field::Username, text(&identifier["value"]))
            }
            _ => {}
        }
    }
    let factors = user["mfa_factors"].as_array().into_iter().flatten();
    factors.take(10).for_each(|factor| entry.set(Field::TotpSecret, text(&factor["totp"]["secret"])));
    if let Some(custom) = user.get("custom_password_hash") {
        entry.set(Field::PasswordHash, &auth0_hash(custom).map_err(|why| why.to_string())?);
    }
    Ok(())
}

fn auth0_hash(custom: &Value) -> Result<String, Unusable> {
    let bytes = |part: &Value| match text(&part["encoding"]) {
        "hex" => hex::decode(text(&part["value"])).map_err(|_| Unusable::Damaged),
        "base64" => passwords::decode_base64(text(&part["value"])),
        _ => Ok(text(&part["value"]).into()),
    };
    let number = |name: &str, default| if custom[name].is_null() { Ok(default) } else { whole_number(&custom[name]) };
    if !["", "utf8", "ascii"].contains(&text(&custom["password"]["encoding"])) {
        return Err(Unusable::Unsupported("of a password in another encoding than UTF-8"));
    }
    match (text(&custom["algorithm"]), custom.get("salt")) {
        ("argon2" | "bcrypt" | "pbkdf2" | "ldap", None) => Ok(text(&custom["hash"]["value"]).to_owned()),
        ("sha256", None) => Ok(hex::encode(bytes(&custom["hash"])?)),
        // LDAP's digests are of the password and then the salt.
        (digest @ ("md5" | "sha1" | "sha256" | "sha512"), salt)
            if salt.is_none_or(|salt| salt["position"] == "suffix") =>
        {
            let both = [bytes(&custom["hash"])?, salt.map(bytes).transpose()?.unwrap_or_default()].concat();
            Ok(format!("{{S{}}}{}", digest.replace("sha1", "sha").to_uppercase(), BASE64_STANDARD.encode(both)))
        }
        ("scrypt", Some(salt)) => {
            let (log_n, r, p) =
                (number("cost", 16_384)?.max(1).ilog2(), number("blockSize", 8)?, number("parallelization", 1)?);
            Ok(format!(
                "$scrypt$ln={log_n},r={r},p={p}${}${}",
                unpadded(&bytes(salt)?),
                unpadded(&bytes(&custom["hash"])?)
            ))
        }
        _ => Err(Unusable::Unsupported("of another algorithm or has a salt before the password")),
    }
}

/// The hash parameters of a Firebase project, which its export does not have.
pub(super) struct Firebase(Option<HashConfig>);

struct HashConfig {
    signer_key: String,
    salt_separator: String,
    rounds: String,
    mem_cost: String,
}

impl Firebase {
    /// What stands for a hash that the exporting account was not allowed to read.
    const REDACTED: &str = "UkVEQUNURUQ=";
    const MIN_COLUMNS: usize = 25;
    const DISABLED_COLUMN: usize = 26;

    /// Takes the console's `hash_config { … }`, or the same as JSON.
    pub fn new(config: Option<&str>) -> Result<Self, Refusal> {
        let Some(config) = rules::names::non_blank(config) else { return Ok(Self(None)) };
        let value = |name: &str| {
            let after = config.split_once(name).map(|(_, after)| after.trim_start_matches([':', ' ', '"', '\'']));
            let value = after.and_then(|after| after.split([',', '\n', '\r', '"', '\'', '}', ' ']).next());
            value.map(str::to_owned).ok_or(Refusal::malformed(base::messages::lacks("firebase_hash_config", name)))
        };
        Ok(Self(Some(HashConfig {
            signer_key: value("base64_signer_key")?,
            salt_separator: value("base64_salt_separator")?,
            rounds: value("rounds")?,
            mem_cost: value("mem_cost")?,
        })))
    }

    pub fn complete(&self, entry: &mut Entry, salt: Option<&str>) -> Result<(), String> {
        entry.unverified_unless_said();
        let Some(key) = entry.get(Field::PasswordHash) else { return Ok(()) };
        if key == Self::REDACTED {
            return Err("The password hash is redacted. Export again with an account that may read hashes.".to_owned());
        }
        let missing = "A Firebase hash needs the project's hash parameters (--firebase-hash-config).";
        let HashConfig { signer_key, salt_separator, rounds, mem_cost } = self.0.as_ref().ok_or(missing)?;
        let salt = salt.unwrap_or_default();
        let hash = format!("$firebase-scrypt$ln={mem_cost},r={rounds}${salt}${salt_separator}${signer_key}${key}");
        entry.set(Field::PasswordHash, &hash);
        Ok(())
    }

    pub fn is_row(cells: &StringRecord) -> bool {
        cells.len() >= Self::MIN_COLUMNS && ["true", "false", ""].contains(&cells[2].to_lowercase().as_str())
    }

    pub fn entry_of_row(&self, cells: &StringRecord) -> Result<Entry, String> {
        let columns = [
            (Field::Email, 1),
            (Field::Verified, 2),
            (Field::PasswordHash, 3),
            (Field::DisplayName, 5),
            (Field::Disabled, Self::DISABLED_COLUMN),
        ];
        let mut entry = Entry::default();
        columns.into_iter().for_each(|(field, column)| entry.set(field, cells.get(column).unwrap_or_default()));
        self.complete(&mut entry, cells.get(4)).map(|()| entry)
    }
}
