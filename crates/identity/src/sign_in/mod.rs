//! The flows of signing in. Each checks a credential, and then all pass through `complete_sign_in`.

mod completing;
mod reauthentication;
mod repeating;

use base::{InField, Refusal, Result, request::RequestInfo};
use macros::use_case;
use rules::{
    codes::Code,
    names::{self, SignInName},
    sign_in::AuthMethod,
};
use store::audit::Action;

use crate::{
    Core,
    access::Session,
    passkeys::{self, Assertion},
    passwords, second_factor,
    sessions::{self, Admission},
};
pub use completing::{SignInAttempt, complete_sign_in};
pub use reauthentication::{Confirmation, reauthenticate};
pub use repeating::repeat_sign_in;

pub struct PasswordSignIn<'a> {
    /// An email or a username.
    pub name: &'a str,
    pub password: &'a str,
    /// A TOTP or backup code, to finish in one step.
    pub code: Option<&'a str>,
    pub org: Option<&'a str>,
    /// Refuses when a second factor is due and `code` is not given, in place of waiting for one.
    pub is_one_step: bool,
}

pub enum SecondFactor<'a> {
    /// From an authenticator app, the backup codes or a mail.
    Code(&'a str),
    Passkey(Assertion<'a>),
}

fn optional_code(field: &'static str, typed: Option<&str>) -> Result<Option<Code>> {
    names::non_blank(typed).map(Code::parse).transpose().in_field(field)
}

#[use_case]
pub async fn with_password(core: &Core, client: &RequestInfo, request: PasswordSignIn<'_>) -> Result<Admission> {
    let name = SignInName::parse(request.name).in_field("username")?;
    let password = passwords::typed("password", request.password)?;
    let code = optional_code("totp", request.code)?;

    let guess = passwords::guess_by_name(core, client, &name, Action::SignIn.from(client).detail("password")).await?;
    let verdict = passwords::password_verdict(core, &guess, password).await?;
    let (tx, account) = passwords::judge(core, guess, verdict).await?;
    let attempt = SignInAttempt {
        code,
        org: names::non_blank(request.org),
        is_one_step: request.is_one_step,
        ..SignInAttempt::new(client, AuthMethod::Password)
    };
    completing::complete_sign_in(core, tx, &account, attempt).await
}

/// No lock applies: a passkey cannot be guessed, and so a stranger cannot lock its holder out.
#[use_case]
pub async fn with_passkey(core: &Core, client: &RequestInfo, assertion: Assertion<'_>) -> Result<Admission> {
    let event = Action::SignIn.from(client).detail("passkey");
    let (tx, account, method) = passkeys::check_assertion(core, assertion, None, event).await?;
    completing::complete_sign_in(core, tx, &account, SignInAttempt::new(client, method)).await
}

/// Takes the second factor that a sign-in is waiting for.
#[use_case]
pub async fn verify_second_factor(core: &Core, session: &Session, factor: SecondFactor<'_>) -> Result<Admission> {
    let next = session.stage.after_second_factor().ok_or(Refusal::NoSignInPending)?;
    let user_id = &session.account.id;
    let event = Action::SignIn.from(&session.client).target(user_id).detail("second factor");
    let mut tx = match factor {
        SecondFactor::Code(code) => {
            let code = Code::parse(code).in_field("code")?;
            let (tx, account) = sessions::change_account(core, session).await?;
            second_factor::spend_code(core, tx, &account, &code, &event).await?
        }
        SecondFactor::Passkey(assertion) => {
            let (tx, _, method) = passkeys::check_assertion(core, assertion, Some(user_id), event.clone()).await?;
            if method == (AuthMethod::Passkey { verified: false }) && session.began_with(method) {
                return Err(tx.refuse(&event, Refusal::SamePasskeyTwice).await);
            }
            tx
        }
    };
    if session.began_with(AuthMethod::Password) {
        store::users::vouch_for_password(&mut tx, user_id).await?;
    }
    let admission = sessions::advance(core, &mut tx, session, next).await?;
    tx.commit(event.actor(user_id)).await?;
    Ok(admission)
}
