//! An owner's import from the browser. The file waits, sealed, between its preview and its import, on any replica.

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{ImportOptions, Plan, Summary};
use crate::{
    Engine, Refusal, Result,
    access::Owner,
    audit::{Action, Entry},
    authority::Authority,
    clock::minutes,
    drafts::{self, Draft},
    text,
};

const KEPT_FOR: Duration = minutes(30);
/// A running import notes its progress far more often.
const SILENT_WHEN_STOPPED: Duration = minutes(1);

#[derive(Serialize, Deserialize)]
struct File {
    id: String,
    text: String,
    guess: Option<String>,
    options: ImportOptions,
}

impl Draft for File {
    const PURPOSE: &'static str = "import file";
}

#[derive(Serialize, Deserialize)]
struct Progress {
    written: u64,
    total: u64,
    summary: Summary,
    at: i64,
    has_failed: bool,
    #[serde(default)]
    org: Joined,
}

/// The organization that an import's users join.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Joined {
    pub slug: String,
    pub name: String,
}

impl Draft for Progress {
    const PURPOSE: &'static str = "import progress";
}

/// Where a session's import stands.
pub enum Upload {
    /// `id` is for [`Engine::import_upload`].
    Waiting {
        id: String,
        plan: Plan,
    },
    Running {
        written: u64,
        total: u64,
    },
    /// Those written stay. Importing the file again adds the rest.
    Stopped {
        written: u64,
        total: u64,
    },
    Finished(Summary),
}

impl Plan {
    fn joined(&self) -> Joined {
        Joined { slug: self.org.clone(), name: self.org_name.clone() }
    }
}

impl Engine {
    /// Keeps a file for its preview, unless nothing in it can be read.
    pub async fn upload_users(&self, owner: &Owner<'_>, bytes: &[u8], options: ImportOptions) -> Result<()> {
        owner.confirmed()?;
        let decoded =
            text::decode(bytes, rules::names::non_blank(options.encoding.as_deref())).map_err(Refusal::malformed)?;
        self.plan_text(decoded.text.clone(), None, &options).await?;
        let file = File { id: crate::new_id(), text: decoded.text, guess: decoded.guess.map(str::to_owned), options };
        let mut tx = self.write_as(&owner.authority()).await?;
        drafts::discard::<Progress>(&mut tx, &owner.id).await?;
        self.save_draft(&mut tx, &owner.id, &file, self.now() + KEPT_FOR).await?;
        tx.commit().await
    }

    pub async fn upload(&self, owner: &Owner<'_>) -> Result<Option<(Upload, Joined)>> {
        let Some(Progress { written, total, summary, at, has_failed, org }) =
            self.draft(self.read(), &owner.id).await?
        else {
            return Ok(self.uploaded_plan(owner).await?.map(|(id, plan)| {
                let org = plan.joined();
                (Upload::Waiting { id, plan }, org)
            }));
        };
        let upload = match () {
            () if written == total => Upload::Finished(summary),
            () if has_failed || at < (self.now() - SILENT_WHEN_STOPPED).millis() => Upload::Stopped { written, total },
            () => Upload::Running { written, total },
        };
        Ok(Some((upload, org)))
    }

    pub async fn discard_upload(&self, owner: &Owner<'_>) -> Result<()> {
        let mut tx = self.write().await?;
        drafts::discard::<File>(&mut tx, &owner.id).await?;
        drafts::discard::<Progress>(&mut tx, &owner.id).await?;
        tx.commit().await
    }

    /// Starts the import, which goes on after the request. It stops once its starter is no longer a signed-in owner.
    pub async fn import_upload(
        self: &Arc<Self>,
        owner: &Owner<'_>,
        id: &str,
        skip_invalid: bool,
        trusts_emails: bool,
    ) -> Result<()> {
        owner.confirmed()?;
        // Another tab may have put a file in its place that this one has not shown.
        let (_, mut plan) =
            self.uploaded_plan(owner).await?.filter(|(waiting, _)| waiting == id).ok_or(Refusal::NoUpload)?;
        plan.check(skip_invalid)?;
        if trusts_emails {
            plan.trust_emails();
        }
        let (summary, org) = (plan.summary(), plan.joined());
        let mut progress = Progress { written: 0, total: summary.new, summary, at: 0, has_failed: false, org };
        self.discard_upload(owner).await?;
        self.note_progress(&owner.id, &mut progress).await?;

        let (engine, session_id, entry) = (Arc::clone(self), owner.id.clone(), Action::ImportUsers.by(owner));
        let authority = owner.authority();
        tokio::spawn(async move {
            if let Err(error) = engine.import_batches(&authority, &session_id, &plan, &entry, &mut progress).await {
                tracing::error!(%error, "an import stopped");
                progress.has_failed = true;
                // If this fails too, its silence says the same.
                let _ = engine.note_progress(&session_id, &mut progress).await;
            }
        });
        Ok(())
    }

    async fn import_batches(
        &self,
        authority: &Authority,
        session_id: &str,
        plan: &Plan,
        entry: &Entry,
        progress: &mut Progress,
    ) -> Result<()> {
        for batch in plan.batches() {
            self.import_batch(authority, plan, batch, entry, &mut progress.summary).await?;
            progress.written += batch.len() as u64;
            self.note_progress(session_id, progress).await?;
        }
        Ok(())
    }

    async fn uploaded_plan(&self, owner: &Owner<'_>) -> Result<Option<(String, Plan)>> {
        let Some(File { id, text, guess, options }) = self.draft(self.read(), &owner.id).await? else {
            return Ok(None);
        };
        self.plan_text(text, guess.as_deref(), &options).await.map(|plan| Some((id, plan)))
    }

    async fn note_progress(&self, session_id: &str, progress: &mut Progress) -> Result<()> {
        let mut tx = self.write().await?;
        crate::sessions::check_live(&mut tx, session_id).await?;
        progress.at = tx.now.millis();
        self.save_draft(&mut tx, session_id, progress, self.now() + KEPT_FOR).await?;
        tx.commit().await
    }
}
