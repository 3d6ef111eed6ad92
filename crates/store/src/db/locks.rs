//! The locks that transactions take, and their order.

use base::ids::UserId;

/// What transactions take turns at. Each takes its locks in the order of these variants, so no two deadlock.
#[derive(Debug, Clone, Copy, strum::EnumDiscriminants)]
#[strum_discriminants(name(Rank), vis())]
pub enum Lock<'a> {
    /// Every write holds it shared, and a change of who may do what holds it alone.
    Policy,
    Migrations,
    SigningKeys,
    ProvenTime,
    Setup,
    /// The key of a rate-limit bucket that lets a request in.
    RequestLimit(&'a str),
    LinkedAccount {
        provider_id: &'a str,
        subject: &'a str,
    },
    Email(&'a str),
    User(&'a UserId),
    /// For counting the owners who would be left.
    Owners,
    /// For a site's machines, whose rows two transactions could otherwise take in different orders.
    Site(&'a str),
    /// The key of a bucket that is counted once the account is known.
    AccountLimit(&'a str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LockMode {
    Shared,
    Exclusive,
}

impl Lock<'_> {
    pub(super) fn rank(self) -> usize {
        Rank::from(self) as usize
    }

    /// Replicas of different versions must agree on it, so none is ever changed.
    pub(super) fn name(self) -> String {
        match self {
            Self::Policy => "policy".into(),
            Self::Migrations => "migrations".into(),
            Self::SigningKeys => "signing keys".into(),
            Self::ProvenTime => "proven time".into(),
            Self::Setup => "setup".into(),
            Self::Owners => "owners".into(),
            Self::LinkedAccount { provider_id, subject } => format!("linked_accounts/{provider_id}/{subject}"),
            Self::Email(email) => format!("emails/{email}"),
            Self::Site(id) => format!("agents/{id}"),
            Self::User(id) => id.to_string(),
            Self::RequestLimit(name) | Self::AccountLimit(name) => name.into(),
        }
    }
}
