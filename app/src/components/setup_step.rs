//! The steps of the first-run wizard, which the passkey button also moves through.

use identity::setup::Wizard;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Account,
    Passkey,
    Password,
    BackupCodes,
    Site,
}

impl Step {
    pub const ALL: [(Self, &str, &str); 5] = [
        (Self::Account, "account", "Account"),
        (Self::Passkey, "passkey", "Passkey"),
        (Self::Password, "password", "Password"),
        (Self::BackupCodes, "backup-codes", "Backup"),
        (Self::Site, "site", "Site"),
    ];

    pub fn href(self) -> String {
        format!("/setup?step={}", Self::ALL[self as usize].1)
    }

    /// The step that was asked for, or the nearest one that still makes sense.
    pub fn to_show(asked: Option<&str>, wizard: &Wizard) -> Self {
        let asked = Self::ALL.iter().find(|(_, name, _)| Some(*name) == asked).map_or(Self::Passkey, |step| step.0);
        match (wizard.has_passkey, wizard.has_password) {
            (false, false) => asked.min(Self::Password),
            (true, false) => asked.max(Self::Password),
            (_, true) => asked.max(Self::BackupCodes),
        }
    }
}
