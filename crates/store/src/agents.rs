//! Paired machines.

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::{AgentId, UserId},
    new_id,
    paging::ListQuery,
    secrets::Hash,
};
use rules::{dpop::Proof, names::MachineId};
use serde::Serialize;

use crate::{
    Reader, Tx,
    audit::{Action, Event},
    db::sql,
    revocations::{FIXED_LIFETIME, Holder},
    sites::Site,
};

pub const ACCESS_TOKEN_LIFETIME: Duration = FIXED_LIFETIME;

macro_rules! select_agent {
    ($condition:literal) => {
        concat!(
            "SELECT a.id, s.org, a.site_id, a.machine_id, a.machine_key, a.expires_at, a.bound_key,
                    a.refresh_hash, s.name AS site_name, s.require_key_binding, o.status AS org_status,
                    (SELECT MAX(r.not_before) FROM revocations r WHERE r.sid = a.id AND r.not_before IS NOT NULL) AS not_before
             FROM agents a JOIN sites s ON s.id = a.site_id JOIN organizations o ON o.slug = s.org WHERE ",
            $condition
        )
    };
}

macro_rules! delete_agents {
    ($condition:literal) => {
        concat!(
            "DELETE FROM agents WHERE ",
            $condition,
            " RETURNING id AS sid, created_at, last_used_at,
                (SELECT MAX(r.not_before) FROM revocations r WHERE r.sid = agents.id AND r.not_before IS NOT NULL) AS not_before"
        )
    };
}

macro_rules! select_tokens_of_site {
    ($rest:literal) => {
        concat!(
            "SELECT a.id, a.machine_id, a.version, a.created_by, a.created_at, a.expires_at,
                 a.last_used_at AS last_used, a.id AS agent_uid,
                    CAST(CASE WHEN a.bound_key IS NULL THEN 0 ELSE 1 END AS BIGINT) AS key_bound,
                 COALESCE(u.display_name, u.username, u.email) AS created_by_name,
                 (SELECT COUNT(*) FROM agents twin
                  WHERE twin.site_id = a.site_id AND twin.machine_key = a.machine_key) AS machine_token_count
             FROM agents a LEFT JOIN users u ON u.id = a.created_by WHERE a.site_id = $1 AND ",
            $rest
        )
    };
}

/// A paired machine, with what its site and its organization ask of it.
#[derive(macros::FromRow)]
pub struct Agent {
    pub id: AgentId,
    pub org: String,
    pub site_id: String,
    pub machine_id: String,
    pub bound_key: Option<String>,
    pub require_key_binding: bool,
    pub machine_key: String,
    pub site_name: String,
    pub refresh_hash: String,
    pub org_status: String,
    pub expires_at: Option<Timestamp>,
    /// A token with an earlier `iat` would be born dead.
    pub not_before: Option<Timestamp>,
}

impl Agent {
    /// How the audit log names it.
    pub fn description(&self) -> String {
        format!("{} on {} ({})", self.machine_id, self.site_name, self.site_id)
    }

    pub fn check_active(&self, now: Timestamp) -> Result<(), Refusal> {
        match () {
            () if self.expires_at.is_some_and(|at| at <= now) => Err(Refusal::AgentExpired),
            () if self.org_status != "active" => Err(Refusal::OrganizationSuspended),
            () if self.require_key_binding && self.bound_key.is_none() => Err(Refusal::MachineNotBound),
            () => Ok(()),
        }
    }
}

pub struct NewAgent<'a> {
    pub site: &'a Site,
    pub machine_id: MachineId,
    pub version: Option<&'a str>,
    pub created_by: &'a UserId,
    /// The id of the pairing or the install command that lets it in.
    pub source: &'a str,
    /// Binds the refresh token to its key.
    pub proof: Option<Proof>,
}

#[derive(Debug, Clone, Serialize, macros::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AgentToken {
    pub id: String,
    pub machine_id: String,
    pub version: Option<String>,
    /// The id of the user who paired it.
    pub created_by: Option<String>,
    pub created_by_name: Option<String>,
    pub created_at: Timestamp,
    pub last_used: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// The `sub` of its access tokens.
    pub agent_uid: String,
    /// How many tokens this machine has on the site, this one included.
    pub machine_token_count: i64,
    /// Whether its refresh token is bound to a key.
    pub key_bound: bool,
    /// Whether it has a socket open.
    #[row(skip)]
    pub online: bool,
}

pub async fn by_id(db: Reader<'_>, id: &AgentId) -> Result<Option<Agent>> {
    sql(select_agent!("a.id = $1")).bind(id).optional(db).await
}

pub async fn by_refresh_token(db: Reader<'_>, token: &Hash) -> Result<Option<Agent>> {
    sql(select_agent!("a.refresh_hash = $1")).bind(token).optional(db).await
}

pub async fn with_key(db: Reader<'_>, site_id: &str, machine_id: &MachineId, key: &str) -> Result<Vec<Agent>> {
    let select = sql(select_agent!("a.site_id = $1 AND a.machine_key = $2 AND a.bound_key = $3"));
    select.bind(site_id).bind(&machine_id.key()).bind(key).all(db).await
}

pub async fn insert(tx: &mut Tx, id: &AgentId, new: &NewAgent<'_>, refresh_token: &Hash) -> Result<()> {
    sql("INSERT INTO agents (id, site_id, machine_id, machine_key, version, refresh_hash, created_by, created_at,
                             bound_key, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)")
    .bind(id)
    .bind(&new.site.id)
    .bind(new.machine_id.as_str())
    .bind(&new.machine_id.key())
    .bind(new.version)
    .bind(refresh_token)
    .bind(new.created_by)
    .bind(tx.now)
    .bind(new.proof.as_ref().map(|proof| &proof.thumbprint))
    .bind(new.site.token_lifetime.map(|seconds| tx.now + std::time::Duration::from_secs(seconds.unsigned_abs())))
    .execute(tx)
    .await
    .map(drop)
}

pub async fn list(db: Reader<'_>, site_id: &str, query: &ListQuery) -> Result<Vec<AgentToken>> {
    sql(select_tokens_of_site!(r"a.id < $2 AND a.machine_key LIKE $3 ESCAPE '\' ORDER BY a.id DESC LIMIT $4"))
        .bind(site_id)
        .bind(query.cursor_going_back())
        .bind(&query.pattern())
        .bind(query.rows_to_fetch()?)
        .all(db)
        .await
}

/// The newest token of each of the newest machines.
pub async fn newest_machines(db: Reader<'_>, site_id: &str, max: u32) -> Result<Vec<AgentToken>> {
    sql(select_tokens_of_site!(
        "NOT EXISTS (SELECT 1 FROM agents newer
             WHERE newer.site_id = a.site_id AND newer.machine_key = a.machine_key AND newer.id > a.id)
         ORDER BY a.id DESC LIMIT $2"
    ))
    .bind(site_id)
    .bind(i64::from(max))
    .all(db)
    .await
}

pub async fn count(db: Reader<'_>, site_id: &str, query: &ListQuery) -> Result<u64> {
    sql(r"SELECT COUNT(*) FROM agents WHERE site_id = $1 AND machine_key LIKE $2 ESCAPE '\'")
        .bind(site_id)
        .bind(&query.pattern())
        .count(db)
        .await
}

pub async fn count_machines(db: Reader<'_>, site_id: &str) -> Result<u64> {
    sql("SELECT COUNT(DISTINCT machine_key) FROM agents WHERE site_id = $1").bind(site_id).count(db).await
}

pub(crate) async fn delete_one(tx: &mut Tx, id: &AgentId) -> Result<Option<Holder>> {
    sql(delete_agents!("id = $1")).bind(id).optional(tx.read()).await
}

/// Those of a site with this folded name, or all.
pub(crate) async fn delete_many(tx: &mut Tx, site_id: &str, key: Option<&str>) -> Result<Vec<Holder>> {
    let delete = sql(delete_agents!("site_id = $1 AND machine_key = COALESCE($2, machine_key)"));
    delete.bind(site_id).bind(key).all(tx.read()).await
}

/// An audit entry for each that [`delete_many`] would take. Their ids share a new one, and so sort by this time.
pub(crate) async fn audit_ends(tx: &mut Tx, site_id: &str, key: Option<&str>, by: &Event, why: &str) -> Result<()> {
    sql("INSERT INTO audit_log (id, at, action, actor_id, target, org, address, detail)
         SELECT $3 || '-' || a.id, $4, $5, $6, a.id, s.org, $7, a.machine_id || ' on ' || s.name || ' (' || s.id || '), ' || $8
         FROM agents a JOIN sites s ON s.id = a.site_id
         WHERE a.site_id = $1 AND a.machine_key = COALESCE($2, a.machine_key)")
    .bind(site_id)
    .bind(key)
    .bind(&new_id())
    .bind(tx.now)
    .bind(<&str>::from(Action::RevokeAgents))
    .bind(by.actor.as_ref())
    .bind(by.address.map(|address| address.to_string()).as_ref())
    .bind(why)
    .execute(tx)
    .await
    .map(drop)
}

/// How many machines the approver has on the site, or 0 if they are an owner or its admin.
pub async fn count_of_member(db: Reader<'_>, new: &NewAgent<'_>) -> Result<u64> {
    let select = sql("SELECT COUNT(*) FROM agents WHERE site_id = $1 AND created_by = $2
          AND NOT EXISTS (SELECT 1 FROM users WHERE id = $2 AND is_owner = 1)
          AND NOT EXISTS (SELECT 1 FROM memberships WHERE user_id = $2 AND org = $3 AND role = 'admin')");
    select.bind(&new.site.id).bind(new.created_by).bind(&new.site.org).count(db).await
}
