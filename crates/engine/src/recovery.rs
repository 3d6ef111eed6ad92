//! Getting back into an account: by a backup code, or by a link from the operator.
//!
//! Either leads to a session that can do nothing but add a way to sign in.

use rules::{
    names::SignInName,
    sign_in::{Proof, Stage},
};

use crate::{
    Engine, Refusal, Result,
    access::{Client, Enroller},
    audit::Action,
    authority::Authority,
    db::Writer,
    devices,
    error::InField,
    limits::{self, Bucket, Limit},
    links::{self, Purpose},
    passkeys, second_factor,
    secrets::Secret,
    sessions,
    sign_in::{Admission, Arrival},
    users::{self, queries::PasswordSource},
};

pub struct RecoveryLink {
    /// To be joined to the public URL.
    pub path: Secret,
    /// Whether the link will ask for a TOTP or backup code first.
    pub needs_second_factor: bool,
}

impl Engine {
    /// For someone who has only passkeys. With a password, a backup code is just the second factor.
    pub async fn recover_with_backup_code(&self, client: &Client, name: &str, code: &str) -> Result<Admission> {
        let name = SignInName::parse(name).in_field("username")?;
        let code = rules::codes::backup(code).in_field("code")?;
        let entry = Action::SignIn.from(client).detail(Proof::BackupCode.as_str());

        let guess = self.guess_by_name(client, &name, entry.clone()).await?;
        let user_id = guess.account.as_ref().map_or("", |account| &account.id);
        let is_right = self.has_backup_code(user_id, &code).await?;
        let verdict = match &guess.account {
            None => Err(Refusal::RecoveryOfUnknownAccount),
            Some(account) if account.has_password() => Err(Refusal::RecoveryWithPassword),
            // They sign in by mail or at a provider, and the code is their second factor too.
            Some(account) if !account.guards.has_passkey => Err(Refusal::RecoveryWithoutPasskey),
            Some(_) if !is_right => Err(Refusal::WrongRecoveryCode),
            Some(_) => Ok(None),
        };
        let (mut tx, account) = self.judge(guess, verdict).await?;
        if !self.spend_backup_code(&mut tx, &account.id, &code).await? {
            return Err(tx.refuse(&entry.target(&account.id), Refusal::WrongRecoveryCode).await);
        }
        self.admit(tx, &account, Arrival::new(client, Proof::BackupCode)).await
    }

    /// Lifts the account's locks and makes a link, on the operator's word.
    ///
    /// `reset` first removes everything that could sign in to the account.
    pub async fn issue_recovery_link(&self, name: &str, reset: bool) -> Result<RecoveryLink> {
        let id = self.account_named(name).await?.id;
        let mut tx = self.write_as(&Authority::Operator).await?;
        let account = users::lock(&mut tx, &id).await?;
        account.check_standing()?;
        if reset {
            remove_every_way_in(&mut tx, &id).await?;
        }
        lift_locks(&mut tx, &id).await?;
        links::cancel(&mut tx, &id, Some(Purpose::Recovery)).await?;
        let path = links::issue(&mut tx, Purpose::Recovery, &id, "").await?;
        let entry = Action::IssueRecoveryLink.from(&Client::default()).target(&id);
        tx.commit_as(if reset { entry.detail("reset") } else { entry }).await?;
        Ok(RecoveryLink { path, needs_second_factor: account.guards.has_totp && !reset })
    }

    pub async fn recover_with_link(&self, client: &Client, token: &str) -> Result<Admission> {
        let entry = Action::SignIn.from(client).detail(Proof::RecoveryLink.as_str());
        let link = self.link_to_spend(&[Purpose::Recovery], token, &entry).await?;
        let (tx, account) = self.spend_link(&link).await?;
        self.admit(tx, &account, Arrival::by_link(client, Proof::RecoveryLink, &link)).await
    }

    /// Completes the sign-in if it was waiting for the method that has just been added.
    pub(crate) async fn finish_recovery(&self, tx: &mut Writer, enroller: &Enroller<'_>) -> Result<Option<Admission>> {
        if enroller.stage == Stage::Complete {
            return Ok(None);
        }
        // Whatever was lost may be in someone else's hands.
        shut_out_others(tx, &enroller.account.id, Some(&enroller.id)).await?;
        self.advance(tx, enroller, Stage::Complete).await.map(Some)
    }
}

/// Leaves nothing that could sign in to the account, or that has.
pub(crate) async fn remove_every_way_in(tx: &mut Writer, user_id: &str) -> Result<()> {
    users::queries::set_password(tx, user_id, None, PasswordSource::User).await?;
    passkeys::delete_all(tx, user_id).await?;
    second_factor::remove_all(tx, user_id).await?;
    crate::providers::unlink_all(tx, user_id).await?;
    users::queries::set_exposure(tx, user_id, None).await?;
    crate::api_keys::delete_all(tx, user_id).await?;
    shut_out_others(tx, user_id, None).await
}

/// Ends the account's sessions, trusted devices, pending links and open phrases.
pub(crate) async fn shut_out_others(tx: &mut Writer, user_id: &str, except_session: Option<&str>) -> Result<()> {
    sessions::end_all(tx, user_id, except_session).await?;
    devices::forget_all(tx, user_id).await?;
    crate::enrolments::cancel_all(tx, user_id).await?;
    links::cancel(tx, user_id, None).await
}

async fn lift_locks(tx: &mut Writer, user_id: &str) -> Result<()> {
    let devices = devices::ids(tx.read(), user_id).await?;
    let of_devices = devices.iter().map(|id| Bucket::new(Limit::DeviceSignIns, id));
    let of_account = [Limit::AccountSignIns, Limit::SecondFactor].map(|limit| Bucket::new(limit, user_id));
    let buckets: Vec<Bucket> = of_devices.chain(of_account).collect();
    for bucket in &buckets {
        limits::clear(tx, bucket).await?;
    }
    users::queries::forget_place(tx, user_id).await
}
