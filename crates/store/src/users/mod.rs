//! Accounts, and the steps that every change to one shares.

mod queries;

use std::{net::IpAddr, time::Duration};

use base::{
    Refusal, Result,
    clock::{Timestamp, days},
    ids::UserId,
};
use rules::{
    names::{Email, Username},
    roles::Role,
    sign_in::Guards,
};

use crate::{Lock, Tx, changes::Change};
pub use queries::{
    PasswordSource, by_id, by_name, enable, forget_place, has_owner, list, mark_verified, note_sign_in,
    rehash_password, set_display_name, set_email, set_exposure, set_owner, set_password, vouch_for_password,
};
pub(crate) use queries::{by_ids, delete_row};

/// A registration that is not verified within this is deleted.
pub(crate) const TIME_TO_VERIFY: Duration = days(7);

/// A user, as the database had them when this request read it.
#[derive(Clone)]
pub struct Account {
    pub id: UserId,
    pub email: Option<String>,
    pub is_email_verified: bool,
    pub username: Option<String>,
    pub display_name: Option<String>,
    /// The highest role that they hold anywhere.
    pub role: Role,
    pub guards: Guards,
    pub is_disabled: bool,
    /// They registered, and cannot sign in until they have opened the mailed link.
    pub awaits_verification: bool,
    pub created_at: Timestamp,
    pub last_sign_in: Option<(Option<IpAddr>, Timestamp)>,
    pub password_hash: Option<String>,
    /// Moves when the password does, and not when only its hash is renewed.
    pub password_version: i64,
    pub(crate) has_membership: bool,
    /// Their one organization, if they have no other and are not an owner. Only then do its own
    /// mail server and providers serve them.
    pub sole_org: Option<String>,
    /// An organization's own mail server or provider has let someone in, who may have been its admin.
    pub is_exposed: bool,
    /// Such a provider made the account, so whoever proves a first address for it takes over nobody.
    pub was_born_exposed: bool,
    barred: Option<Refusal>,
}

impl Account {
    /// What they type to sign in.
    pub fn sign_in_name(&self) -> &str {
        self.username.as_deref().or(self.email.as_deref()).unwrap_or(&self.id)
    }

    /// What pages call them.
    pub fn name(&self) -> &str {
        self.display_name.as_deref().unwrap_or(self.sign_in_name())
    }

    pub fn has_password(&self) -> bool {
        self.password_hash.is_some()
    }

    /// Whoever entered the address, and not its holder, may have set up the credentials.
    pub fn has_unproven_email(&self) -> bool {
        self.email.is_some() && !self.is_email_verified
    }

    /// An organization's admin may hold a credential. Such an account gets nothing outside that organization.
    pub fn is_within_admins_reach(&self) -> bool {
        self.has_unproven_email() || self.is_exposed
    }

    /// An owner whose password alone would open everything.
    pub fn should_enrol_totp(&self) -> bool {
        self.role == Role::Owner && self.has_password() && !self.guards.has_totp
    }

    /// Backup codes stand in for a second factor, or recover an account that has only passkeys.
    pub fn can_use_backup_codes(&self) -> bool {
        // A passkey can fall due at any sign-in: by its risk, a new role or a new policy.
        self.guards.has_totp || self.guards.has_passkey
    }

    /// Refuses a user who is disabled, or who is left with no organization that is open to them.
    pub fn check_active(&self) -> Result<(), Refusal> {
        self.barred.clone().map_or(Ok(()), Err)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EmailStatus {
    Verified,
    /// An admin entered it. The user can sign in all the same.
    Unverified,
    /// The user registered it, and cannot sign in yet.
    Pending,
}

/// A user who is about to be stored.
pub struct UserRecord<'a> {
    pub id: &'a UserId,
    pub email: Option<(&'a Email, EmailStatus)>,
    pub username: Option<&'a Username>,
    pub display_name: Option<&'a str>,
    pub password_hash: Option<&'a str>,
    pub is_owner: bool,
    pub is_born_exposed: bool,
}

impl<'a> UserRecord<'a> {
    pub fn new(id: &'a UserId, password_hash: Option<&'a str>) -> Self {
        Self {
            id,
            email: None,
            username: None,
            display_name: None,
            password_hash,
            is_owner: false,
            is_born_exposed: false,
        }
    }
}

/// Stores a user who belongs to no organization yet.
pub async fn create(tx: &mut Tx, record: &UserRecord<'_>) -> Result<()> {
    let email = record.email.map(|(email, _)| email.as_str());
    if let Some(email) = email {
        release_email(tx, email).await?;
    }
    if queries::insert(tx, record).await? {
        return Ok(());
    }
    let is_email_taken = queries::by_name(tx.read(), email.unwrap_or_default()).await?.is_some();
    Err(if is_email_taken { Refusal::EmailTaken } else { Refusal::UsernameTaken }.into())
}

/// Makes claims on one address take turns, and frees it of an unverified registration.
pub async fn release_email(tx: &mut Tx, email: &str) -> Result<()> {
    tx.lock(Lock::Email(email)).await?;
    if queries::by_name(tx.read(), email).await?.is_some_and(|holder| holder.awaits_verification) {
        lock_by_name(tx, email).await?;
    }
    queries::evict_pending(tx, email).await
}

/// Makes changes to one account take turns, and gives the account as it is now.
pub async fn lock(tx: &mut Tx, user_id: &UserId) -> Result<Account> {
    tx.lock(Lock::User(user_id)).await?;
    Ok(queries::by_id(tx.read(), user_id).await?.ok_or(Refusal::SessionEnded)?)
}

/// Like [`lock`], for whoever has this folded name once the lock is held.
pub async fn lock_by_name(tx: &mut Tx, key: &str) -> Result<Option<Account>> {
    let Some(first) = queries::by_name(tx.read(), key).await? else { return Ok(None) };
    tx.lock(Lock::User(&first.id)).await?;
    Ok(queries::by_name(tx.read(), key).await?.filter(|account| account.id == first.id))
}

/// Refuses to lose the last owner. Call it with the account locked.
pub async fn check_not_last_owner(tx: &mut Tx, account: &Account) -> Result<()> {
    if account.role == Role::Owner && !account.is_disabled {
        tx.lock(Lock::Owners).await?;
        if queries::count_other_owners(tx.read(), &account.id).await? == 0 {
            return Err(Refusal::LastOwner.into());
        }
    }
    Ok(())
}

/// Deletes a locked account when the transaction commits.
pub async fn delete(tx: &mut Tx, account: &Account) -> Result<()> {
    check_not_last_owner(tx, account).await?;
    tx.record(Change::UserDeleted(account.id.clone()));
    Ok(())
}
