//! Passkeys: listing, renaming and removing them. The ceremonies have their own files.

mod authentication;
mod challenges;
mod registration;

use base::{InField, Refusal, Result, clock::Timestamp, ids::UserId};
use macros::use_case;
use rules::names;
use serde::Serialize;
use store::{Reader, audit::Action};
use webauthn_rs::prelude::{Credential, CredentialID};

use crate::{
    Core,
    access::{RecentlyAuthenticated, User},
    relying_party::RelyingParty,
    sessions,
};
pub(crate) use authentication::check_assertion;
pub use authentication::{Assertion, begin_authentication};
pub use challenges::Challenge;
pub use registration::{AddedPasskey, begin_registration, finish_registration, old_passkeys};
pub(crate) use registration::{check_registration, registration_challenge, remove_lost_passkeys};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Passkey {
    pub id: String,
    pub name: String,
    pub device_type: DeviceType,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DeviceType {
    /// It stays on one device or security key.
    SingleDevice,
    /// A passkey manager can sync it.
    MultiDevice,
}

fn relying_party(core: &Core) -> Result<&RelyingParty> {
    Ok(core.relying_party.as_ref().ok_or(Refusal::PasskeysNeedHostName)?)
}

pub fn are_supported(core: &Core) -> bool {
    core.relying_party.is_some()
}

#[use_case]
pub async fn list(core: &Core, user: &User) -> Result<Vec<Passkey>> {
    passkeys_of(core, &user.account.id).await
}

async fn passkeys_of(core: &Core, user_id: &UserId) -> Result<Vec<Passkey>> {
    let rows = store::passkeys::of_user(core.read(), user_id).await?;
    rows.into_iter()
        .map(|row| {
            let is_synced = row.credential::<Credential>()?.backup_eligible;
            Ok(Passkey {
                device_type: if is_synced { DeviceType::MultiDevice } else { DeviceType::SingleDevice },
                id: row.id,
                name: row.name,
                created_at: row.created_at,
                last_used_at: row.last_used_at,
            })
        })
        .collect()
}

#[use_case]
pub async fn rename(core: &Core, user: &User, id: &str, name: &str) -> Result<()> {
    let name = names::label(rules::messages::a_name(), name).in_field("name")?;
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    if !store::passkeys::rename(&mut tx, &account.id, id, name).await? {
        return Err(Refusal::NoSuchPasskey.into());
    }
    tx.commit(user.event(Action::RenamePasskey).target(id).detail(name)).await
}

#[use_case]
pub async fn remove(core: &Core, user: &RecentlyAuthenticated<'_>, id: &str) -> Result<()> {
    let (mut tx, account) = sessions::change_account(core, user).await?;
    let name = store::passkeys::delete(&mut tx, &account.id, id).await?.ok_or(Refusal::NoSuchPasskey)?;
    sessions::check_credential_left(core, &mut tx, &account.id).await?;
    if store::users::lock(&mut tx, &account.id).await?.guards.must_enrol() {
        return Err(Refusal::LastSecondFactor.into());
    }
    tx.commit(user.event(Action::RemovePasskey).target(id).detail(name)).await
}

async fn credential_ids(db: Reader<'_>, user_id: &UserId) -> Result<Vec<CredentialID>> {
    store::passkeys::of_user(db, user_id).await?.iter().map(|row| Ok(row.credential::<Credential>()?.cred_id)).collect()
}
