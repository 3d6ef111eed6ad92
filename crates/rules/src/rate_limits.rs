//! Which limits there are, and their defaults.

use std::{collections::HashMap, time::Duration};

use strum::IntoEnumIterator;

use crate::{Message, limits::Rule, messages};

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

    pub fn message(self, retry_after: Duration) -> Message {
        let wait = match retry_after.as_secs().saturating_add((retry_after.subsec_millis() > 0).into()) {
            0 | 1 => messages::a_second(),
            seconds @ 2..=90 => messages::seconds(seconds),
            seconds => messages::minutes(seconds.div_ceil(60)),
        };
        match self {
            Self::AddressSignIns | Self::AccountSignIns | Self::DeviceSignIns => messages::too_many_sign_ins(wait),
            Self::SecondFactor | Self::WrongPairingCodes => messages::too_many_codes(wait),
            Self::WrongShortPhrases => messages::too_many_phrases(wait),
            Self::ApiKeyRequests => messages::too_many_with_key(wait),
            Self::Refreshes | Self::AccountActions => messages::too_many_for_account(wait),
            Self::DpopProofs => messages::too_many_proofs(wait),
            Self::Broadcasts => messages::too_many_broadcasts(wait),
            Self::RecipientMails | Self::Notices => messages::too_many_mails(wait),
            Self::NewPairings | Self::AuditedRefusals | Self::MailRequests | Self::UnsuspiciousAttempts => {
                messages::too_many_from_address(wait)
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
