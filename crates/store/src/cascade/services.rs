//! Replacing the secret of a service, and deleting one or a site that it names.

use base::{
    Result,
    ids::{ClientId, GrantId},
};
use rules::roles::Role;

use super::{
    jobs::{BATCH, Job, Progress},
    narrowing,
};
use crate::{
    Tx,
    grants::{self, Which},
    revocations,
    services::{self, CLIENT_TOKEN_LIFETIME, Service, ServiceWithSecret},
    sites::Site,
};

async fn revoke_secret(tx: &mut Tx, service: &Service) -> Result<()> {
    let (secret, now) = (narrowing::secret_of(tx, &service.client_id).await?, tx.now);
    tx.revoke(secret.map(|secret| secret.revoked(now, CLIENT_TOKEN_LIFETIME)));
    Ok(())
}

/// It is gone at once, and its grants follow in batches.
pub async fn delete_service(tx: &mut Tx, service: &Service) -> Result<()> {
    revoke_secret(tx, service).await?;
    revocations::forget(tx, &service.client_id);
    services::mark_deleted(tx, &service.client_id).await?;
    Job::DeleteService { client_id: service.client_id.clone() }.start(tx).await
}

pub(super) async fn delete_next_service_rows(tx: &mut Tx, client_id: &ClientId) -> Result<Progress> {
    let ids = grants::ids_at(tx.read(), client_id, &GrantId::default(), BATCH).await?;
    super::grants::end_grants(tx, Which::Among(&ids)).await?;
    if services::delete_consents(tx, client_id, BATCH).await? == BATCH as u64 || ids.len() == BATCH {
        return Ok(Progress::MoreLeft);
    }
    services::delete(tx, client_id).await.map(|()| Progress::Done)
}

/// Takes a deleted site off its organization's services, without opening any to more people.
pub(super) async fn forget_site(tx: &mut Tx, site: &Site) -> Result<()> {
    for before in services::all_of(tx.read(), &site.org).await? {
        let mut service = before.clone();
        let settings = &mut service.settings;
        let was_chosen = settings.sites.contains(&site.id);
        if !was_chosen && !settings.agent_sites.contains(&site.id) {
            continue;
        }
        settings.sites.retain(|id| *id != site.id);
        settings.agent_sites.retain(|id| *id != site.id);
        if was_chosen && settings.sites.is_empty() && !settings.roles.contains(&Role::Admin) {
            settings.roles.push(Role::Admin);
        }
        services::update_settings(tx, &before, &service).await?;
    }
    Ok(())
}

pub async fn replace_secret(tx: &mut Tx, service: Service) -> Result<ServiceWithSecret> {
    revoke_secret(tx, &service).await?;
    let renewed = service.with_new_secret();
    services::save(tx, &renewed.service).await?;
    Ok(renewed)
}
