//! People: what is known of one, and the steps that every change to one shares.

mod adding;
mod directory;
mod own_account;
pub(crate) mod queries;
pub(crate) mod shutting_out;

use std::{net::IpAddr, time::Duration};

use rules::{
    names::{Email, SignInName, Username},
    roles::Role,
    sign_in::Guards,
};

pub use adding::{AddedUser, NewUser};
pub use directory::{Profile, UserChange};
pub use own_account::{Export, Methods};

use crate::{
    Engine, Refusal, Result,
    access::Session,
    clock::{Timestamp, days},
    db::Writer,
    error::InField,
    limits::{Bucket, Limit},
    sessions,
};

/// A registration that is not verified within this is deleted.
const TIME_TO_VERIFY: Duration = days(7);

/// A user, as the database had them when this request read it.
#[derive(Clone)]
pub struct Account {
    pub id: String,
    pub email: Option<String>,
    pub is_email_verified: bool,
    pub username: Option<String>,
    pub display_name: Option<String>,
    /// The highest role that they hold anywhere.
    pub role: Role,
    pub guards: Guards,
    pub is_disabled: bool,
    /// They registered, and cannot sign in until they have opened the mailed link.
    pub(crate) awaits_verification: bool,
    pub(crate) created_at: Timestamp,
    pub(crate) last_sign_in: Option<(Option<IpAddr>, Timestamp)>,
    pub(crate) password_hash: Option<String>,
    /// Moves when the password does, and not when only its hash is renewed.
    pub(crate) password_version: i64,
    pub(crate) has_membership: bool,
    /// Their one organization, if they have no other and are not an owner. Only then do its own
    /// mail server and providers serve them.
    pub(crate) sole_org: Option<String>,
    /// An organization's own mail server or provider has let someone in, who may have been its admin.
    pub(crate) is_exposed: bool,
    /// Such a provider made the account, so whoever proves a first address for it takes over nobody.
    was_born_exposed: bool,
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

    /// Whoever entered the address, and not its holder, may have set up the ways in.
    pub(crate) fn has_unproven_email(&self) -> bool {
        self.email.is_some() && !self.is_email_verified
    }

    /// An organization's admin may hold a way in. Such an account gets nothing outside that organization.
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
    pub(crate) fn check_standing(&self) -> Result<(), Refusal> {
        self.barred.clone().map_or(Ok(()), Err)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EmailStanding {
    Verified,
    /// An admin entered it. The user can sign in all the same.
    Unverified,
    /// The user registered it, and cannot sign in yet.
    Pending,
}

/// A user who is about to be stored.
pub(crate) struct UserRecord<'a> {
    pub id: &'a str,
    pub email: Option<(&'a Email, EmailStanding)>,
    pub username: Option<&'a Username>,
    pub display_name: Option<&'a str>,
    pub password_hash: Option<&'a str>,
    pub is_owner: bool,
    pub is_born_exposed: bool,
}

impl<'a> UserRecord<'a> {
    pub fn new(id: &'a str, password_hash: Option<&'a str>) -> Self {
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

impl Engine {
    /// Begins a change to the session's own account, and gives the account as it is now.
    ///
    /// A request that was under way when its session ended changes nothing.
    pub(crate) async fn change_account(&self, session: &Session) -> Result<(Writer, Account)> {
        let mut tx = self.write().await?;
        let account = lock(&mut tx, &session.account.id).await?;
        sessions::check_live(&mut tx, &session.id).await?;
        Ok((tx, account))
    }

    /// Like [`Self::change_account`], within a member's limit. Never for what ends access, or a thief could block it.
    pub(crate) async fn add_to_account(&self, session: &Session) -> Result<(Writer, Account)> {
        let (mut tx, account) = self.change_account(session).await?;
        if account.role == Role::Member {
            self.charge(&mut tx, Bucket::new(Limit::AccountActions, &account.id)).await?;
        }
        Ok((tx, account))
    }

    pub(crate) async fn account_named(&self, name: &str) -> Result<Account> {
        let name = SignInName::parse(name).in_field("name")?;
        Ok(queries::by_name(self.read(), name.key()).await?.ok_or(Refusal::NoSuchUser)?)
    }
}

/// Stores a user who belongs to no organization yet.
pub(crate) async fn create(tx: &mut Writer, record: &UserRecord<'_>) -> Result<()> {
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
pub(crate) async fn release_email(tx: &mut Writer, email: &str) -> Result<()> {
    tx.lock(&format!("emails/{email}")).await?;
    if queries::by_name(tx.read(), email).await?.is_some_and(|holder| holder.awaits_verification) {
        lock_by_name(tx, email).await?;
    }
    queries::evict_pending(tx, email).await
}

/// Makes changes to one account take turns, and gives the account as it is now.
pub(crate) async fn lock(tx: &mut Writer, user_id: &str) -> Result<Account> {
    tx.lock(user_id).await?;
    Ok(queries::by_id(tx.read(), user_id).await?.ok_or(Refusal::SessionEnded)?)
}

/// Like [`lock`], for whoever has this folded name once the lock is held.
pub(crate) async fn lock_by_name(tx: &mut Writer, key: &str) -> Result<Option<Account>> {
    let Some(first) = queries::by_name(tx.read(), key).await? else { return Ok(None) };
    tx.lock(&first.id).await?;
    Ok(queries::by_name(tx.read(), key).await?.filter(|account| account.id == first.id))
}

/// Refuses to lose the last owner. Call it with the account locked.
async fn check_not_last_owner(tx: &mut Writer, account: &Account) -> Result<()> {
    if account.role == Role::Owner && !account.is_disabled {
        tx.lock("owners").await?;
        if queries::count_other_owners(tx.read(), &account.id).await? == 0 {
            return Err(Refusal::LastOwner.into());
        }
    }
    Ok(())
}

/// Deletes a locked account. The machines that the user paired stay paired.
async fn remove(tx: &mut Writer, account: &Account) -> Result<()> {
    check_not_last_owner(tx, account).await?;
    crate::recovery::remove_every_way_in(tx, &account.id).await?;
    crate::audit::forget_user(tx, account).await?;
    queries::delete(tx, &account.id).await
}
