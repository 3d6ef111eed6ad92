//! Adding a passkey.

use base::{
    InField, Refusal, Result,
    ids::{SessionId, UserId},
    request::RequestInfo,
};
use macros::use_case;
use rules::{names, sign_in::Stage};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::{Tx, audit::Action};
use webauthn_rs::prelude::{Credential, CredentialID, SecurityKeyRegistration};

use super::{
    Passkey,
    challenges::{self, Challenge, Opened, Ticket},
};
use crate::{
    Core,
    access::CanAddCredential,
    mail::{self, SecurityNotification},
    refusals,
    relying_party::Holder,
    second_factor::{self, BackupCodes},
    sessions::{self, Admission},
};

const MAX_PER_USER: u64 = 32;
/// WebAuthn's own limit.
const MAX_ID_BYTES: usize = 1023;

#[derive(Serialize, Deserialize)]
struct Registration {
    state: SecurityKeyRegistration,
    name: Option<String>,
}

/// A passkey that has passed the ceremony and is not stored yet.
pub(crate) struct NewPasskey {
    credential: Credential,
    name: String,
    ticket: Ticket,
}

pub struct AddedPasskey {
    pub id: String,
    /// Issued with the first passkey of an account that has no password, or must have a second factor.
    pub backup_codes: Option<BackupCodes>,
    /// The finished sign-in, if this was the new method that a recovery waited for.
    pub admission: Option<Admission>,
}

fn ceremony(session_id: &SessionId) -> String {
    format!("register/{session_id}")
}

#[use_case]
pub async fn begin_registration(core: &Core, caller: &CanAddCredential<'_>, name: Option<&str>) -> Result<Challenge> {
    let account = &caller.account;
    let holder = Holder { id: &account.id, name: account.sign_in_name(), display_name: account.name() };
    if caller.stage == Stage::NewMethod {
        // The old ones may be about to go, so they take no room and do not keep their devices from making another.
        return challenge_excluding(core, Vec::new(), &caller.id, &caller.client, &holder, name);
    }
    registration_challenge(core, &caller.id, &caller.client, &holder, name).await
}

/// The passkeys that a recovery offers to remove. Outside one there are none.
#[use_case]
pub async fn old_passkeys(core: &Core, caller: &CanAddCredential<'_>) -> Result<Vec<Passkey>> {
    if caller.stage == Stage::NewMethod { super::passkeys_of(core, &caller.account.id).await } else { Ok(Vec::new()) }
}

/// Removes the old passkeys that a recovery names, or with `None`, all. Whoever has a lost one could sign in.
pub(crate) async fn remove_lost_passkeys(
    tx: &mut Tx,
    caller: &CanAddCredential<'_>,
    lost: Option<&[String]>,
) -> Result<()> {
    let (user_id, named) = (&caller.account.id, lost.unwrap_or_default());
    if caller.stage != Stage::NewMethod {
        let refusal = Refusal::malformed(base::messages::only_for_recovery("remove_passkeys"));
        return if named.is_empty() { Ok(()) } else { Err(refusal.into()) };
    }
    let old = store::passkeys::of_user(tx.read(), user_id).await?;
    if named.iter().any(|id| old.iter().all(|passkey| passkey.id != *id)) {
        return Err(Refusal::NoSuchPasskey.into());
    }
    for passkey in old {
        if lost.is_none() || named.contains(&passkey.id) {
            store::passkeys::delete(tx, user_id, &passkey.id).await?;
            tx.audit(&caller.event(Action::RemovePasskey).target(&passkey.id).detail(passkey.name)).await?;
        }
    }
    Ok(())
}

/// In a recovery, it also removes the `lost` passkeys, or with `None`, all the old ones.
#[use_case]
pub async fn finish_registration(
    core: &Core,
    caller: &CanAddCredential<'_>,
    challenge_id: &str,
    credential: &Value,
    lost: Option<&[String]>,
) -> Result<AddedPasskey> {
    let event = caller.event(Action::AddPasskey);
    let passkey = check_registration(core, &caller.id, challenge_id, credential).await;
    let passkey = refusals::auditing(core, &event, passkey).await?;

    let (mut tx, account) = sessions::add_to_account(core, caller).await?;
    remove_lost_passkeys(&mut tx, caller, lost).await?;
    let id = passkey.store(&mut tx, &account.id).await?;
    let mut backup_codes = None;
    let needs_codes = (!account.has_password() || account.guards.is_second_factor_required) && !account.guards.has_totp;
    if needs_codes && store::second_factor::count_backup_codes(tx.read(), &account.id).await? == 0 {
        backup_codes = Some(second_factor::replace_backup_codes(core, &mut tx, &account.id).await?);
    }
    second_factor::end_unguarded_sessions(&mut tx, &account, &caller.id).await?;
    if account.last_sign_in.is_some() {
        mail::notify(core, &mut tx, &account, SecurityNotification::PasskeyAdded, &caller.client).await?;
    }
    let admission = sessions::finish_recovery(core, &mut tx, caller).await?;
    tx.commit(event.target(&id).detail(passkey.name)).await?;
    Ok(AddedPasskey { id, backup_codes, admission })
}

pub(crate) async fn registration_challenge(
    core: &Core,
    session_id: &SessionId,
    client: &RequestInfo,
    holder: &Holder<'_>,
    name: Option<&str>,
) -> Result<Challenge> {
    let exclude = super::credential_ids(core.read(), holder.id).await?;
    // Said now, before the authenticator has made a passkey that would be turned away.
    if exclude.len() as u64 >= MAX_PER_USER {
        return Err(Refusal::TooManyPasskeys.into());
    }
    challenge_excluding(core, exclude, session_id, client, holder, name)
}

fn challenge_excluding(
    core: &Core,
    exclude: Vec<CredentialID>,
    session_id: &SessionId,
    client: &RequestInfo,
    holder: &Holder<'_>,
    name: Option<&str>,
) -> Result<Challenge> {
    let name = names::optional_label(rules::messages::a_name(), name).in_field("name")?.map(str::to_owned);
    let name = name.or_else(|| rules::devices::name(client.user_agent.as_deref()));
    let (options, state) = super::relying_party(core)?.begin_registration(holder, exclude)?;
    challenges::seal_challenge(core, &ceremony(session_id), Registration { state, name }, options)
}

pub(crate) async fn check_registration(
    core: &Core,
    session_id: &SessionId,
    challenge_id: &str,
    credential: &Value,
) -> Result<NewPasskey> {
    let relying_party = super::relying_party(core)?;
    let opened: Opened<Registration> = challenges::open_challenge(core, &ceremony(session_id), challenge_id).await?;
    let credential = relying_party.finish_registration(credential, &opened.state.state)?;
    if credential.cred_id.len() > MAX_ID_BYTES {
        return Err(Refusal::PasskeyNotAccepted("its id is too long".to_owned()).into());
    }
    let name = opened.state.name.clone().unwrap_or_else(|| "Passkey".to_owned());
    Ok(NewPasskey { credential, name, ticket: opened.into_ticket() })
}

impl NewPasskey {
    pub async fn store(&self, tx: &mut Tx, user_id: &UserId) -> Result<String> {
        self.ticket.spend(tx).await?;
        if store::passkeys::count(tx.read(), user_id).await? >= MAX_PER_USER {
            return Err(Refusal::TooManyPasskeys.into());
        }
        let id = store::passkeys::insert(tx, user_id, &self.name, &self.credential.cred_id, &self.credential).await?;
        Ok(id.ok_or(Refusal::PasskeyAlreadyRegistered)?)
    }
}
