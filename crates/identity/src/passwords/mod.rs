//! Setting and changing a password.

mod guess;

use std::slice;

use base::{InField, Refusal, Result, secrets::Secret};
use macros::use_case;
use rules::{Invalid, roles::Role, sign_in::Stage};
use store::{audit::Action, cascade, users::PasswordSource};

use crate::{
    Core,
    access::{CanAddCredential, User},
    mail::{self, SecurityNotification},
    passkeys,
    sessions::{self, Admission},
};
pub(crate) use guess::{check_own_password, guess_by_name, judge, password_verdict};

/// Reads a password that is about to be checked against a stored one.
pub(crate) fn typed(field: &'static str, password: &str) -> Result<Secret> {
    if password.is_empty() {
        return Err(Invalid::Missing(rules::messages::a_password())).in_field(field);
    }
    // Only checked here: an imported hash is of the password as it was typed.
    rules::passwords::normalise(password).in_field(field)?;
    Ok(password.to_owned().into())
}

fn check_policy(password: &str, role: Role, instance_name: &str) -> Result<Secret, Invalid> {
    let password = rules::passwords::normalise(password)?;
    rules::passwords::check_length(&password, role)?;
    let is_common = ::passwords::analyzer::is_common_password;
    let letters = |text: &str| text.to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    let is_the_name = |name| !letters(name).is_empty() && letters(name) == letters(&password);
    if ["doorward", instance_name].into_iter().any(is_the_name)
        || is_common(password.clone())
        || is_common(password.to_lowercase())
    {
        return Err(Invalid::PasswordTooCommon);
    }
    Ok(password.into())
}

/// Applies the policy for `role`, then hashes.
pub(crate) async fn hash_new(core: &Core, field: &'static str, password: &str, role: Role) -> Result<String> {
    core.hasher.hash(check_policy(password, role, &core.settings.instance_name).in_field(field)?).await
}

/// How many times a password has been through Argon2 since this process started.
pub fn hashes_done(core: &Core) -> u64 {
    core.hasher.jobs_done()
}

/// Gives a password to an account that has none, or replaces it during recovery.
///
/// Returns the finished sign-in if this was the new method that a recovery waited for.
#[use_case]
pub async fn set(
    core: &Core,
    caller: &CanAddCredential<'_>,
    password: &str,
    lost_passkeys: &[String],
) -> Result<Option<Admission>> {
    let hash = hash_new(core, "new_password", password, caller.account.role).await?;
    let (mut tx, account) = sessions::change_account(core, caller).await?;
    if account.has_password() && caller.stage != Stage::NewMethod {
        return Err(Refusal::PasswordAlreadySet.into());
    }
    store::users::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::User).await?;
    if account.last_sign_in.is_some() {
        mail::notify(core, &mut tx, &account, SecurityNotification::PasswordChanged, &caller.client).await?;
    }
    passkeys::remove_lost_passkeys(&mut tx, caller, Some(lost_passkeys)).await?;
    let admission = sessions::finish_recovery(core, &mut tx, caller).await?;
    tx.commit(caller.event(Action::SetPassword)).await?;
    Ok(admission)
}

/// Replaces the password and ends every other session.
#[use_case]
pub async fn change(core: &Core, user: &User, current: &str, new: &str) -> Result<()> {
    let event = user.event(Action::SetPassword);
    let current = typed("current_password", current)?;
    let hash = hash_new(core, "new_password", new, user.account.role).await?;

    let (mut tx, account) = guess::check_own_password(core, user, current, &event).await?;
    store::users::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::User).await?;
    mail::notify(core, &mut tx, &account, SecurityNotification::PasswordChanged, &user.client).await?;
    cascade::end_sessions_of(&mut tx, slice::from_ref(&account.id), Some(&user.id)).await?;
    store::links::cancel(&mut tx, &account.id, None).await?;
    tx.commit(event).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_passwords_are_refused_in_any_case_and_dull_long_ones_pass() {
        for common in ["password", "PassWord123", "12345678", "qwertyuiop", "ｐａｓｓｗｏｒｄ"] {
            assert_eq!(
                check_policy(common, Role::Member, "Acme ID").err(),
                Some(Invalid::PasswordTooCommon),
                "{common}"
            );
        }
        for name in ["Doorward2026!", "acme-id-2026"] {
            assert_eq!(check_policy(name, Role::Member, "Acme ID").err(), Some(Invalid::PasswordTooCommon), "{name}");
        }
        assert!(check_policy("the doorward kettle is on", Role::Owner, "Acme ID").is_ok());
    }
}
