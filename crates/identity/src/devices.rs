//! Browsers in which a user has finished a sign-in.
//!
//! A trusted device has its own failure count, so a stranger's wrong guesses
//! cannot lock it out, and it lowers the risk score. It never stands in for a factor.

use base::{Refusal, Result, clock::Timestamp};
use macros::use_case;
use serde::Serialize;
use store::audit::Action;
pub use store::devices::LIFETIME;

use crate::{Core, access::User, sessions};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct TrustedDevice {
    pub id: String,
    /// As in "Firefox on Linux".
    pub device: String,
    pub created_at: Timestamp,
    pub last_used: Timestamp,
    pub current: bool,
}

#[use_case]
pub async fn list(core: &Core, user: &User) -> Result<Vec<TrustedDevice>> {
    let current = store::devices::trusted(core.read(), &user.client, &user.account.id, core.now()).await?;
    let listed = |(id, user_agent, created_at, last_used): (String, Option<String>, _, _)| TrustedDevice {
        device: rules::devices::name_or_unknown(user_agent.as_deref()),
        current: current.as_ref() == Some(&id),
        id,
        created_at,
        last_used,
    };
    Ok(store::devices::of_user(core.read(), &user.account.id, core.now()).await?.into_iter().map(listed).collect())
}

#[use_case]
pub async fn forget(core: &Core, user: &User, id: &str) -> Result<()> {
    let (mut tx, account) = sessions::change_account(core, user).await?;
    if !store::devices::forget(&mut tx, &account.id, id).await? {
        return Err(Refusal::NoSuchDevice.into());
    }
    tx.commit(user.event(Action::ForgetDevice).target(id)).await
}
