//! Which limits there are, and their defaults.

use std::{collections::HashMap, time::Duration};

use strum::IntoEnumIterator;

use crate::limits::Rule;

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Limit {
    /// Failed sign-ins from one address.
    AddressSignIns,
    /// Failed sign-ins for one account, whether or not it exists.
    AccountSignIns,
    /// Failed sign-ins from one trusted device, in place of the two above.
    DeviceSignIns,
    /// Wrong second-factor codes for one user.
    SecondFactor,
    /// Registrations and requests for mail from one address.
    MailRequests,
    /// Mails that anyone can ask for, to one recipient.
    RecipientMails,
    /// Security notices to one user.
    Notices,
    /// Sign-in attempts from one address that add nothing to the risk score.
    UnsuspiciousAttempts,
    /// New pairings from one address.
    NewPairings,
    /// Wrong phrases and device codes, from one address or by one user.
    WrongPairingCodes,
    /// Wrong pre-authorised phrases of three words, on the whole instance.
    WrongShortPhrases,
    /// Requests with one API key that has no limit of its own. Only the first rule counts, in each process.
    ApiKeyRequests,
    /// Refreshes of one user's sessions, and apart from those, of their grants at each service.
    Refreshes,
    /// What an account adds to the database: its sign-ins by each method, and apart from those, a member's changes.
    AccountActions,
    /// Broadcasts on one identity's sockets. Only the first rule counts, in each process.
    Broadcasts,
    /// DPoP proofs of one user, machine or service. Only the first rule counts, in each process.
    DpopProofs,
    /// Audit entries from one address for refusals that no other limit bounds.
    AuditedRefusals,
}

impl Limit {
    pub fn name(self) -> &'static str {
        self.into()
    }

    fn default_rules(self) -> Vec<Rule> {
        match self {
            Self::AddressSignIns => vec![Rule::rate(5, MINUTE), Rule::rate(20, 15 * MINUTE)],
            Self::AccountSignIns | Self::DeviceSignIns => {
                vec![Rule::rate(5, 15 * MINUTE).locking_for(15 * MINUTE), Rule::rate(10, DAY).locking_for(HOUR)]
            }
            Self::SecondFactor => vec![Rule::rate(5, 5 * MINUTE)],
            Self::NewPairings | Self::WrongPairingCodes => vec![Rule::rate(20, MINUTE)],
            Self::WrongShortPhrases => vec![Rule::rate(200, HOUR)],
            Self::ApiKeyRequests | Self::Broadcasts => vec![Rule::rate(600, MINUTE)],
            Self::DpopProofs => vec![Rule::rate(6000, MINUTE)],
            Self::Refreshes => vec![Rule::rate(600, HOUR)],
            Self::AccountActions => vec![Rule::rate(2000, HOUR)],
            Self::MailRequests => vec![Rule::rate(100, 15 * MINUTE)],
            Self::RecipientMails => vec![Rule::rate(5, HOUR)],
            Self::Notices => vec![Rule::rate(20, HOUR)],
            Self::UnsuspiciousAttempts => vec![Rule::rate(10, 5 * MINUTE)],
            Self::AuditedRefusals => vec![Rule::rate(60, 15 * MINUTE)],
        }
    }

    pub fn sentence(self, retry_after: Duration) -> String {
        let wait = match retry_after.as_millis().div_ceil(1000) {
            0 | 1 => "a second".to_owned(),
            seconds @ 2..=90 => format!("{seconds} seconds"),
            seconds => format!("{} minutes", seconds.div_ceil(60)),
        };
        match self {
            Self::AddressSignIns | Self::AccountSignIns | Self::DeviceSignIns => {
                format!("Too many failed sign-ins. Use a passkey, or try again in {wait}.")
            }
            Self::SecondFactor | Self::WrongPairingCodes => {
                format!("Too many wrong codes. Try again in {wait}.")
            }
            Self::WrongShortPhrases => format!(
                "Too many wrong phrases have been tried on this server. Ask for a new phrase, or try again in {wait}."
            ),
            Self::ApiKeyRequests => format!("Too many requests with this API key. Try again in {wait}."),
            Self::Refreshes | Self::AccountActions => {
                format!("Too many requests for this account. Try again in {wait}.")
            }
            Self::DpopProofs => format!("Too many requests with a DPoP proof. Try again in {wait}."),
            Self::Broadcasts => format!("Too many broadcasts. Try again in {wait}."),
            Self::RecipientMails | Self::Notices => format!(
                "No new mail was sent, as too many have been asked for. Use the latest one, or try again in {wait}."
            ),
            Self::NewPairings | Self::AuditedRefusals | Self::MailRequests | Self::UnsuspiciousAttempts => {
                format!("Too many requests from this address. Try again in {wait}.")
            }
        }
    }
}

impl std::str::FromStr for Limit {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::iter().find(|limit| limit.name() == name).ok_or_else(|| {
            format!("{name:?} is not one of {}", Self::iter().map(Self::name).collect::<Vec<_>>().join(", "))
        })
    }
}

/// The rules in force for each limit.
#[derive(Debug, Clone)]
pub struct Limits(HashMap<Limit, Vec<Rule>>);

impl Default for Limits {
    fn default() -> Self {
        Self(Limit::iter().map(|limit| (limit, limit.default_rules())).collect())
    }
}

impl Limits {
    /// No limits at all, for benchmarks.
    pub fn off() -> Self {
        Self(HashMap::new())
    }

    pub fn set(&mut self, limit: Limit, rules: Vec<Rule>) {
        self.0.insert(limit, rules);
    }

    pub fn are_off(&self) -> bool {
        self.0.is_empty()
    }

    pub fn rules(&self, limit: Limit) -> &[Rule] {
        self.0.get(&limit).map_or(&[], Vec::as_slice)
    }
}
