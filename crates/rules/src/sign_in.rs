//! The steps from "who are you?" to a session that opens things.

/// What a person has shown first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuthMethod {
    Password,
    /// `verified` when the authenticator checked a PIN or a biometric.
    Passkey {
        verified: bool,
    },
    /// A magic link, or the link that verifies a new account.
    MailedLink,
    /// A backup code, from someone whose only method is a passkey.
    BackupCode,
    /// A link that `doorward user recover` printed.
    RecoveryLink,
    Invitation,
    /// GitHub, Google, Microsoft or an OpenID provider.
    Provider,
    /// The approval of a session that is complete.
    Device,
}

/// What an account has, and what is asked of it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Guards {
    pub has_totp: bool,
    pub has_passkey: bool,
    /// An owner, or an admin of any organization.
    pub is_privileged: bool,
    /// By any of the user's organizations.
    pub is_second_factor_required: bool,
    /// The password was set through a mailed link, and so proves no more than that link did.
    pub password_came_by_mail: bool,
}

impl Guards {
    /// Whether the user may do nothing but enrol a second factor.
    pub fn must_enrol(self) -> bool {
        self.is_second_factor_required && !self.has_totp && !self.has_passkey
    }

    /// Whether a second factor, when one is due, is a code sent by mail.
    pub fn uses_mailed_codes(self) -> bool {
        !self.has_totp && !self.has_passkey
    }

    fn guard(self, method: AuthMethod, is_risky: bool) -> bool {
        let came_by_mail =
            method == AuthMethod::MailedLink || (method == AuthMethod::Password && self.password_came_by_mail);
        let is_passkey_due = self.is_second_factor_required || is_risky || (came_by_mail && self.is_privileged);
        // A mailed code would add nothing to a mailed link.
        self.has_totp || if self.has_passkey { is_passkey_due } else { is_risky && method != AuthMethod::MailedLink }
    }
}

/// How far a session has come. Only `Complete` opens anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// A code or a passkey is due.
    SecondFactor,
    /// A code is due, and a new sign-in method after it.
    SecondFactorThenNewMethod,
    /// The person has been invited or has recovered the account, and must add a way to sign in.
    NewMethod,
    Complete,
}

impl Stage {
    /// Where a sign-in stands after its first proof. `is_risky` when its score asks for a second factor.
    pub fn after(method: AuthMethod, guards: Guards, is_risky: bool) -> Self {
        match method {
            AuthMethod::Passkey { verified: true } | AuthMethod::Device => Self::Complete,
            AuthMethod::Password
            | AuthMethod::Passkey { verified: false }
            | AuthMethod::MailedLink
            | AuthMethod::Provider => {
                if guards.guard(method, is_risky) {
                    Self::SecondFactor
                } else {
                    Self::Complete
                }
            }
            AuthMethod::RecoveryLink | AuthMethod::Invitation if guards.has_totp => Self::SecondFactorThenNewMethod,
            AuthMethod::RecoveryLink | AuthMethod::Invitation | AuthMethod::BackupCode => Self::NewMethod,
        }
    }

    /// The stage after a right code, or `None` if no code was due.
    pub fn after_second_factor(self) -> Option<Self> {
        match self {
            Self::SecondFactor => Some(Self::Complete),
            Self::SecondFactorThenNewMethod => Some(Self::NewMethod),
            Self::NewMethod | Self::Complete => None,
        }
    }

    /// The stage after adding a sign-in method, or `None` if that is not allowed yet.
    pub fn after_new_method(self) -> Option<Self> {
        (!self.awaits_second_factor()).then_some(Self::Complete)
    }

    pub fn awaits_second_factor(self) -> bool {
        self.after_second_factor().is_some()
    }

    /// The name that is stored.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::SecondFactor => "second_factor",
            Self::SecondFactorThenNewMethod => "second_factor_then_new_method",
            Self::NewMethod => "new_method",
            Self::Complete => "complete",
        }
    }

    pub fn from_stored(name: &str) -> Option<Self> {
        [Self::Complete, Self::SecondFactor, Self::SecondFactorThenNewMethod, Self::NewMethod]
            .into_iter()
            .find(|stage| stage.as_str() == name)
    }
}

impl AuthMethod {
    /// The name that sessions and the audit log keep.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Passkey { .. } => "passkey",
            Self::MailedLink => "mailed link",
            Self::BackupCode => "backup code",
            Self::RecoveryLink => "recovery link",
            Self::Invitation => "invitation",
            Self::Provider => "provider",
            Self::Device => "device approval",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{AuthMethod::*, Stage::*, *};

    #[test]
    fn each_proof_leads_to_its_stage() {
        for (method, without_totp, with_totp) in [
            (Password, Complete, SecondFactor),
            (MailedLink, Complete, SecondFactor),
            (Passkey { verified: true }, Complete, Complete),
            (Passkey { verified: false }, Complete, SecondFactor),
            (BackupCode, NewMethod, NewMethod),
            (RecoveryLink, NewMethod, SecondFactorThenNewMethod),
            (Invitation, NewMethod, SecondFactorThenNewMethod),
        ] {
            assert_eq!(Stage::after(method, Guards::default(), false), without_totp, "{method:?}");
            assert_eq!(
                Stage::after(method, Guards { has_totp: true, ..Guards::default() }, false),
                with_totp,
                "{method:?}"
            );
        }
    }

    #[test]
    fn a_passkey_guards_what_policy_risk_or_rank_calls_for() {
        let holder = Guards { has_passkey: true, ..Guards::default() };
        let admin = Guards { is_privileged: true, ..holder };
        for (guards, is_risky, by_password, by_link) in [
            (holder, false, Complete, Complete),
            (holder, true, SecondFactor, SecondFactor),
            (Guards { is_second_factor_required: true, ..holder }, false, SecondFactor, SecondFactor),
            (Guards { password_came_by_mail: true, ..holder }, false, Complete, Complete),
            (admin, false, Complete, SecondFactor),
            (Guards { password_came_by_mail: true, ..admin }, false, SecondFactor, SecondFactor),
            (Guards::default(), true, SecondFactor, Complete),
        ] {
            let stages = [Password, MailedLink].map(|method| Stage::after(method, guards, is_risky));
            assert_eq!(stages, [by_password, by_link], "{guards:?}, risky: {is_risky}");
        }
    }

    #[test]
    fn no_step_can_stand_in_for_another() {
        for (stage, after_code, after_method) in [
            (SecondFactor, Some(Complete), None),
            (SecondFactorThenNewMethod, Some(NewMethod), None),
            (NewMethod, None, Some(Complete)),
            (Complete, None, Some(Complete)),
        ] {
            assert_eq!(stage.after_second_factor(), after_code);
            assert_eq!(stage.after_new_method(), after_method);
            assert_eq!(Stage::from_stored(stage.as_str()), Some(stage));
        }
    }

    #[test]
    fn only_an_account_without_a_second_factor_enrols_or_is_mailed_codes() {
        let required = Guards { is_second_factor_required: true, ..Guards::default() };
        for (guards, must_enrol, uses_mailed_codes) in [
            (Guards::default(), false, true),
            (required, true, true),
            (Guards { has_totp: true, ..required }, false, false),
            (Guards { has_passkey: true, ..required }, false, false),
        ] {
            assert_eq!(
                (guards.must_enrol(), guards.uses_mailed_codes()),
                (must_enrol, uses_mailed_codes),
                "{guards:?}"
            );
        }
    }

    #[test]
    fn a_passkey_is_stored_under_one_name() {
        assert_eq!([true, false].map(|verified| Passkey { verified }.as_str()), ["passkey"; 2]);
    }
}
