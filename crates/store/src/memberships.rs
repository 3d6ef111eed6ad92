//! Who belongs to an organization.

use std::collections::{HashMap, HashSet};

use base::{Refusal, Result, ids::UserId};
use rules::roles::Role;
use serde::{Deserialize, Serialize};
use sqlx::AssertSqlSafe;

use crate::{
    Reader, Tx,
    changes::Change,
    db::{sql, sql_among},
    orgs, sites,
    users::Account,
};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Membership {
    pub org: String,
    pub role: Role,
    /// Those assigned to a member. An admin has all of the organization's.
    pub sites: Vec<String>,
    pub disabled: bool,
}

/// A membership that someone is to have.
#[derive(Serialize, Deserialize)]
pub struct Offer {
    pub org: String,
    pub role: Role,
    pub sites: Vec<String>,
}

/// What a user is to an organization.
pub(crate) enum Tie {
    Member(Membership),
    /// They were removed while they were disabled.
    Barred,
}

pub async fn accept(tx: &mut Tx, user_id: &UserId, offer: &Offer) -> Result<()> {
    orgs::by_slug(tx.read(), &offer.org).await?.ok_or(Refusal::NoSuchOrganization)?;
    if !join(tx, user_id, &offer.org, offer.role).await? {
        return Err(Refusal::AlreadyAMember.into());
    }
    tx.record(Change::UserAccess(user_id.to_owned()));
    sites::assign(tx, user_id, &offer.org, &offer.sites).await
}

/// Whether a user may be signed in for this organization.
pub async fn check_access(db: Reader<'_>, account: &Account, org: &str) -> Result<Result<(), Refusal>> {
    Ok(role_in(db, account, org).await?.map(drop))
}

/// A user's role in one organization, or why they have none. An owner is an owner in all.
pub async fn role_in(db: Reader<'_>, account: &Account, org: &str) -> Result<Result<Role, Refusal>> {
    let found: Option<(String, Option<String>)> = sql("SELECT o.status, m.role FROM organizations o
        LEFT JOIN memberships m ON m.org = o.slug AND m.user_id = $1 AND m.is_disabled = 0
        WHERE o.slug = $2 AND o.is_deleted = 0")
    .bind(&account.id)
    .bind(org)
    .optional(db)
    .await?;
    Ok(match found {
        Some(_) if account.role == Role::Owner => Ok(Role::Owner),
        Some((status, Some(_))) if status != "active" => Err(Refusal::OrganizationSuspended),
        found => found.and_then(|(_, role)| role?.parse().ok()).ok_or(Refusal::NotInOrganization),
    })
}

/// Those of a user's memberships that `viewer` may see.
pub async fn of_user(db: Reader<'_>, viewer: &Account, user_id: &UserId) -> Result<Vec<Membership>> {
    let rows: Vec<(String, String, i64, Option<String>)> = sql("SELECT m.org, m.role, m.is_disabled, s.site_id
        FROM memberships m LEFT JOIN membership_sites s ON s.user_id = m.user_id AND s.org = m.org
        WHERE m.user_id = $1 AND ($3 = 1 OR m.org IN (SELECT org FROM live_memberships WHERE user_id = $2 AND role = 'admin'))
        ORDER BY m.org, s.site_id")
    .bind(user_id)
    .bind(&viewer.id)
    .bind(viewer.role == Role::Owner || viewer.id == *user_id)
    .all(db)
    .await?;
    let membership = |rows: &[(String, String, i64, Option<String>)]| Membership {
        org: rows[0].0.clone(),
        role: rows[0].1.parse().unwrap_or(Role::Member),
        disabled: rows[0].2 == 1,
        sites: rows.iter().filter_map(|row| row.3.clone()).collect(),
    };
    Ok(rows.chunk_by(|a, b| a.0 == b.0).map(membership).collect())
}

/// By user. A stranger to the organization has none.
pub(crate) async fn ties(db: Reader<'_>, org: &str, user_ids: &[UserId]) -> Result<HashMap<UserId, Tie>> {
    let select = "SELECT m.user_id, m.role, m.is_disabled, s.site_id
        FROM memberships m LEFT JOIN membership_sites s ON s.user_id = m.user_id AND s.org = m.org
        WHERE m.user_id IN ($ids) AND m.org = $then
        UNION ALL SELECT user_id, NULL, 1, NULL FROM barred_users WHERE user_id IN ($ids) AND org = $then
        ORDER BY 1, 4";
    type Row = (UserId, Option<String>, i64, Option<String>);
    let rows: Vec<Row> = sql_among(select, user_ids).bind(org).all(db).await?;
    let tie = |rows: &[Row]| match rows.iter().find_map(|row| Some((row.1.as_ref()?, row.2))) {
        Some((role, is_disabled)) => Tie::Member(Membership {
            org: org.to_owned(),
            role: role.parse().unwrap_or(Role::Member),
            disabled: is_disabled == 1,
            sites: rows.iter().filter_map(|row| row.3.clone()).collect(),
        }),
        None => Tie::Barred,
    };
    Ok(rows.chunk_by(|a, b| a.0 == b.0).map(|rows| (rows[0].0.clone(), tie(rows))).collect())
}

/// For an account that nobody has signed in to. Gives `false` if it is a member already.
pub async fn join(tx: &mut Tx, user_id: &UserId, org: &str, role: Role) -> Result<bool> {
    let insert = sql("INSERT INTO memberships (user_id, org, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    insert.bind(user_id).bind(org).bind(role.as_str()).changes_a_row(tx).await
}

pub async fn update(tx: &mut Tx, user_id: &UserId, before: &Membership, after: &Membership) -> Result<()> {
    let update = sql("UPDATE memberships SET role = $3, is_disabled = $4 WHERE user_id = $1 AND org = $2");
    update.bind(user_id).bind(&after.org).bind(after.role.as_str()).bind(after.disabled).execute(tx).await?;
    let (had, has): (HashSet<_>, HashSet<_>) = (before.sites.iter().collect(), after.sites.iter().collect());
    if had != has {
        sites::assign(tx, user_id, &after.org, &after.sites).await?;
    }
    if (after.role, after.disabled) != (before.role, before.disabled) || !had.is_subset(&has) {
        tx.record(Change::UserAccess(user_id.to_owned()));
    } else if had != has {
        tx.record(Change::UserProfile(user_id.to_owned()));
    }
    Ok(())
}

/// Gives the ids of those who were disabled there.
pub(crate) async fn leave(tx: &mut Tx, user_ids: &[UserId], org: &str) -> Result<Vec<UserId>> {
    let delete = "DELETE FROM memberships WHERE user_id IN ($ids) AND org = $then RETURNING user_id, is_disabled";
    let left: Vec<(UserId, i64)> = sql_among(delete, user_ids).bind(org).all(tx.read()).await?;
    sql_among("DELETE FROM barred_users WHERE user_id IN ($ids) AND org = $then", user_ids)
        .bind(org)
        .execute(tx)
        .await?;
    let barred: Vec<_> = left.into_iter().filter(|(_, is_disabled)| *is_disabled == 1).map(|(id, _)| id).collect();
    let bar = "INSERT INTO barred_users (user_id, org) SELECT id, $then FROM users WHERE id IN ($ids)";
    sql_among(bar, &barred).bind(org).execute(tx).await?;
    Ok(barred)
}

pub(crate) async fn member_ids(db: Reader<'_>, org: &str, max: usize) -> Result<Vec<UserId>> {
    sql("SELECT user_id FROM memberships WHERE org = $1 LIMIT $2").bind(org).bind(max as i64).column(db).await
}

/// The name of a user's one organization, if the instance has others.
pub async fn only_org_name(db: Reader<'_>, user_id: &UserId) -> Result<Option<String>> {
    let select = sql("SELECT o.name FROM memberships m JOIN organizations o ON o.slug = m.org
                WHERE m.user_id = $1 AND EXISTS (SELECT 1 FROM organizations other WHERE other.slug <> o.slug)");
    let mut names: Vec<String> = select.bind(user_id).column(db).await?;
    Ok(names.pop().filter(|_| names.is_empty()))
}

/// Each user and organization whose sites take at least `bytes` as groups, the most first. `viewer` sees only their own.
pub async fn with_many_sites(db: Reader<'_>, viewer: Option<&Account>, bytes: i64) -> Result<Vec<(UserId, String)>> {
    let select = |narrowing: &str| {
        let text = format!(
            "SELECT user_id, org FROM membership_sites {narrowing}
                 GROUP BY user_id, org HAVING SUM(LENGTH('site:,' || site_id)) >= $1
                 ORDER BY SUM(LENGTH('site:,' || site_id)) DESC, user_id"
        );
        sql(AssertSqlSafe(text)).bind(bytes)
    };
    let select = match viewer.filter(|viewer| viewer.role != Role::Owner) {
        Some(viewer) => select("WHERE org IN (SELECT org FROM live_memberships WHERE user_id = $2 AND role = 'admin')")
            .bind(&viewer.id),
        None => select(""),
    };
    select.all(db).await
}
