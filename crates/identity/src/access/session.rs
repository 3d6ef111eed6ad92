//! A session, and what it proves by itself.

use std::{ops::Deref, time::Duration};

use base::{Refusal, Result, clock::Timestamp, ids::SessionId, request::RequestInfo};
use rules::sign_in::{AuthMethod, Stage};
use store::{
    Actor,
    audit::{Action, Event},
    sessions::CONFIRMATION_LIFETIME,
    users::Account,
};

/// A live session at any stage of signing in.
pub struct Session {
    pub(crate) id: SessionId,
    pub(crate) stage: Stage,
    pub(crate) first_proof: Option<String>,
    pub(crate) account: Account,
    pub(crate) client: RequestInfo,
    pub(crate) signed_in_for: Duration,
    pub(crate) authenticated_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

impl Session {
    pub fn id(&self) -> &SessionId {
        &self.id
    }

    pub fn stage(&self) -> Stage {
        self.stage
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn expires_at(&self) -> Timestamp {
        self.expires_at
    }

    pub fn client(&self) -> &RequestInfo {
        &self.client
    }

    pub fn authenticated_at(&self) -> Timestamp {
        self.authenticated_at
    }

    pub fn signed_in_for(&self) -> Duration {
        self.signed_in_for
    }

    /// Something that this session's user does, for the audit log.
    pub fn event(&self, action: Action) -> Event {
        action.from(&self.client).actor(&self.account.id)
    }

    pub(crate) fn actor(&self) -> Actor {
        Actor::User { session_id: self.id.clone(), user_id: self.account.id.clone() }
    }

    pub fn into_user(self) -> Result<User> {
        self.check_complete()?;
        if self.account.guards.must_enrol() { Err(Refusal::SecondFactorMissing.into()) } else { Ok(User(self)) }
    }

    /// Proof that this session may add an authenticator app.
    pub fn can_enroll_mfa(&self) -> Result<CanEnrollMfa<'_>> {
        self.check_complete()?;
        self.check_recent()?;
        Ok(CanEnrollMfa(self))
    }

    pub fn check_complete(&self) -> Result<()> {
        if self.stage == Stage::Complete { Ok(()) } else { Err(Refusal::SignInUnfinished.into()) }
    }

    pub fn began_with(&self, method: AuthMethod) -> bool {
        self.first_proof.as_deref() == Some(method.as_str())
    }

    /// Proof that this session may add a way to sign in.
    pub fn can_add_credential(&self) -> Result<CanAddCredential<'_>> {
        self.stage.after_new_method().ok_or(Refusal::SignInUnfinished)?;
        self.check_recent()?;
        Ok(CanAddCredential(self))
    }

    fn check_recent(&self) -> Result<()> {
        if self.signed_in_for < CONFIRMATION_LIFETIME { Ok(()) } else { Err(Refusal::StaleSignIn.into()) }
    }
}

/// A person who has finished signing in.
pub struct User(Session);

impl User {
    /// Proof that the person signed in or confirmed their identity just now.
    pub fn recently_authenticated(&self) -> Result<RecentlyAuthenticated<'_>> {
        self.check_recent()?;
        Ok(RecentlyAuthenticated(self))
    }
}

impl Deref for User {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.0
    }
}

macro_rules! permissions {
    ($($(#[$doc:meta])* $name:ident($holder:ty);)*) => {$(
        $(#[$doc])*
        pub struct $name<'a>(pub(super) &'a $holder);

        impl Deref for $name<'_> {
            type Target = $holder;

            fn deref(&self) -> &$holder {
                self.0
            }
        }
    )*};
}

permissions! {
    /// A user whose sign-in is recent.
    RecentlyAuthenticated(User);
    /// A user whose sign-in is recent, or someone who has just recovered their account.
    CanAddCredential(Session);
    /// Someone whose sign-in is recent, even if they may do nothing until they have a second factor.
    CanEnrollMfa(Session);
    /// An owner of the instance.
    Owner(User);
    /// An owner, or an admin of at least one organization. Queries narrow it to which.
    Admin(User);
}
