//! What a transaction gathers for its commit.

use base::{
    clock::Timestamp,
    ids::{ClientId, SessionId, UserId},
};

/// A session, a grant, an agent, an API key or a client secret whose tokens no longer count.
#[derive(Clone, macros::FromRow)]
pub struct Revoked {
    pub sid: String,
    /// When its last JWT expires by itself, and the entry stops mattering.
    pub tokens_expire_at: Timestamp,
    /// Set if it lives on with less access, and only the tokens issued before this time are dead.
    /// Give the date of its latest token. The commit moves it on to a whole second after that, and after itself.
    #[row(default)]
    pub not_before: Option<Timestamp>,
}

#[derive(macros::FromRow)]
pub struct LogEntry {
    pub seq: i64,
    #[row(flatten)]
    pub revoked: Revoked,
}

/// A stored change that bears on access. The function that stores it records it, and the commit runs `cascade`.
#[derive(PartialEq, Eq)]
pub enum Change {
    /// A user's role, memberships or email, so that their tokens may say more than is now true.
    UserAccess(UserId),
    /// Only what a cached answer says of a user.
    UserProfile(UserId),
    UserDeleted(UserId),
    OrganizationSuspended(String),
    OrganizationRequiresMfa(String),
    SiteKeyBinding {
        org: String,
        site_id: String,
    },
    /// Who may use a service, or what its tokens say.
    ServiceAccess(ClientId),
    /// Only what a cached answer says of a service.
    ServiceSettings(ClientId),
    /// The session that made the change is spared, or it could not undo a slip.
    ProviderIssuer {
        provider_id: String,
        by_session: SessionId,
    },
}
