use std::net::IpAddr;

use base::{Refusal, Result, clock::Timestamp, ids::UserId, paging::ListQuery};
use rules::{names::Username, roles::Role, sign_in::Guards};

use super::{Account, EmailStatus, TIME_TO_VERIFY, UserRecord};
use crate::{
    Reader, Tx,
    changes::Change,
    db::{sql, sql_among},
};

macro_rules! select_accounts {
    ($condition:literal) => {
        concat!(
            "SELECT u.*,
                (SELECT COUNT(*) FROM totp_secrets t WHERE t.user_id = u.id) AS totp_secrets,
                (SELECT COUNT(*) FROM passkeys p WHERE p.user_id = u.id) AS passkeys,
                (SELECT COUNT(*) FROM memberships m WHERE m.user_id = u.id) AS memberships,
                 (SELECT MIN(m.org) FROM memberships m WHERE m.user_id = u.id) AS first_org,
                (SELECT COUNT(*) FROM memberships m WHERE m.user_id = u.id AND m.is_disabled = 0) AS enabled_memberships,
                (SELECT COUNT(*) FROM live_memberships m WHERE m.user_id = u.id) AS live_memberships,
                (SELECT COUNT(*) FROM live_memberships m WHERE m.user_id = u.id AND m.role = 'admin') AS admin_of,
                (SELECT MAX(o.require_mfa) FROM organizations o WHERE o.slug IN
                    (SELECT g.org FROM governance g WHERE g.user_id = u.id)) AS require_mfa
             FROM users u WHERE ",
            $condition
        )
    };
}

#[derive(macros::FromRow)]
struct AccountRow {
    id: UserId,
    email: Option<String>,
    email_verified_at: Option<Timestamp>,
    verify_by: Option<Timestamp>,
    username: Option<String>,
    display_name: Option<String>,
    password_hash: Option<String>,
    password_version: i64,
    password_came_by_mail: i64,
    is_owner: i64,
    disabled_at: Option<Timestamp>,
    created_at: Timestamp,
    signed_in_at: Option<Timestamp>,
    signed_in_from: Option<String>,
    totp_secrets: i64,
    passkeys: i64,
    memberships: i64,
    first_org: Option<String>,
    exposed_to: Option<String>,
    born_exposed: i64,
    enabled_memberships: i64,
    live_memberships: i64,
    admin_of: i64,
    require_mfa: Option<i64>,
}

impl From<AccountRow> for Account {
    fn from(row: AccountRow) -> Self {
        let role = match (row.is_owner, row.admin_of) {
            (1, _) => Role::Owner,
            (_, 1..) => Role::Admin,
            _ => Role::Member,
        };
        let barred = match () {
            () if row.disabled_at.is_some() => Some(Refusal::AccountDisabled),
            () if role == Role::Owner || row.memberships == 0 || row.live_memberships > 0 => None,
            () if row.enabled_memberships == 0 => Some(Refusal::MembershipDisabled),
            () => Some(Refusal::OrganizationSuspended),
        };
        Self {
            role,
            barred,
            has_membership: row.memberships > 0,
            sole_org: row.first_org.filter(|_| row.memberships == 1 && role != Role::Owner),
            is_exposed: row.exposed_to.is_some(),
            was_born_exposed: row.born_exposed == 1,
            guards: Guards {
                has_totp: row.totp_secrets > 0,
                has_passkey: row.passkeys > 0,
                is_privileged: role >= Role::Admin,
                is_second_factor_required: row.require_mfa == Some(1),
                password_came_by_mail: row.password_came_by_mail == 1,
            },
            is_disabled: row.disabled_at.is_some(),
            is_email_verified: row.email_verified_at.is_some(),
            awaits_verification: row.verify_by.is_some(),
            last_sign_in: row.signed_in_at.map(|at| (row.signed_in_from.and_then(|text| text.parse().ok()), at)),
            id: row.id,
            email: row.email,
            username: row.username,
            display_name: row.display_name,
            created_at: row.created_at,
            password_hash: row.password_hash,
            password_version: row.password_version,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PasswordSource {
    User,
    /// Someone who showed no more than that they can read the user's mail.
    Mail,
}

/// A disabled one, as an import can bring, could let nobody in.
pub async fn has_owner(db: Reader<'_>) -> Result<bool> {
    Ok(sql("SELECT COUNT(*) FROM users WHERE is_owner = 1 AND disabled_at IS NULL").count(db).await? > 0)
}

pub async fn by_id(db: Reader<'_>, id: &UserId) -> Result<Option<Account>> {
    let row: Option<AccountRow> = sql(select_accounts!("u.id = $1")).bind(id).optional(db).await?;
    Ok(row.map(Account::from))
}

pub(crate) async fn by_ids(db: Reader<'_>, ids: &[UserId]) -> Result<Vec<Account>> {
    let rows: Vec<AccountRow> = sql_among(select_accounts!("u.id IN ($ids)"), ids).all(db).await?;
    Ok(rows.into_iter().map(Account::from).collect())
}

/// Finds by a folded email or username. Only an email holds an `@`, so there is one match at most.
pub async fn by_name(db: Reader<'_>, key: &str) -> Result<Option<Account>> {
    let row: Option<AccountRow> =
        sql(select_accounts!("u.email = $1 OR u.username_key = $1")).bind(key).optional(db).await?;
    Ok(row.map(Account::from))
}

/// The users whom `viewer` administers, oldest first, of one organization or of any. The operator sees all.
pub async fn list(
    db: Reader<'_>,
    viewer: Option<&Account>,
    org: Option<&str>,
    query: &ListQuery,
) -> Result<Vec<Account>> {
    let rows: Vec<AccountRow> = sql(select_accounts!(
        r"u.id > $4
          AND ($2 = 1 OR EXISTS (SELECT 1 FROM memberships m JOIN live_memberships own ON own.org = m.org
                WHERE m.user_id = u.id AND m.org = COALESCE($3, m.org) AND own.user_id = $1 AND own.role = 'admin'))
          AND (COALESCE($3, '') = '' OR EXISTS (SELECT 1 FROM memberships m WHERE m.user_id = u.id AND m.org = $3))
          AND (u.email LIKE $5 ESCAPE '\' OR u.username_key LIKE $5 ESCAPE '\' OR u.display_key LIKE $5 ESCAPE '\')
          ORDER BY u.id LIMIT $6"
    ))
    .bind(viewer.map_or("", |viewer| &viewer.id))
    .bind(viewer.is_none_or(|viewer| viewer.role == Role::Owner))
    .bind(org)
    .bind(query.cursor().unwrap_or_default())
    .bind(&query.pattern())
    .bind(query.rows_to_fetch()?)
    .all(db)
    .await?;
    Ok(rows.into_iter().map(Account::from).collect())
}

/// Gives `false` if the email or the username is taken.
pub(super) async fn insert(tx: &mut Tx, record: &UserRecord<'_>) -> Result<bool> {
    let standing = record.email.map(|(_, standing)| standing);
    sql("INSERT INTO users (id, email, email_verified_at, verify_by, username, username_key,
                            display_name, display_key, password_hash, is_owner, created_at, born_exposed)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) ON CONFLICT DO NOTHING")
    .bind(record.id)
    .bind(record.email.map(|(email, _)| email.as_str()))
    .bind((standing == Some(EmailStatus::Verified)).then_some(tx.now))
    .bind((standing == Some(EmailStatus::Pending)).then_some(tx.now + TIME_TO_VERIFY))
    .bind(record.username.map(Username::as_str))
    .bind(record.username.map(Username::key).as_ref())
    .bind(record.display_name)
    .bind(record.display_name.map(str::to_lowercase).as_ref())
    .bind(record.password_hash)
    .bind(record.is_owner)
    .bind(tx.now)
    .bind(record.is_born_exposed)
    .changes_a_row(tx)
    .await
}

/// A registration that was never verified has no claim on its address.
pub(super) async fn evict_pending(tx: &mut Tx, email: &str) -> Result<()> {
    sql("DELETE FROM users WHERE email = $1 AND verify_by IS NOT NULL").bind(email).execute(tx).await.map(drop)
}

pub(crate) async fn delete_row(tx: &mut Tx, id: &UserId) -> Result<()> {
    sql("DELETE FROM users WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub async fn set_password(tx: &mut Tx, id: &UserId, hash: Option<&str>, source: PasswordSource) -> Result<()> {
    sql("UPDATE users SET password_hash = $2, password_came_by_mail = $3, password_version = password_version + 1,
            verify_by = CASE WHEN verify_by IS NULL THEN NULL ELSE $4 END
         WHERE id = $1")
    .bind(id)
    .bind(hash)
    .bind(source == PasswordSource::Mail)
    .bind(tx.now + TIME_TO_VERIFY)
    .execute(tx)
    .await
    .map(drop)
}

/// Stores the same password in a better form.
pub async fn rehash_password(tx: &mut Tx, id: &UserId, hash: &str) -> Result<()> {
    sql("UPDATE users SET password_hash = $2 WHERE id = $1").bind(id).bind(hash).execute(tx).await.map(drop)
}

/// The password has been shown together with a second factor.
pub async fn vouch_for_password(tx: &mut Tx, id: &UserId) -> Result<()> {
    sql("UPDATE users SET password_came_by_mail = 0 WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub async fn mark_verified(tx: &mut Tx, id: &UserId) -> Result<()> {
    let update = sql("UPDATE users SET email_verified_at = $2, verify_by = NULL WHERE id = $1");
    update.bind(id).bind(tx.now).execute(tx).await.map(drop)
}

/// Gives `false` if the address is taken. An account that someone else set up stays unverified.
pub async fn set_email(tx: &mut Tx, id: &UserId, email: &str) -> Result<bool> {
    tx.record(Change::UserAccess(id.to_owned()));
    sql("UPDATE users SET email = $2,
         email_verified_at = CASE WHEN email IS NULL OR email_verified_at IS NOT NULL THEN $3 END
         WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM users WHERE email = $2)")
    .bind(id)
    .bind(email)
    .bind(tx.now)
    .changes_a_row(tx)
    .await
}

pub async fn set_display_name(tx: &mut Tx, id: &UserId, name: Option<&str>) -> Result<()> {
    tx.record(Change::UserProfile(id.to_owned()));
    let update = sql("UPDATE users SET display_name = $2, display_key = $3 WHERE id = $1");
    update.bind(id).bind(name).bind(name.map(str::to_lowercase).as_ref()).execute(tx).await.map(drop)
}

pub async fn enable(tx: &mut Tx, id: &UserId) -> Result<()> {
    sql("UPDATE users SET disabled_at = NULL WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub async fn set_owner(tx: &mut Tx, id: &UserId, is_owner: bool) -> Result<()> {
    tx.record(Change::UserAccess(id.to_owned()));
    sql("UPDATE users SET is_owner = $2 WHERE id = $1").bind(id).bind(is_owner).execute(tx).await.map(drop)
}

/// Owners who could take over: an invited one who has never signed in may never do so.
pub(super) async fn count_other_owners(db: Reader<'_>, id: &UserId) -> Result<u64> {
    sql("SELECT COUNT(*) FROM users WHERE is_owner = 1 AND disabled_at IS NULL AND verify_by IS NULL AND id <> $1
            AND (password_hash IS NOT NULL OR signed_in_at IS NOT NULL)")
    .bind(id)
    .count(db)
    .await
}

pub async fn note_sign_in(tx: &mut Tx, id: &UserId, from: Option<IpAddr>) -> Result<()> {
    let update = sql("UPDATE users SET signed_in_at = $2, signed_in_from = $3 WHERE id = $1");
    update.bind(id).bind(tx.now).bind(from.map(|address| address.to_string()).as_ref()).execute(tx).await.map(drop)
}

/// After this, no place is too far from the last sign-in.
pub async fn forget_place(tx: &mut Tx, id: &UserId) -> Result<()> {
    sql("UPDATE users SET signed_in_from = NULL WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub async fn set_exposure(tx: &mut Tx, id: &UserId, org: Option<&str>) -> Result<()> {
    sql("UPDATE users SET exposed_to = $2 WHERE id = $1").bind(id).bind(org).execute(tx).await.map(drop)
}
