//! The first run: making the first owner.
//!
//! The wizard lives in a draft of its session. The user comes to exist with
//! their first way to sign in, so an abandoned wizard leaves nothing behind.

use std::time::Duration;

use base::{
    InField, Refusal, Result,
    clock::{Timestamp, hours},
    ids::{SessionId, UserId},
    request::RequestInfo,
    secrets::{Hash, Secret},
    totp::{TotpEnrolment, TotpSecret},
};
use macros::use_case;
use rules::{
    names::{self, Email, Username},
    rate_limits::Limit,
    roles::Role,
    sign_in::Stage,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::{
    Actor, Housekeeping, Lock, Tx,
    audit::Action,
    orgs::DEFAULT_ORG,
    users::{EmailStatus, PasswordSource, UserRecord},
};

use crate::{
    Core,
    drafts::{self, Draft},
    limits::Bucket,
    passkeys, passwords,
    relying_party::Holder,
    second_factor::{self, BackupCodes},
    sessions::{self, Admission},
    throttle,
};

const LIFETIME: Duration = hours(1);

#[derive(Serialize, Deserialize)]
struct SetupDraft {
    user_id: UserId,
    username: String,
    email: Option<String>,
    totp: TotpSecret,
    challenge_id: Option<String>,
    /// Empty until the user exists. Each later step shows this same set.
    backup_codes: BackupCodes,
    expires_at: i64,
}

impl Draft for SetupDraft {
    const PURPOSE: &'static str = "setup";
}

/// Proof that a browser is the one that is running the wizard.
pub struct Wizard {
    session_id: SessionId,
    client: RequestInfo,
    draft: SetupDraft,
    pub has_passkey: bool,
    pub has_password: bool,
}

impl Wizard {
    pub fn session_id(&self) -> &SessionId {
        &self.session_id
    }

    pub fn user_id(&self) -> &UserId {
        &self.draft.user_id
    }

    pub fn username(&self) -> &str {
        &self.draft.username
    }

    pub fn backup_codes(&self) -> &[String] {
        &self.draft.backup_codes
    }
}

/// The outcome of adding a sign-in method in the wizard.
pub struct SetupStep {
    pub backup_codes: BackupCodes,
    /// The sign-in, if this step made the user.
    pub admission: Option<Admission>,
}

/// Until there is an owner, whoever else has an account.
#[use_case]
pub async fn is_needed(core: &Core) -> Result<bool> {
    Ok(!store::users::has_owner(core.read()).await?)
}

/// Whether neither the wizard nor the operator has added anyone.
#[use_case]
pub async fn is_untouched(core: &Core) -> Result<bool> {
    Ok(store::instance::claimed_at(core.read()).await?.is_none())
}

/// Whether a refusal may come only from this server having started before its backup was restored.
/// If so, the caller is told [`Refusal::NotSetUp`] instead, since clients erase what they are told is dead.
#[use_case]
pub async fn may_await_restore(core: &Core, refusal: &Refusal) -> Result<bool> {
    use Refusal::*;
    match refusal {
        // Nobody is at hand to pair a machine again.
        AgentRevoked | AnotherInstance | UnknownDeviceCode | PhraseCollectsNothing | UnknownRegistrationCode => {
            is_needed(core).await
        }
        // People can sign in without an owner, and once they do, they must also learn that they are signed out.
        BadToken | SessionEnded | UnknownRefreshToken | KeyRevoked | UnknownClient => {
            Ok(is_needed(core).await? && !store::instance::has_been_used(core.read()).await?)
        }
        _ => Ok(false),
    }
}

/// Unless the operator chose one, it follows from the instance key, and so is the same on every replica.
pub fn setup_token(core: &Core) -> Secret {
    core.settings.setup_token.clone().unwrap_or_else(|| core.key.derive("setup token", ""))
}

#[use_case]
pub async fn begin(
    core: &Core,
    client: &RequestInfo,
    token: &str,
    username: &str,
    email: Option<&str>,
) -> Result<Wizard> {
    if !is_needed(core).await? {
        return Err(Refusal::SetupClosed.into());
    }
    let event = Action::SetUp.from(client);
    let buckets = [Bucket::of_address(Limit::AddressSignIns, client.address)];
    let mut tx = throttle::begin(core, &buckets, &event).await?;
    // Compared as hashes, so the time taken says nothing about the token.
    if Hash::of(token.trim()) != setup_token(core).hash() {
        return Err(throttle::count_and_refuse(core, tx, &buckets, &event, Refusal::WrongSetupToken).await);
    }
    let username = Username::parse(username).in_field("username")?;
    let email = names::non_blank(email).map(Email::parse).transpose().in_field("email")?;
    // An import may have come first. Said now, while the names can still be changed.
    let email_key = email.as_ref().map_or("", Email::as_str);
    for (key, taken) in [(username.key().as_str(), Refusal::UsernameTaken), (email_key, Refusal::EmailTaken)] {
        if store::users::by_name(tx.read(), key).await?.is_some_and(|holder| !holder.awaits_verification) {
            return Err(taken.into());
        }
    }

    let expires_at = tx.now + LIFETIME;
    let session_id = store::sessions::insert_for_setup(&mut tx, client, expires_at).await?;
    let draft = SetupDraft {
        user_id: UserId::generate(),
        username: username.as_str().to_owned(),
        email: email.map(|email| email.as_str().to_owned()),
        totp: TotpSecret::random(),
        challenge_id: None,
        backup_codes: Vec::new(),
        expires_at: expires_at.millis(),
    };
    save_setup(core, &mut tx, &session_id, &draft).await?;
    tx.commit(Housekeeping::Draft).await?;
    Ok(Wizard { session_id, client: client.clone(), draft, has_passkey: false, has_password: false })
}

/// The wizard of the session that a cookie names.
#[use_case]
pub async fn wizard(core: &Core, client: &RequestInfo, session_id: Option<SessionId>) -> Result<Wizard> {
    let session_id = &session_id.unwrap_or_default();
    let draft: Option<SetupDraft> = drafts::find(core, core.read(), session_id).await?;
    let user_id = &draft.as_ref().map(|draft| draft.user_id.clone()).unwrap_or_default();
    let account = store::users::by_id(core.read(), user_id).await?;
    if account.is_none() && !is_needed(core).await? {
        return Err(Refusal::SetupClosed.into());
    }
    let draft = draft.ok_or(Refusal::SetupNotBegun)?;
    if account.is_some() {
        sessions::find(core, client, session_id).await?.can_add_credential()?;
    }
    Ok(Wizard {
        session_id: session_id.to_owned(),
        client: client.clone(),
        has_passkey: account.as_ref().is_some_and(|account| account.guards.has_passkey),
        has_password: account.is_some_and(|account| account.has_password()),
        draft,
    })
}

pub fn totp(core: &Core, wizard: &Wizard) -> Result<TotpEnrolment> {
    wizard.draft.totp.enrolment(&core.settings.instance_name, wizard.username())
}

/// The options for the passkey prompt. They replace any that were given before.
#[use_case]
pub async fn challenge(core: &Core, wizard: &Wizard) -> Result<Value> {
    let holder = Holder { id: wizard.user_id(), name: wizard.username(), display_name: wizard.username() };
    let challenge = passkeys::registration_challenge(core, &wizard.session_id, &wizard.client, &holder, None).await?;
    let (mut tx, mut draft) = change_setup(core, wizard).await?;
    draft.challenge_id = Some(challenge.challenge_id);
    save_setup(core, &mut tx, &wizard.session_id, &draft).await?;
    tx.commit(Housekeeping::Draft).await?;
    Ok(challenge.options)
}

#[use_case]
pub async fn add_passkey(core: &Core, wizard: &Wizard, credential: &Value) -> Result<SetupStep> {
    let challenge_id = wizard.draft.challenge_id.as_deref().unwrap_or_default();
    let passkey = passkeys::check_registration(core, &wizard.session_id, challenge_id, credential).await?;

    let (mut tx, draft) = change_setup(core, wizard).await?;
    let step = ensure_owner(core, &mut tx, wizard, draft).await?;
    let id = passkey.store(&mut tx, wizard.user_id()).await?;
    tx.commit(Action::AddPasskey.from(&wizard.client).actor(wizard.user_id()).target(&id)).await?;
    Ok(step)
}

/// Sets a password together with TOTP: the first owner never has one without the other.
#[use_case]
pub async fn add_password(core: &Core, wizard: &Wizard, password: &str, code: &str) -> Result<SetupStep> {
    if wizard.has_password {
        return Err(Refusal::PasswordAlreadySet.into());
    }
    let hash = passwords::hash_new(core, "password", password, Role::Owner).await?;
    let digits = rules::codes::totp(code).in_field("code")?;

    let (mut tx, draft) = change_setup(core, wizard).await?;
    let step = ensure_owner(core, &mut tx, wizard, draft).await?;
    second_factor::store_totp(core, &mut tx, wizard.user_id(), &wizard.draft.totp, &digits).await?;
    store::users::set_password(&mut tx, wizard.user_id(), Some(&hash), PasswordSource::User).await?;
    let event = |action: Action| action.from(&wizard.client).actor(wizard.user_id());
    tx.audit(&event(Action::SetPassword)).await?;
    tx.commit(event(Action::EnableTotp)).await?;
    Ok(step)
}

/// Closes the set-up routes to this browser too.
#[use_case]
pub async fn finish(core: &Core, wizard: &Wizard) -> Result<()> {
    let mut tx = core.begin(&Actor::Anonymous).await?;
    drafts::discard::<SetupDraft>(&mut tx, &wizard.session_id).await?;
    tx.commit(Housekeeping::Draft).await
}

/// Begins a transaction that no other wizard can race, and gives the draft as it is now.
async fn change_setup(core: &Core, wizard: &Wizard) -> Result<(Tx, SetupDraft)> {
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::Setup).await?;
    if let Some(email) = &wizard.draft.email {
        tx.lock(Lock::Email(email)).await?;
    }
    tx.lock(Lock::User(wizard.user_id())).await?;
    let draft = drafts::find(core, tx.read(), &wizard.session_id).await?.ok_or(Refusal::SetupNotBegun)?;
    Ok((tx, draft))
}

async fn ensure_owner(core: &Core, tx: &mut Tx, wizard: &Wizard, mut draft: SetupDraft) -> Result<SetupStep> {
    if !draft.backup_codes.is_empty() {
        return Ok(SetupStep { backup_codes: draft.backup_codes, admission: None });
    }
    if store::users::has_owner(tx.read()).await? {
        return Err(Refusal::SetupClosed.into());
    }
    store::instance::claim(tx).await?;
    let (session_id, user_id) = (&wizard.session_id, wizard.user_id());
    let username = Username::parse(&draft.username).in_field("username")?;
    let email = draft.email.as_deref().map(Email::parse).transpose().in_field("email")?;
    let owner = UserRecord {
        email: email.as_ref().map(|email| (email, EmailStatus::Verified)),
        username: Some(&username),
        is_owner: true,
        ..UserRecord::new(user_id, None)
    };
    store::users::create(tx, &owner).await?;
    store::memberships::join(tx, user_id, DEFAULT_ORG, Role::Admin).await?;
    draft.backup_codes = second_factor::replace_backup_codes(core, tx, user_id).await?;
    save_setup(core, tx, session_id, &draft).await?;
    store::sessions::advance(tx, session_id, user_id, None, Stage::Complete).await?;
    tx.audit(&Action::SetUp.from(&wizard.client).actor(user_id)).await?;
    let admission =
        sessions::admission_at(core, tx, &wizard.client, session_id.clone(), user_id, Stage::Complete).await?;
    Ok(SetupStep { backup_codes: draft.backup_codes, admission: Some(admission) })
}

async fn save_setup(core: &Core, tx: &mut Tx, session_id: &SessionId, draft: &SetupDraft) -> Result<()> {
    drafts::save(core, tx, session_id, draft, Timestamp::from_millis(draft.expires_at)).await
}
