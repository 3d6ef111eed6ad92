use base::{
    Error, Refusal, Result,
    clock::Timestamp,
    ids::{ClientId, UserId},
    paging::ListQuery,
};
use rules::{addresses, public_url::is_loopback};

use url::Url;

use super::{Service, settings::ServiceSettings};
use crate::{
    Reader, Tx,
    changes::Change,
    db::{Statement, sql},
};

macro_rules! select_services {
    ($rest:literal) => {
        sql(concat!(
            "SELECT s.*, o.status, o.allow_private_addresses FROM services s
             JOIN organizations o ON o.slug = s.org AND s.is_deleted = 0 ",
            $rest
        ))
    };
}

#[derive(macros::FromRow)]
struct ServiceRow {
    client_id: ClientId,
    org: String,
    slug: String,
    settings: String,
    secret_id: Option<String>,
    secret_hash: Option<String>,
    logout_by_owner: i64,
    created_at: Timestamp,
    status: String,
    allow_private_addresses: i64,
}

async fn services(select: Statement, db: Reader<'_>) -> Result<Vec<Service>> {
    let service = |row: ServiceRow| {
        Ok(Service {
            settings: ServiceSettings::from_stored(&row.settings)?,
            client_id: row.client_id,
            org: row.org,
            slug: row.slug,
            created_at: row.created_at,
            secret_id: row.secret_id,
            secret_hash: row.secret_hash,
            logout_by_owner: row.logout_by_owner == 1,
            is_org_active: row.status == "active",
            allows_private: row.allow_private_addresses == 1,
        })
    };
    select.all(db).await?.into_iter().map(service).collect()
}

pub async fn by_client_id(db: Reader<'_>, client_id: &ClientId) -> Result<Option<Service>> {
    Ok(services(select_services!("WHERE s.client_id = $1").bind(client_id), db).await?.pop())
}

pub async fn by_slug(db: Reader<'_>, org: &str, slug: &str) -> Result<Option<Service>> {
    Ok(services(select_services!("WHERE s.org = $1 AND s.slug = $2").bind(org).bind(slug), db).await?.pop())
}

/// The service of this very host and port, or else of the name on any port.
pub async fn by_host(db: Reader<'_>, host: &str, name: &str) -> Result<Option<Service>> {
    let select = select_services!(
        "JOIN service_hosts h ON h.client_id = s.client_id WHERE h.host IN ($1, $2) ORDER BY LENGTH(h.host)"
    );
    Ok(services(select.bind(host).bind(name), db).await?.pop())
}

pub async fn at_origin(db: Reader<'_>, origin: &str) -> Result<Vec<Service>> {
    let select = select_services!(
        "JOIN service_origins a ON a.client_id = s.client_id WHERE a.origin = $1 ORDER BY s.created_at LIMIT 100"
    );
    services(select.bind(origin), db).await
}

pub async fn all_of(db: Reader<'_>, org: &str) -> Result<Vec<Service>> {
    services(select_services!("WHERE s.org = $1").bind(org), db).await
}

/// In the order of their slugs.
pub(crate) async fn next_of(db: Reader<'_>, org: &str, after: &str, max: usize) -> Result<Vec<Service>> {
    let select = select_services!("WHERE s.org = $1 AND s.slug > $2 ORDER BY s.slug LIMIT $3");
    services(select.bind(org).bind(after).bind(max as i64), db).await
}

pub async fn of_member(db: Reader<'_>, user_id: &UserId, max: i64) -> Result<Vec<Service>> {
    let select = select_services!(
        "WHERE s.org IN (SELECT org FROM live_memberships WHERE user_id = $1) ORDER BY s.search_key LIMIT $2"
    );
    services(select.bind(user_id).bind(max), db).await
}

/// Those that the user is signed in to, has given their consent to, or has approved a device for.
pub async fn connected_to(db: Reader<'_>, user_id: &UserId, now: Timestamp) -> Result<Vec<Service>> {
    let select = select_services!(
        "WHERE s.client_id IN (SELECT client_id FROM consents WHERE user_id = $1
                               UNION SELECT client_id FROM grants WHERE user_id = $1 AND expires_at > $2
                               UNION SELECT client_id FROM device_codes WHERE state = 'approved' AND expires_at > $2
                                   AND session_id IN (SELECT id FROM sessions WHERE user_id = $1))
         ORDER BY s.search_key"
    );
    services(select.bind(user_id).bind(now), db).await
}

pub async fn list(db: Reader<'_>, org: &str, query: &ListQuery) -> Result<Vec<Service>> {
    let select = select_services!(
        r"WHERE s.org = $1 AND s.slug > $2 AND s.search_key LIKE $3 ESCAPE '\' ORDER BY s.slug LIMIT $4"
    );
    services(
        select.bind(org).bind(query.cursor().unwrap_or_default()).bind(&query.pattern()).bind(query.rows_to_fetch()?),
        db,
    )
    .await
}

pub(crate) async fn save(tx: &mut Tx, service: &Service) -> Result<()> {
    sql("INSERT INTO services
             (client_id, org, slug, created_at, search_key, settings, secret_id, secret_hash, logout_uri, logout_by_owner)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
         ON CONFLICT (client_id) DO UPDATE
         SET search_key = $5, settings = $6, secret_id = $7, secret_hash = $8, logout_uri = $9, logout_by_owner = $10")
    .bind(&service.client_id)
    .bind(&service.org)
    .bind(&service.slug)
    .bind(service.created_at)
    .bind(&format!("{} {}", service.settings.name, service.slug).to_lowercase())
    .bind(&serde_json::to_string(&service.settings)?)
    .bind(service.secret_id.as_ref())
    .bind(service.secret_hash.as_ref())
    .bind(service.settings.backchannel_logout_uri.as_ref())
    .bind(service.logout_by_owner)
    .execute(tx)
    .await
    .map(drop)
}

pub async fn note_token_date(tx: &mut Tx, client_id: &ClientId, issued_at: Timestamp) -> Result<()> {
    let update = sql("UPDATE services SET last_used_at = $2 WHERE client_id = $1 AND COALESCE(last_used_at, 0) < $2");
    update.bind(client_id).bind(issued_at).execute(tx).await.map(drop)
}

async fn save_addresses(tx: &mut Tx, service: &Service) -> Result<()> {
    let id = &service.client_id;
    sql("DELETE FROM service_origins WHERE client_id = $1").bind(id).execute(tx).await?;
    for origin in service.settings.redirect_uris.iter().filter_map(|uri| addresses::origin(uri)) {
        sql("INSERT INTO service_origins (origin, client_id) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(&origin)
            .bind(id)
            .execute(tx)
            .await?;
    }
    sql("DELETE FROM service_hosts WHERE client_id = $1").bind(id).execute(tx).await?;
    for host in &service.settings.proxy_hosts {
        let url = Url::parse(&format!("https://{host}")).map_err(Error::internal)?;
        let name = url.host_str().unwrap_or_default();
        // Another port of the same name shares its cookies, so it is the same organization's too.
        let of_other_orgs = sql("SELECT COUNT(*) FROM service_hosts h JOIN services s ON s.client_id = h.client_id
                                 WHERE h.name = $1 AND s.org <> $2 AND ($3 = 0 OR h.host = h.name)");
        let is_loopback_port = is_loopback(&url) && url.port().is_some();
        let insert =
            sql("INSERT INTO service_hosts (host, name, client_id) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        if of_other_orgs.bind(name).bind(&service.org).bind(is_loopback_port).count(tx.read()).await? > 0
            || !insert.bind(host).bind(name).bind(id).changes_a_row(tx).await?
        {
            return Err(Refusal::HostTaken.into());
        }
        // A service that has the name on every port has just lost this one.
        for other in sql("SELECT client_id FROM service_hosts WHERE host = $1 AND client_id <> $2")
            .bind(name)
            .bind(id)
            .column::<ClientId>(tx.read())
            .await?
        {
            tx.record(Change::ServiceSettings(other));
        }
    }
    Ok(())
}

/// Hides it, and frees its slug and its addresses. No slug holds a slash.
pub(crate) async fn mark_deleted(tx: &mut Tx, client_id: &ClientId) -> Result<()> {
    for text in [
        "DELETE FROM service_hosts WHERE client_id = $1",
        "DELETE FROM service_origins WHERE client_id = $1",
        "UPDATE services SET is_deleted = 1, slug = '/' || client_id WHERE client_id = $1",
    ] {
        sql(text).bind(client_id).execute(tx).await?;
    }
    Ok(())
}

pub(crate) async fn delete_consents(tx: &mut Tx, client_id: &ClientId, max: usize) -> Result<u64> {
    let delete = sql("DELETE FROM consents
        WHERE client_id || '' = $1 AND user_id IN (SELECT user_id FROM consents WHERE client_id = $1 LIMIT $2)");
    delete.bind(client_id).bind(max as i64).execute(tx).await
}

pub(crate) async fn delete(tx: &mut Tx, client_id: &ClientId) -> Result<()> {
    sql("DELETE FROM services WHERE client_id = $1").bind(client_id).execute(tx).await.map(drop)
}

pub async fn insert(tx: &mut Tx, service: &Service) -> Result<()> {
    save(tx, service).await?;
    save_addresses(tx, service).await
}

pub async fn update(tx: &mut Tx, before: &Service, after: &Service) -> Result<()> {
    update_settings(tx, before, after).await?;
    save_addresses(tx, after).await
}

pub(crate) async fn update_settings(tx: &mut Tx, before: &Service, after: &Service) -> Result<()> {
    let is_access_kept = after.settings.access_rules() == before.settings.access_rules();
    tx.record(if is_access_kept { Change::ServiceSettings } else { Change::ServiceAccess }(after.client_id.clone()));
    save(tx, after).await
}
