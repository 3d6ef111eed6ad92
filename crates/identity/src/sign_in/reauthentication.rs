//! Confirming identity again before a sensitive change.

use base::{Refusal, Result};
use macros::use_case;
use rules::sign_in::{AuthMethod, Stage};
use store::audit::Action;

use super::{completing, optional_code};
use crate::{
    Core,
    access::Session,
    passkeys::{self, Assertion},
    passwords,
};

pub enum Confirmation<'a> {
    Password(&'a str),
    Passkey(Assertion<'a>),
}

/// Makes the session recent again, for the same factors that a sign-in would take.
#[use_case]
pub async fn reauthenticate(
    core: &Core,
    session: &Session,
    confirmation: Confirmation<'_>,
    code: Option<&str>,
) -> Result<()> {
    session.check_complete()?;
    let event = session.event(Action::Reauthenticate);
    let code = optional_code("code", code)?;
    let (mut tx, account, method) = match confirmation {
        Confirmation::Password(password) => {
            let password = passwords::typed("current_password", password)?;
            let (tx, account) = passwords::check_own_password(core, session, password, &event).await?;
            (tx, account, AuthMethod::Password)
        }
        Confirmation::Passkey(assertion) => {
            passkeys::check_assertion(core, assertion, Some(&session.account.id), event.clone()).await?
        }
    };
    if Stage::after(method, account.guards, false).awaits_second_factor() {
        let Some(code) = code else {
            return Err(tx.refuse(&event, Refusal::SecondFactorDue).await);
        };
        tx = completing::spend_code_given_with_proof(core, tx, &account, &code, &event).await?;
    }
    let now = tx.now;
    store::sessions::mark_authenticated(&mut tx, &session.id, now).await?;
    tx.commit(event).await
}
