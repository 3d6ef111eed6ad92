//! Deleting an organization: its access ends at once, and its rows go in batches.

use base::{Result, ids::UserId, request::RequestInfo};
use serde::{Deserialize, Serialize};

use super::{
    agents,
    jobs::{BATCH, Job, Progress, SERVICES_IN_BATCH},
    providers, users,
};
use crate::{
    Tx,
    audit::Action,
    db::sql,
    memberships,
    orgs::{self, Organization, Status},
    services, sessions, sites,
};

const AUDIT_ENTRIES_IN_BATCH: usize = 10 * BATCH;

/// An organization that nobody can see or use any more, and whose rows are going.
#[derive(Serialize, Deserialize)]
pub(crate) struct Deletion {
    pub(crate) slug: String,
    was_suspended: bool,
    deleted_by: UserId,
}

impl Deletion {
    /// Services, machines, sessions and members go side by side, so that the feed hears of each kind from the start.
    pub(super) async fn delete_next_rows(&self, tx: &mut Tx) -> Result<Progress> {
        let slug = self.slug.as_str();
        for service in services::next_of(tx.read(), slug, "", SERVICES_IN_BATCH).await? {
            super::services::delete_service(tx, &service).await?;
        }
        let has_providers = providers::delete_providers_of(tx, slug).await?;
        let sites = self.delete_next_sites(tx).await?;
        let sessions = sessions::of_org(tx.read(), slug, BATCH).await?;
        super::sessions::end_sessions(tx, &sessions).await?;
        let user_ids = memberships::member_ids(tx.read(), slug, BATCH).await?;
        users::end_memberships(tx, &user_ids, slug, self.was_suspended).await?;
        // Those with many grants have jobs of their own.
        let services = sql("SELECT COUNT(*) FROM services WHERE org = $1").bind(slug).count(tx.read()).await?;
        if sites == Progress::MoreLeft || sessions.len().max(user_ids.len()) == BATCH || services > 0 || has_providers {
            return Ok(Progress::MoreLeft);
        }
        // A later organization with the same slug inherits nothing, not even a view of the audit log.
        if orgs::disown_audit_entries(tx, slug, AUDIT_ENTRIES_IN_BATCH).await? == AUDIT_ENTRIES_IN_BATCH as u64 {
            return Ok(Progress::MoreLeft);
        }
        orgs::delete(tx, slug).await.map(|()| Progress::Done)
    }

    async fn delete_next_sites(&self, tx: &mut Tx) -> Result<Progress> {
        let event = Action::DeleteOrganization.from(&RequestInfo::default()).actor(&self.deleted_by);
        // A site costs about as much as ten machines.
        let mut work = 0;
        for site_id in sites::ids_of(tx.read(), &self.slug).await? {
            if work >= BATCH {
                return Ok(Progress::MoreLeft);
            }
            work += 10 + agents::delete_site_rows(tx, &site_id, &event).await?;
        }
        Ok(Progress::Done)
    }
}

/// Call it in a change of policy.
pub async fn delete_organization(tx: &mut Tx, org: &Organization, by: &UserId) -> Result<()> {
    orgs::mark_deleted(tx, &org.slug).await?;
    let deletion =
        Deletion { slug: org.slug.clone(), was_suspended: org.status == Status::Suspended, deleted_by: by.to_owned() };
    Job::DeleteOrganization(deletion).start(tx).await
}
