//! The first run: making the first owner.
//!
//! The wizard lives in a draft of its session. The user comes to exist with
//! their first way to sign in, so an abandoned wizard leaves nothing behind.

use std::time::Duration;

use rules::{
    names::{self, Email, Username},
    roles::Role,
    sign_in::Stage,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    Engine, Refusal, Result,
    access::Client,
    audit::Action,
    clock::{Timestamp, hours},
    db::{Reader, Writer, sql},
    drafts::{self, Draft},
    error::InField,
    instance,
    limits::{Bucket, Limit},
    new_id, orgs,
    passkeys::Holder,
    second_factor::{BackupCodes, TotpEnrolment, totp::TotpSecret},
    secrets::{Hash, Secret},
    sessions,
    sign_in::Admission,
    sites::DEFAULT_ORG,
    users::{self, EmailStanding, UserRecord, queries::PasswordSource},
};

const LIFETIME: Duration = hours(1);

#[derive(Serialize, Deserialize)]
struct SetupDraft {
    user_id: String,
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
    session_id: String,
    client: Client,
    draft: SetupDraft,
    pub has_passkey: bool,
    pub has_password: bool,
}

impl Wizard {
    pub fn session_id(&self) -> &str {
        &self.session_id
    }

    pub fn user_id(&self) -> &str {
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

impl Engine {
    /// Until there is an owner, whoever else has an account.
    pub async fn needs_setup(&self) -> Result<bool> {
        Ok(!has_owner(self.read()).await?)
    }

    /// Whether neither the wizard nor the operator has added anyone.
    pub async fn is_untouched(&self) -> Result<bool> {
        Ok(!instance::is_claimed(self.read()).await?)
    }

    /// Whether a refusal may come only from this server having started before its backup was restored.
    /// If so, the caller is told [`Refusal::NotSetUp`] instead, since clients erase what they are told is dead.
    pub async fn may_await_restore(&self, refusal: &Refusal) -> Result<bool> {
        use Refusal::*;
        match refusal {
            // Nobody is at hand to pair a machine again.
            AgentRevoked | AnotherInstance | UnknownDeviceCode | PhraseCollectsNothing | UnknownRegistrationCode => {
                self.needs_setup().await
            }
            // People can sign in without an owner, and once they do, they must also learn that they are signed out.
            BadToken | SessionEnded | UnknownRefreshToken | KeyRevoked | UnknownClient => {
                let signs_of_use = sql("SELECT COUNT(*) FROM instance
                    WHERE last_revocation > 0 OR EXISTS (SELECT 1 FROM users WHERE signed_in_at IS NOT NULL)");
                Ok(self.needs_setup().await? && signs_of_use.count(self.read()).await? == 0)
            }
            _ => Ok(false),
        }
    }

    /// Unless the operator chose one, it follows from the instance key, and so is the same on every replica.
    pub fn setup_token(&self) -> Secret {
        self.settings.setup_token.clone().unwrap_or_else(|| self.key.derive("setup token", ""))
    }

    pub async fn begin_setup(
        &self,
        client: &Client,
        token: &str,
        username: &str,
        email: Option<&str>,
    ) -> Result<Wizard> {
        if !self.needs_setup().await? {
            return Err(Refusal::SetupClosed.into());
        }
        let entry = Action::SetUp.from(client);
        let buckets = [Bucket::of_address(Limit::AddressSignIns, client.address)];
        let mut tx = self.write_within(&buckets, &entry).await?;
        // Compared as hashes, so the time taken says nothing about the token.
        if Hash::of(token.trim()) != self.setup_token().hash() {
            return Err(self.count_and_refuse(tx, &buckets, &entry, Refusal::WrongSetupToken).await);
        }
        let username = Username::parse(username).in_field("username")?;
        let email = names::non_blank(email).map(Email::parse).transpose().in_field("email")?;
        // An import may have come first. Said now, while the names can still be changed.
        let email_key = email.as_ref().map_or("", Email::as_str);
        for (key, taken) in [(username.key().as_str(), Refusal::UsernameTaken), (email_key, Refusal::EmailTaken)] {
            if users::queries::by_name(tx.read(), key).await?.is_some_and(|holder| !holder.awaits_verification) {
                return Err(taken.into());
            }
        }

        let expires_at = tx.now + LIFETIME;
        let session_id = sessions::queries::insert_for_setup(&mut tx, client, expires_at).await?;
        let draft = SetupDraft {
            user_id: new_id(),
            username: username.as_str().to_owned(),
            email: email.map(|email| email.as_str().to_owned()),
            totp: TotpSecret::random(),
            challenge_id: None,
            backup_codes: Vec::new(),
            expires_at: expires_at.millis(),
        };
        self.save_setup(&mut tx, &session_id, &draft).await?;
        tx.commit().await?;
        Ok(Wizard { session_id, client: client.clone(), draft, has_passkey: false, has_password: false })
    }

    /// The wizard of the session that a cookie names.
    pub async fn wizard(&self, client: &Client, session_id: Option<&str>) -> Result<Wizard> {
        let session_id = session_id.unwrap_or_default();
        let draft: Option<SetupDraft> = self.draft(self.read(), session_id).await?;
        let user_id = draft.as_ref().map_or("", |draft| &draft.user_id);
        let account = users::queries::by_id(self.read(), user_id).await?;
        if account.is_none() && !self.needs_setup().await? {
            return Err(Refusal::SetupClosed.into());
        }
        let draft = draft.ok_or(Refusal::SetupNotBegun)?;
        if account.is_some() {
            self.session(client, session_id).await?.enroller()?;
        }
        Ok(Wizard {
            session_id: session_id.to_owned(),
            client: client.clone(),
            has_passkey: account.as_ref().is_some_and(|account| account.guards.has_passkey),
            has_password: account.is_some_and(|account| account.has_password()),
            draft,
        })
    }

    pub fn setup_totp(&self, wizard: &Wizard) -> Result<TotpEnrolment> {
        wizard.draft.totp.enrolment(&self.settings.instance_name, wizard.username())
    }

    /// The options for the passkey prompt. They replace any that were given before.
    pub async fn setup_challenge(&self, wizard: &Wizard) -> Result<Value> {
        let holder = Holder { id: wizard.user_id(), name: wizard.username(), display_name: wizard.username() };
        let challenge = self.registration_challenge(&wizard.session_id, &wizard.client, &holder, None).await?;
        let (mut tx, mut draft) = self.change_setup(wizard).await?;
        draft.challenge_id = Some(challenge.challenge_id);
        self.save_setup(&mut tx, &wizard.session_id, &draft).await?;
        tx.commit().await?;
        Ok(challenge.options)
    }

    pub async fn set_up_passkey(&self, wizard: &Wizard, credential: &Value) -> Result<SetupStep> {
        let challenge_id = wizard.draft.challenge_id.as_deref().unwrap_or_default();
        let passkey = self.check_registration(&wizard.session_id, challenge_id, credential).await?;

        let (mut tx, draft) = self.change_setup(wizard).await?;
        let step = self.ensure_owner(&mut tx, wizard, draft).await?;
        let id = passkey.store(&mut tx, wizard.user_id()).await?;
        tx.commit_as(Action::AddPasskey.from(&wizard.client).actor(wizard.user_id()).target(&id)).await?;
        Ok(step)
    }

    /// Sets a password together with TOTP: the first owner never has one without the other.
    pub async fn set_up_password(&self, wizard: &Wizard, password: &str, code: &str) -> Result<SetupStep> {
        if wizard.has_password {
            return Err(Refusal::PasswordAlreadySet.into());
        }
        let hash = self.hash_new_password("password", password, Role::Owner).await?;
        let digits = rules::codes::totp(code).in_field("code")?;

        let (mut tx, draft) = self.change_setup(wizard).await?;
        let step = self.ensure_owner(&mut tx, wizard, draft).await?;
        self.store_totp(&mut tx, wizard.user_id(), &wizard.draft.totp, &digits).await?;
        users::queries::set_password(&mut tx, wizard.user_id(), Some(&hash), PasswordSource::User).await?;
        let entry = |action: Action| action.from(&wizard.client).actor(wizard.user_id());
        tx.audit(&entry(Action::SetPassword)).await?;
        tx.commit_as(entry(Action::EnableTotp)).await?;
        Ok(step)
    }

    /// Closes the set-up routes to this browser too.
    pub async fn finish_setup(&self, wizard: &Wizard) -> Result<()> {
        let mut tx = self.write().await?;
        drafts::discard::<SetupDraft>(&mut tx, &wizard.session_id).await?;
        tx.commit().await
    }

    /// Begins a transaction that no other wizard can race, and gives the draft as it is now.
    async fn change_setup(&self, wizard: &Wizard) -> Result<(Writer, SetupDraft)> {
        let mut tx = self.write().await?;
        tx.lock("setup").await?;
        tx.lock(wizard.user_id()).await?;
        let draft = self.draft(tx.read(), &wizard.session_id).await?.ok_or(Refusal::SetupNotBegun)?;
        Ok((tx, draft))
    }

    async fn ensure_owner(&self, tx: &mut Writer, wizard: &Wizard, mut draft: SetupDraft) -> Result<SetupStep> {
        if !draft.backup_codes.is_empty() {
            return Ok(SetupStep { backup_codes: draft.backup_codes, admission: None });
        }
        if has_owner(tx.read()).await? {
            return Err(Refusal::SetupClosed.into());
        }
        instance::claim(tx).await?;
        let (session_id, user_id) = (&wizard.session_id, wizard.user_id());
        let username = Username::parse(&draft.username).in_field("username")?;
        let email = draft.email.as_deref().map(Email::parse).transpose().in_field("email")?;
        let owner = UserRecord {
            email: email.as_ref().map(|email| (email, EmailStanding::Verified)),
            username: Some(&username),
            is_owner: true,
            ..UserRecord::new(user_id, None)
        };
        users::create(tx, &owner).await?;
        orgs::queries::join(tx, user_id, DEFAULT_ORG, Role::Admin).await?;
        draft.backup_codes = self.replace_backup_codes(tx, user_id).await?;
        self.save_setup(tx, session_id, &draft).await?;
        sessions::queries::advance(tx, session_id, user_id, None, Stage::Complete).await?;
        tx.audit(&Action::SetUp.from(&wizard.client).actor(user_id)).await?;
        let admission = self.admission_at(tx, &wizard.client, session_id.clone(), user_id, Stage::Complete).await?;
        Ok(SetupStep { backup_codes: draft.backup_codes, admission: Some(admission) })
    }

    async fn save_setup(&self, tx: &mut Writer, session_id: &str, draft: &SetupDraft) -> Result<()> {
        self.save_draft(tx, session_id, draft, Timestamp::from_millis(draft.expires_at)).await
    }
}

/// A disabled one, as an import can bring, could let nobody in.
async fn has_owner(db: Reader<'_>) -> Result<bool> {
    Ok(sql("SELECT COUNT(*) FROM users WHERE is_owner = 1 AND disabled_at IS NULL").count(db).await? > 0)
}
