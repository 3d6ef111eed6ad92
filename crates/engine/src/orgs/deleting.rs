//! Deleting an organization: its access ends at once, and its rows go in batches.

use serde::{Deserialize, Serialize};

use super::{Status, members, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Client, Owner},
    audit::Action,
    db::{Writer, sql},
    jobs::{BATCH, Job, Progress, SERVICES_IN_BATCH},
    services, sessions,
    sites::{self, DEFAULT_ORG},
};

const AUDIT_ENTRIES_IN_BATCH: usize = 10 * BATCH;

/// An organization that nobody can see or use any more, and whose rows are going.
#[derive(Serialize, Deserialize)]
pub(crate) struct Deletion {
    slug: String,
    was_suspended: bool,
    deleted_by: String,
}

impl Engine {
    /// Its sites, machines, services and providers go with it. Its members keep their accounts.
    pub async fn delete_organization(&self, owner: &Owner<'_>, slug: &str) -> Result<()> {
        if slug == DEFAULT_ORG {
            return Err(Refusal::DefaultOrganization.into());
        }
        let mut tx = self.change_policy(&owner.authority()).await?;
        let org = queries::by_slug(tx.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
        queries::mark_deleted(&mut tx, slug).await?;
        let deletion = Deletion {
            slug: org.slug,
            was_suspended: org.status == Status::Suspended,
            deleted_by: owner.account.id.clone(),
        };
        Job::DeleteOrganization(deletion).start(&mut tx).await?;
        tx.audit(&Action::DeleteOrganization.by(owner).target(slug).detail(org.name)).await?;
        self.commit_policy(tx).await
    }
}

impl Deletion {
    /// Services, machines, sessions and members go side by side, so that the feed hears of each kind from the start.
    pub(crate) async fn delete_next_rows(&self, tx: &mut Writer) -> Result<Progress> {
        let slug = self.slug.as_str();
        for service in services::queries::next_of(tx.read(), slug, "", SERVICES_IN_BATCH).await? {
            services::remove(tx, &service).await?;
        }
        let has_providers = crate::providers::remove_all_of(tx, slug).await?;
        let sites = self.delete_next_sites(tx).await?;
        let sessions = queries::sessions_for(tx.read(), slug, BATCH).await?;
        sessions::end_among(tx, &sessions).await?;
        let user_ids = queries::member_ids(tx.read(), slug, BATCH).await?;
        members::leave(tx, &user_ids, slug, self.was_suspended).await?;
        // Those with many grants have jobs of their own.
        let services = sql("SELECT COUNT(*) FROM services WHERE org = $1").bind(slug).count(tx.read()).await?;
        if sites == Progress::MoreLeft || sessions.len().max(user_ids.len()) == BATCH || services > 0 || has_providers {
            return Ok(Progress::MoreLeft);
        }
        // A later organization with the same slug inherits nothing, not even a view of the audit log.
        if queries::disown_audit_entries(tx, slug, AUDIT_ENTRIES_IN_BATCH).await? == AUDIT_ENTRIES_IN_BATCH as u64 {
            return Ok(Progress::MoreLeft);
        }
        queries::delete(tx, slug).await.map(|()| Progress::Done)
    }

    async fn delete_next_sites(&self, tx: &mut Writer) -> Result<Progress> {
        let entry = Action::DeleteOrganization.from(&Client::default()).actor(&self.deleted_by);
        // A site costs about as much as ten machines.
        let mut work = 0;
        for site_id in queries::site_ids(tx.read(), &self.slug).await? {
            if work >= BATCH {
                return Ok(Progress::MoreLeft);
            }
            work += 10 + sites::remove(tx, &site_id, &entry).await?;
        }
        Ok(Progress::Done)
    }
}
