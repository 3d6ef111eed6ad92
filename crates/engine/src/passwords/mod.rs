//! Setting and changing a password.

mod hasher;
pub(crate) mod imported;
mod schemes;

use rules::{Invalid, roles::Role, sign_in::Stage};

pub(crate) use hasher::Hasher;

use crate::{
    Engine, Refusal, Result,
    access::{Enroller, User},
    audit::Action,
    error::InField,
    links,
    mail::Notice,
    secrets::Secret,
    sessions,
    sign_in::Admission,
    users::{self, queries::PasswordSource},
};

/// Reads a password that is about to be checked against a stored one.
pub(crate) fn typed(field: &'static str, password: &str) -> Result<Secret> {
    if password.is_empty() {
        return Err(Invalid::Missing("A password")).in_field(field);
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

impl Engine {
    /// Applies the policy for `role`, then hashes.
    pub(crate) async fn hash_new_password(&self, field: &'static str, password: &str, role: Role) -> Result<String> {
        self.hasher.hash(check_policy(password, role, &self.settings.instance_name).in_field(field)?).await
    }

    /// How many times a password has been through Argon2 since this process started.
    pub fn passwords_hashed(&self) -> u64 {
        self.hasher.jobs_done()
    }

    /// Gives a password to an account that has none, or replaces it during recovery.
    ///
    /// Returns the finished sign-in if this was the new method that a recovery waited for.
    pub async fn set_password(
        &self,
        enroller: &Enroller<'_>,
        password: &str,
        lost_passkeys: &[String],
    ) -> Result<Option<Admission>> {
        let hash = self.hash_new_password("new_password", password, enroller.account.role).await?;
        let (mut tx, account) = self.change_account(enroller).await?;
        if account.has_password() && enroller.stage != Stage::NewMethod {
            return Err(Refusal::PasswordAlreadySet.into());
        }
        users::queries::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::User).await?;
        if account.last_sign_in.is_some() {
            self.notify(&mut tx, &account, Notice::PasswordChanged, &enroller.client).await?;
        }
        self.remove_lost_passkeys(&mut tx, enroller, Some(lost_passkeys)).await?;
        let admission = self.finish_recovery(&mut tx, enroller).await?;
        tx.commit_as(Action::SetPassword.by(enroller)).await?;
        Ok(admission)
    }

    /// Replaces the password and ends every other session.
    pub async fn change_password(&self, user: &User, current: &str, new: &str) -> Result<()> {
        let entry = Action::SetPassword.by(user);
        let current = typed("current_password", current)?;
        let hash = self.hash_new_password("new_password", new, user.account.role).await?;

        let (mut tx, account) = self.check_own_password(user, current, &entry).await?;
        users::queries::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::User).await?;
        self.notify(&mut tx, &account, Notice::PasswordChanged, &user.client).await?;
        sessions::end_all(&mut tx, &account.id, Some(&user.id)).await?;
        links::cancel(&mut tx, &account.id, None).await?;
        tx.commit_as(entry).await
    }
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
