//! Organizations.

mod branding;

use base::{Result, ids::UserId, paging::ListQuery};
use rules::{
    risk::{RiskMode, RiskPolicy},
    roles::Role,
};
use serde::{Deserialize, Serialize};

use crate::{
    Reader, Tx,
    changes::Change,
    db::{Statement, sql},
    users::Account,
};
pub use branding::Branding;

/// The organization that always exists.
pub const DEFAULT_ORG: &str = "default";

#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Organization {
    pub slug: String,
    pub name: String,
    pub status: Status,
    /// Whether people who register may join it.
    pub open_signup: bool,
    /// Whether every member needs an authenticator app or a passkey.
    pub require_mfa: bool,
    pub risk: RiskPolicy,
    pub branding: Option<Branding>,
    /// Whether it has a mail server of its own.
    pub has_smtp: bool,
    /// Whether its admins may enter addresses on private networks.
    pub allow_private_addresses: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
    Active,
    Suspended,
}

#[derive(macros::FromRow)]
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

pub async fn by_slug(db: Reader<'_>, slug: &str) -> Result<Option<Organization>> {
    let select = sql("SELECT * FROM organizations WHERE slug = $1 AND is_deleted = 0");
    Ok(organizations(select.bind(slug), db).await?.pop())
}

/// Those whose policies a user is under.
pub async fn governing(db: Reader<'_>, user_id: &UserId) -> Result<Vec<Organization>> {
    let select = sql("SELECT * FROM organizations WHERE slug IN (SELECT org FROM governance WHERE user_id = $1)");
    organizations(select.bind(user_id), db).await
}

pub async fn administered(db: Reader<'_>, viewer: &Account, query: &ListQuery) -> Result<Vec<Organization>> {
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
pub async fn insert(tx: &mut Tx, slug: &str, name: &str) -> Result<Option<Organization>> {
    let insert = sql("INSERT INTO organizations (slug, name) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING *");
    Ok(organizations(insert.bind(slug).bind(name), tx.read()).await?.pop())
}

pub async fn update(tx: &mut Tx, before: &Organization, org: &Organization) -> Result<()> {
    if org.status == Status::Suspended && before.status == Status::Active {
        tx.record(Change::OrganizationSuspended(org.slug.clone()));
    } else if org.require_mfa && !before.require_mfa {
        tx.record(Change::OrganizationRequiresMfa(org.slug.clone()));
    }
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

/// Suspended too, so that whatever has yet to be deleted opens nothing.
pub(crate) async fn mark_deleted(tx: &mut Tx, slug: &str) -> Result<()> {
    let update =
        sql("UPDATE organizations SET is_deleted = 1, status = 'suspended', sealed_smtp = NULL WHERE slug = $1");
    update.bind(slug).execute(tx).await.map(drop)
}

pub(crate) async fn disown_audit_entries(tx: &mut Tx, slug: &str, max: usize) -> Result<u64> {
    let update = sql("UPDATE audit_log SET org = NULL WHERE id IN (SELECT id FROM audit_log WHERE org = $1 LIMIT $2)");
    update.bind(slug).bind(max as i64).execute(tx).await
}

pub(crate) async fn delete(tx: &mut Tx, slug: &str) -> Result<()> {
    for text in
        ["UPDATE mail_queue SET mailed_by = NULL WHERE mailed_by = $1", "DELETE FROM organizations WHERE slug = $1"]
    {
        sql(text).bind(slug).execute(tx).await?;
    }
    Ok(())
}

pub async fn count(db: Reader<'_>) -> Result<u64> {
    sql("SELECT COUNT(*) FROM organizations WHERE is_deleted = 0").count(db).await
}

pub async fn set_mail_server(tx: &mut Tx, org: &str, sealed: Option<&str>) -> Result<()> {
    sql("UPDATE organizations SET sealed_smtp = $2 WHERE slug = $1").bind(org).bind(sealed).execute(tx).await.map(drop)
}

/// Its own mail server, sealed, and 1 if that may be on a private network.
pub async fn mail_server(db: Reader<'_>, org: &str) -> Result<Option<(String, i64)>> {
    let select = sql(
        "SELECT sealed_smtp, allow_private_addresses FROM organizations WHERE slug = $1 AND sealed_smtp IS NOT NULL",
    );
    select.bind(org).optional(db).await
}
