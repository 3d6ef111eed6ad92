//! Passkeys: listing, renaming and removing them. The ceremonies have their own files.

mod authentication;
mod challenges;
mod queries;
mod registration;
mod relying_party;

use rules::names;
use serde::Serialize;

pub use authentication::Assertion;
pub use challenges::Challenge;
pub(crate) use queries::delete_all;
pub use registration::AddedPasskey;
pub(crate) use relying_party::{Holder, RelyingParty};

use crate::{
    Engine, Refusal, Result,
    access::{Confirmed, User},
    audit::Action,
    clock::Timestamp,
    error::InField,
};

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

impl Engine {
    fn relying_party(&self) -> Result<&RelyingParty> {
        Ok(self.relying_party.as_ref().ok_or(Refusal::PasskeysNeedHostName)?)
    }

    pub fn supports_passkeys(&self) -> bool {
        self.relying_party.is_some()
    }

    pub async fn passkeys(&self, user: &User) -> Result<Vec<Passkey>> {
        self.passkeys_of(&user.account.id).await
    }

    async fn passkeys_of(&self, user_id: &str) -> Result<Vec<Passkey>> {
        let rows = queries::of_user(self.read(), user_id).await?;
        rows.into_iter()
            .map(|row| {
                let is_synced = row.credential()?.backup_eligible;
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

    pub async fn rename_passkey(&self, user: &User, id: &str, name: &str) -> Result<()> {
        let name = names::label("A name", name).in_field("name")?;
        let (mut tx, account) = self.add_to_account(user).await?;
        if !queries::rename(&mut tx, &account.id, id, name).await? {
            return Err(Refusal::NoSuchPasskey.into());
        }
        tx.commit_as(Action::RenamePasskey.by(user).target(id).detail(name)).await
    }

    pub async fn remove_passkey(&self, user: &Confirmed<'_>, id: &str) -> Result<()> {
        let (mut tx, account) = self.change_account(user).await?;
        let name = queries::delete(&mut tx, &account.id, id).await?.ok_or(Refusal::NoSuchPasskey)?;
        self.check_way_in_left(&mut tx, &account.id).await?;
        if crate::users::lock(&mut tx, &account.id).await?.guards.must_enrol() {
            return Err(Refusal::LastSecondFactor.into());
        }
        tx.commit_as(Action::RemovePasskey.by(user).target(id).detail(name)).await
    }
}
