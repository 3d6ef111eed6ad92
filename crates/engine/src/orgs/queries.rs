use std::collections::HashMap;

use rules::{
    risk::{RiskMode, RiskPolicy},
    roles::Role,
};

use super::{Membership, Organization, Status};
use crate::{
    Refusal, Result,
    db::{Reader, Statement, Writer, sql, sql_among},
    paging::ListQuery,
    users::Account,
};

#[derive(sqlx::FromRow)]
struct OrganizationRow {
    slug: String,
    name: String,
    status: String,
    open_signup: i64,
    require_mfa: i64,
    enforce_risk: i64,
    mfa_threshold: i64,
    block_threshold: i64,
    sealed_smtp: Option<String>,
    branding: Option<String>,
    allow_private_addresses: i64,
}

async fn organizations(statement: Statement, db: Reader<'_>) -> Result<Vec<Organization>> {
    let organization = |row: OrganizationRow| Organization {
        slug: row.slug,
        name: row.name,
        status: if row.status == "active" { Status::Active } else { Status::Suspended },
        open_signup: row.open_signup == 1,
        require_mfa: row.require_mfa == 1,
        branding: row.branding.and_then(|json| serde_json::from_str(&json).ok()),
        has_smtp: row.sealed_smtp.is_some(),
        allow_private_addresses: row.allow_private_addresses == 1,
        risk: RiskPolicy {
            mode: if row.enforce_risk == 1 { RiskMode::Enforce } else { RiskMode::LogOnly },
            mfa_threshold: row.mfa_threshold,
            block_threshold: row.block_threshold,
        },
    };
    Ok(statement.all(db).await?.into_iter().map(organization).collect())
}

pub(crate) async fn by_slug(db: Reader<'_>, slug: &str) -> Result<Option<Organization>> {
    let select = sql("SELECT * FROM organizations WHERE slug = $1 AND is_deleted = 0");
    Ok(organizations(select.bind(slug), db).await?.pop())
}

/// Those whose policies a user is under.
pub(crate) async fn governing(db: Reader<'_>, user_id: &str) -> Result<Vec<Organization>> {
    let select = sql("SELECT * FROM organizations WHERE slug IN (SELECT org FROM governance WHERE user_id = $1)");
    organizations(select.bind(user_id), db).await
}

pub(super) async fn administered(db: Reader<'_>, viewer: &Account, query: &ListQuery) -> Result<Vec<Organization>> {
    let select = sql(r"SELECT * FROM organizations
        WHERE ($2 = 1 OR slug IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))
            AND is_deleted = 0 AND slug > $3 AND LOWER(slug || ' ' || name) LIKE LOWER($4) ESCAPE '\' ORDER BY slug LIMIT $5")
    .bind(&viewer.id)
    .bind(viewer.role == Role::Owner)
    .bind(query.cursor().unwrap_or_default())
    .bind(&query.pattern_as_typed())
    .bind(query.rows_to_fetch()?);
    organizations(select, db).await
}

/// Gives `None` if the slug is taken.
pub(super) async fn insert(tx: &mut Writer, slug: &str, name: &str) -> Result<Option<Organization>> {
    let insert = sql("INSERT INTO organizations (slug, name) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING *");
    Ok(organizations(insert.bind(slug).bind(name), tx.read()).await?.pop())
}

pub(super) async fn update(tx: &mut Writer, org: &Organization) -> Result<()> {
    sql("UPDATE organizations SET name = $2, status = $3, open_signup = $4, require_mfa = $5,
            enforce_risk = $6, mfa_threshold = $7, block_threshold = $8, branding = $9, allow_private_addresses = $10
         WHERE slug = $1")
    .bind(&org.slug)
    .bind(&org.name)
    .bind(<&str>::from(org.status))
    .bind(org.open_signup)
    .bind(org.require_mfa)
    .bind(org.risk.mode == RiskMode::Enforce)
    .bind(org.risk.mfa_threshold)
    .bind(org.risk.block_threshold)
    .bind(org.branding.as_ref().map(serde_json::to_string).transpose()?.as_ref())
    .bind(org.allow_private_addresses)
    .execute(tx)
    .await
    .map(drop)
}

/// A user's role in one organization, or why they have none. An owner is an owner in all.
pub(crate) async fn role_in(db: Reader<'_>, account: &Account, org: &str) -> Result<Result<Role, Refusal>> {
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
pub(crate) async fn memberships(db: Reader<'_>, viewer: &Account, user_id: &str) -> Result<Vec<Membership>> {
    let rows: Vec<(String, String, i64, Option<String>)> = sql("SELECT m.org, m.role, m.is_disabled, s.site_id
        FROM memberships m LEFT JOIN membership_sites s ON s.user_id = m.user_id AND s.org = m.org
        WHERE m.user_id = $1 AND ($3 = 1 OR m.org IN (SELECT org FROM live_memberships WHERE user_id = $2 AND role = 'admin'))
        ORDER BY m.org, s.site_id")
    .bind(user_id)
    .bind(&viewer.id)
    .bind(viewer.role == Role::Owner || viewer.id == user_id)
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

/// What a user is to an organization.
pub(crate) enum Tie {
    Member(Membership),
    /// They were removed while they were disabled.
    Barred,
}

/// By user. A stranger to the organization has none.
pub(crate) async fn ties(db: Reader<'_>, org: &str, user_ids: &[String]) -> Result<HashMap<String, Tie>> {
    let select = "SELECT m.user_id, m.role, m.is_disabled, s.site_id
        FROM memberships m LEFT JOIN membership_sites s ON s.user_id = m.user_id AND s.org = m.org
        WHERE m.user_id IN ($ids) AND m.org = $then
        UNION ALL SELECT user_id, NULL, 1, NULL FROM barred_users WHERE user_id IN ($ids) AND org = $then
        ORDER BY 1, 4";
    type Row = (String, Option<String>, i64, Option<String>);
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

/// Gives `false` if they are a member already.
pub(crate) async fn join(tx: &mut Writer, user_id: &str, org: &str, role: Role) -> Result<bool> {
    let insert = sql("INSERT INTO memberships (user_id, org, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    insert.bind(user_id).bind(org).bind(role.as_str()).changes_a_row(tx).await
}

pub(super) async fn update_membership(
    tx: &mut Writer,
    user_id: &str,
    org: &str,
    role: Role,
    is_disabled: bool,
) -> Result<()> {
    let update = sql("UPDATE memberships SET role = $3, is_disabled = $4 WHERE user_id = $1 AND org = $2");
    update.bind(user_id).bind(org).bind(role.as_str()).bind(is_disabled).execute(tx).await.map(drop)
}

/// Gives the ids of those who were disabled there.
pub(super) async fn leave(tx: &mut Writer, user_ids: &[String], org: &str) -> Result<Vec<String>> {
    let delete = "DELETE FROM memberships WHERE user_id IN ($ids) AND org = $then RETURNING user_id, is_disabled";
    let left: Vec<(String, i64)> = sql_among(delete, user_ids).bind(org).all(tx.read()).await?;
    sql_among("DELETE FROM barred_users WHERE user_id IN ($ids) AND org = $then", user_ids)
        .bind(org)
        .execute(tx)
        .await?;
    let barred: Vec<_> = left.into_iter().filter(|(_, is_disabled)| *is_disabled == 1).map(|(id, _)| id).collect();
    let bar = "INSERT INTO barred_users (user_id, org) SELECT id, $then FROM users WHERE id IN ($ids)";
    sql_among(bar, &barred).bind(org).execute(tx).await?;
    Ok(barred)
}

pub(super) async fn member_ids(db: Reader<'_>, org: &str, most: usize) -> Result<Vec<String>> {
    sql("SELECT user_id FROM memberships WHERE org = $1 LIMIT $2").bind(org).bind(most as i64).column(db).await
}

pub(crate) async fn site_ids(db: Reader<'_>, org: &str) -> Result<Vec<String>> {
    sql("SELECT id FROM sites WHERE org = $1 ORDER BY id").bind(org).column(db).await
}

/// Sessions that were signed in for it.
pub(super) async fn sessions_for(db: Reader<'_>, org: &str, most: usize) -> Result<Vec<String>> {
    sql("SELECT id FROM sessions WHERE org = $1 LIMIT $2").bind(org).bind(most as i64).column(db).await
}

/// Suspended too, so that whatever has yet to be deleted opens nothing.
pub(super) async fn mark_deleted(tx: &mut Writer, slug: &str) -> Result<()> {
    let update =
        sql("UPDATE organizations SET is_deleted = 1, status = 'suspended', sealed_smtp = NULL WHERE slug = $1");
    update.bind(slug).execute(tx).await.map(drop)
}

pub(super) async fn disown_audit_entries(tx: &mut Writer, slug: &str, most: usize) -> Result<u64> {
    let update = sql("UPDATE audit_log SET org = NULL WHERE id IN (SELECT id FROM audit_log WHERE org = $1 LIMIT $2)");
    update.bind(slug).bind(most as i64).execute(tx).await
}

pub(super) async fn delete(tx: &mut Writer, slug: &str) -> Result<()> {
    for text in
        ["UPDATE mail_queue SET mailed_by = NULL WHERE mailed_by = $1", "DELETE FROM organizations WHERE slug = $1"]
    {
        sql(text).bind(slug).execute(tx).await?;
    }
    Ok(())
}
