//! Machines' requests to pair.

use std::time::Duration;

use base::{
    Error, Result,
    clock::{Timestamp, minutes},
    ids::UserId,
    new_id,
    request::RequestInfo,
    secrets::Hash,
};
use rules::names::MachineId;

use crate::{
    Reader, Tx,
    db::{Value, sql},
};

pub const LIFETIME: Duration = minutes(10);
pub const POLL_INTERVAL: Duration = Duration::from_secs(5);

macro_rules! select_pairing {
    ($column:literal) => {
        concat!(
            "SELECT id, machine_id, version, address, state, site_id, decided_by, created_at, expires_at
             FROM pairings WHERE ",
            $column,
            " = $1"
        )
    };
}

pub struct Pairing {
    pub id: String,
    pub machine_id: String,
    pub version: Option<String>,
    pub address: Option<String>,
    pub state: State,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

pub enum State {
    Pending,
    Approved { site_id: String, by: UserId },
    Denied { by: UserId },
    Collected { site_id: String, by: UserId },
}

#[derive(macros::FromRow)]
struct PairingRow {
    id: String,
    machine_id: String,
    version: Option<String>,
    address: Option<String>,
    state: String,
    site_id: Option<String>,
    decided_by: Option<UserId>,
    created_at: Timestamp,
    expires_at: Timestamp,
}

async fn find(db: Reader<'_>, select: &'static str, value: impl Into<Value>) -> Result<Option<Pairing>> {
    let Some(row) = sql(select).bind(value).optional::<PairingRow>(db).await? else {
        return Ok(None);
    };
    let state = match (row.state.as_str(), row.site_id, row.decided_by) {
        ("pending", None, None) => State::Pending,
        ("denied", None, Some(by)) => State::Denied { by },
        ("approved", Some(site_id), Some(by)) => State::Approved { site_id, by },
        ("collected", Some(site_id), Some(by)) => State::Collected { site_id, by },
        _ => return Err(Error::internal("a pairing is in a state that the schema forbids")),
    };
    Ok(Some(Pairing {
        id: row.id,
        machine_id: row.machine_id,
        version: row.version,
        address: row.address,
        state,
        created_at: row.created_at,
        expires_at: row.expires_at,
    }))
}

pub async fn by_id(db: Reader<'_>, id: &str) -> Result<Option<Pairing>> {
    find(db, select_pairing!("id"), id).await
}

pub async fn by_phrase(db: Reader<'_>, phrase: &Hash) -> Result<Option<Pairing>> {
    find(db, select_pairing!("phrase_hash"), phrase).await
}

pub async fn by_device_code(db: Reader<'_>, code: &Hash) -> Result<Option<Pairing>> {
    find(db, select_pairing!("device_code_hash"), code).await
}

/// Gives `false` if the phrase is in use.
pub async fn insert(
    tx: &mut Tx,
    (phrase, device_code): (Hash, Hash),
    machine_id: &MachineId,
    version: Option<&str>,
    client: &RequestInfo,
) -> Result<bool> {
    sql("INSERT INTO pairings (id, phrase_hash, device_code_hash, machine_id, version, address, state, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, 'pending', $7, $8) ON CONFLICT DO NOTHING")
    .bind(&new_id())
    .bind(&phrase)
    .bind(&device_code)
    .bind(machine_id.as_str())
    .bind(version)
    .bind(client.address.map(|address| address.to_string()).as_ref())
    .bind(tx.now)
    .bind(tx.now + LIFETIME)
    .changes_a_row(tx)
    .await
}

/// Approves for a site, or denies without one. Of two racing requests, one gets `true`.
///
/// A decision in the last seconds still reaches the machine: it gets time for two more polls.
pub async fn decide(tx: &mut Tx, id: &str, by: &UserId, site_id: Option<&str>) -> Result<bool> {
    sql("UPDATE pairings SET state = $2, decided_by = $3, site_id = $4,
             expires_at = CASE WHEN expires_at > $5 THEN expires_at ELSE $5 END
         WHERE id = $1 AND state = 'pending'")
    .bind(id)
    .bind(if site_id.is_some() { "approved" } else { "denied" })
    .bind(by)
    .bind(site_id)
    .bind(tx.now + 2 * POLL_INTERVAL)
    .changes_a_row(tx)
    .await
}

/// Of two racing polls, one gets `true`.
pub async fn collect(tx: &mut Tx, id: &str) -> Result<bool> {
    sql("UPDATE pairings SET state = 'collected' WHERE id = $1 AND state = 'approved'").bind(id).changes_a_row(tx).await
}
