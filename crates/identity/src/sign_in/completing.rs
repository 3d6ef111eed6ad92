//! What every sign-in passes between its checked credential and its session.

use base::{Error, Refusal, Result, request::RequestInfo};
use rules::{
    codes::Code,
    rate_limits::Limit,
    risk::Verdict,
    sign_in::{AuthMethod, Stage},
};
use store::{
    Actor, Tx,
    audit::{Action, Event},
    link_trails::Tap,
    users::Account,
};

use crate::{
    Core,
    limits::{self, Bucket},
    links::Link,
    risk, second_factor,
    sessions::{self, Admission},
};

/// A sign-in whose credential has been checked.
pub struct SignInAttempt<'a> {
    pub client: &'a RequestInfo,
    pub method: AuthMethod,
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

impl<'a> SignInAttempt<'a> {
    pub fn new(client: &'a RequestInfo, method: AuthMethod) -> Self {
        Self { client, method, code: None, org: None, provider_id: None, is_one_step: false, tap: None }
    }

    pub(crate) fn by_link(client: &'a RequestInfo, method: AuthMethod, link: &Link) -> Self {
        Self { tap: Tap::of(client, &link.hash, None), ..Self::new(client, method) }
    }
}

/// By method, so that someone who has only the password cannot use up the passkey's.
fn sign_ins_of(account: &Account, method: AuthMethod) -> Bucket {
    Bucket::new(Limit::AccountActions, &format!("{}/{}", account.id, method.as_str()))
}

/// Applies every check that follows a good proof, starts the session and commits.
pub async fn complete_sign_in(
    core: &Core,
    mut tx: Tx,
    account: &Account,
    attempt: SignInAttempt<'_>,
) -> Result<Admission> {
    let SignInAttempt { client, method, code, org, provider_id, is_one_step, tap } = attempt;
    limits::charge(core, &mut tx, sign_ins_of(account, method)).await?;
    let (score, mut verdict) = risk::assess(core, &mut tx, account, client).await?;
    // An organization's admin sets the thresholds, and must not be able to shut out an owner or the operator.
    if account.role == rules::roles::Role::Owner || method == AuthMethod::RecoveryLink {
        verdict = verdict.min(Verdict::AskForSecondFactor);
    }
    let event = |action: Action| action.from(client).target(&account.id).detail(method.as_str()).risk(score);
    let mut stage = Stage::after(method, account.guards, verdict == Verdict::AskForSecondFactor);
    let needs_mailed_code = stage.awaits_second_factor() && account.guards.uses_mailed_codes();

    let mut allowed = account.check_active();
    if let Some(org) = org {
        allowed = allowed.and(store::memberships::check_access(tx.read(), account, org).await?);
    }
    if account.awaits_verification {
        allowed = allowed.and(Err(Refusal::EmailUnverified));
    }
    if verdict == Verdict::Block || (needs_mailed_code && account.email.is_none()) {
        allowed = allowed.and(Err(Refusal::BlockedByRisk));
    }
    if let Err(refusal) = allowed {
        let (tx, is_gone) = take_back(core, tx, account, client, method).await?;
        let registration = Action::Register.from(client).detail(method.as_str()).risk(score);
        return Err(tx.refuse(&if is_gone { registration } else { event(Action::SignIn) }, refusal).await);
    }

    if let (Some(next), Some(code)) = (stage.after_second_factor(), code) {
        tx = spend_code_given_with_proof(core, tx, account, &code, &event(Action::SignIn)).await?;
        stage = next;
    } else if needs_mailed_code {
        tx = second_factor::mail_sign_in_code(core, tx, account, &event(Action::SignIn)).await?;
    }
    if is_one_step && stage != Stage::Complete {
        return Err(tx.refuse(&event(Action::SignIn), Refusal::SecondFactorDue).await);
    }

    let session_id = store::sessions::insert(&mut tx, client, &account.id, org, method, stage).await?;
    if let Some(provider_id) = provider_id {
        store::sessions::note_provider(&mut tx, &session_id, provider_id).await?;
    }
    store::link_trails::note_use(&mut tx, tap, &account.id, Some((&session_id, stage))).await?;
    let admission = sessions::admission_at(core, &mut tx, client, session_id, &account.id, stage).await?;
    let action = if stage.awaits_second_factor() { Action::FirstFactor } else { Action::SignIn };
    tx.commit(event(action).actor(&account.id)).await?;
    Ok(admission)
}

/// Undoes all that led up to a refused sign-in, such as a new account or a spent link, and counts the attempt.
///
/// Gives the transaction to refuse in, and whether the account was new and so is gone.
async fn take_back(
    core: &Core,
    tx: Tx,
    account: &Account,
    client: &RequestInfo,
    method: AuthMethod,
) -> Result<(Tx, bool)> {
    // Its challenge stays spent and its counter moved, or the same answer could be sent again.
    if matches!(method, AuthMethod::Passkey { .. }) {
        return Ok((tx, false));
    }
    drop(tx);
    let mut tx = core.begin(&Actor::Anonymous).await?;
    let is_gone = store::users::by_id(tx.read(), &account.id).await?.is_none();
    let registrations = Bucket::of_address(Limit::MailRequests, client.address);
    limits::charge(core, &mut tx, if is_gone { registrations } else { sign_ins_of(account, method) }).await?;
    limits::count(core, &mut tx, &risk::attempts_from(client)).await?;
    Ok((tx, is_gone))
}

pub(super) async fn spend_code_given_with_proof(
    core: &Core,
    tx: Tx,
    account: &Account,
    code: &Code,
    event: &Event,
) -> Result<Tx> {
    second_factor::spend_code(core, tx, account, code, event).await.map_err(|error| match error {
        Error::Refused(
            Refusal::WrongTotp | Refusal::TotpReplayed | Refusal::WrongBackupCode | Refusal::WrongMailedCode,
        ) => Refusal::WrongCodeWithPassword.into(),
        other => other,
    })
}
