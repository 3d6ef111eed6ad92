//! The one gate between a checked proof and a session.

use rules::{
    codes::Code,
    risk::Verdict,
    sign_in::{Proof, Stage},
};

use crate::{
    Engine, Error, Refusal, Result,
    access::{Client, Session},
    audit::{Action, Entry},
    db::Writer,
    devices,
    limits::{Bucket, Limit},
    link_trails::{self, Tap},
    links::Link,
    orgs, risk,
    secrets::Secret,
    sessions,
    users::{self, Account},
};

/// A session that has begun or moved on, and that nothing carries yet.
///
/// A page turns it into a cookie, and the API into tokens.
#[non_exhaustive]
pub struct Admission {
    pub session_id: String,
    pub account: Account,
    pub stage: Stage,
    /// Marks this device as trusted, once the sign-in is complete.
    pub device_token: Option<Secret>,
}

/// How someone has come to the gate.
pub(crate) struct Arrival<'a> {
    pub client: &'a Client,
    pub proof: Proof,
    /// A second factor that came with the proof.
    pub code: Option<Code>,
    pub org: Option<&'a str>,
    /// The provider that gave the proof.
    pub provider_id: Option<&'a str>,
    /// The caller cannot come back with a second factor, so one that is due refuses the sign-in.
    pub is_one_step: bool,
    /// Set if the proof is a one-time link, and a browser can repeat it.
    pub tap: Option<Tap>,
}

impl<'a> Arrival<'a> {
    pub fn new(client: &'a Client, proof: Proof) -> Self {
        Self { client, proof, code: None, org: None, provider_id: None, is_one_step: false, tap: None }
    }

    pub fn by_link(client: &'a Client, proof: Proof, link: &Link) -> Self {
        Self { tap: Tap::of(client, &link.hash, None), ..Self::new(client, proof) }
    }
}

/// By method, so that someone who has only the password cannot use up the passkey's.
fn sign_ins_of(account: &Account, proof: Proof) -> Bucket {
    Bucket::new(Limit::AccountActions, &format!("{}/{}", account.id, proof.as_str()))
}

impl Engine {
    /// Applies every check that follows a good proof, starts the session and commits.
    pub(crate) async fn admit(&self, mut tx: Writer, account: &Account, arrival: Arrival<'_>) -> Result<Admission> {
        let Arrival { client, proof, code, org, provider_id, is_one_step, tap } = arrival;
        self.charge(&mut tx, sign_ins_of(account, proof)).await?;
        let (score, mut verdict) = self.assess(&mut tx, account, client).await?;
        // An organization's admin sets the thresholds, and must not be able to shut out an owner or the operator.
        if account.role == rules::roles::Role::Owner || proof == Proof::RecoveryLink {
            verdict = verdict.min(Verdict::AskForSecondFactor);
        }
        let entry = |action: Action| action.from(client).target(&account.id).detail(proof.as_str()).risk(score);
        let mut stage = Stage::after(proof, account.guards, verdict == Verdict::AskForSecondFactor);
        let needs_mailed_code = stage.awaits_second_factor() && account.guards.uses_mailed_codes();

        let mut allowed = account.check_standing();
        if let Some(org) = org {
            allowed = allowed.and(orgs::check_access(tx.read(), account, org).await?);
        }
        if account.awaits_verification {
            allowed = allowed.and(Err(Refusal::EmailUnverified));
        }
        if verdict == Verdict::Block || (needs_mailed_code && account.email.is_none()) {
            allowed = allowed.and(Err(Refusal::BlockedByRisk));
        }
        if let Err(refusal) = allowed {
            let (tx, is_gone) = self.take_back(tx, account, client, proof).await?;
            let registration = Action::Register.from(client).detail(proof.as_str()).risk(score);
            return Err(tx.refuse(&if is_gone { registration } else { entry(Action::SignIn) }, refusal).await);
        }

        if let (Some(next), Some(code)) = (stage.after_second_factor(), code) {
            tx = self.spend_code_given_with_proof(tx, account, &code, &entry(Action::SignIn)).await?;
            stage = next;
        } else if needs_mailed_code {
            tx = self.mail_sign_in_code(tx, account, &entry(Action::SignIn)).await?;
        }
        if is_one_step && stage != Stage::Complete {
            return Err(tx.refuse(&entry(Action::SignIn), Refusal::SecondFactorDue).await);
        }

        let session_id = sessions::queries::insert(&mut tx, client, &account.id, org, proof, stage).await?;
        if let Some(provider_id) = provider_id {
            crate::providers::note_session(&mut tx, &session_id, provider_id).await?;
        }
        link_trails::note_use(&mut tx, tap, &account.id, Some((session_id.as_str(), stage))).await?;
        let admission = self.admission_at(&mut tx, client, session_id, &account.id, stage).await?;
        let action = if stage.awaits_second_factor() { Action::FirstFactor } else { Action::SignIn };
        tx.commit_as(entry(action).actor(&account.id)).await?;
        Ok(admission)
    }

    /// Undoes all that led up to a refused sign-in, such as a new account or a spent link, and counts the attempt.
    ///
    /// Gives the transaction to refuse in, and whether the account was new and so is gone.
    async fn take_back(&self, tx: Writer, account: &Account, client: &Client, proof: Proof) -> Result<(Writer, bool)> {
        // Its challenge stays spent and its counter moved, or the same answer could be sent again.
        if matches!(proof, Proof::Passkey { .. }) {
            return Ok((tx, false));
        }
        drop(tx);
        let mut tx = self.write().await?;
        let is_gone = users::queries::by_id(tx.read(), &account.id).await?.is_none();
        let registrations = Bucket::of_address(Limit::MailRequests, client.address);
        self.charge(&mut tx, if is_gone { registrations } else { sign_ins_of(account, proof) }).await?;
        self.count(&mut tx, &risk::attempts_from(client)).await?;
        Ok((tx, is_gone))
    }

    /// Moves a sign-in to its next stage.
    pub(crate) async fn advance(&self, tx: &mut Writer, session: &Session, to: Stage) -> Result<Admission> {
        let user_id = &session.account.id;
        if !sessions::queries::advance(tx, &session.id, user_id, Some(session.stage), to).await? {
            return Err(Refusal::NoSignInPending.into());
        }
        self.admission_at(tx, &session.client, session.id.clone(), user_id, to).await
    }

    pub(super) async fn spend_code_given_with_proof(
        &self,
        tx: Writer,
        account: &Account,
        code: &Code,
        entry: &Entry,
    ) -> Result<Writer> {
        self.spend_code(tx, account, code, entry).await.map_err(|error| match error {
            Error::Refused(
                Refusal::WrongTotp | Refusal::TotpReplayed | Refusal::WrongBackupCode | Refusal::WrongMailedCode,
            ) => Refusal::WrongCodeWithPassword.into(),
            other => other,
        })
    }

    pub(crate) async fn admission_at(
        &self,
        tx: &mut Writer,
        client: &Client,
        session_id: String,
        user_id: &str,
        stage: Stage,
    ) -> Result<Admission> {
        let (account, mut device_token) = (users::lock(tx, user_id).await?, None);
        if stage == Stage::Complete {
            users::queries::note_sign_in(tx, user_id, client.address).await?;
            self.trim_sessions(tx, user_id, &session_id).await?;
            device_token = Some(devices::trust(tx, client, user_id).await?);
        }
        Ok(Admission { session_id, account, stage, device_token })
    }
}
