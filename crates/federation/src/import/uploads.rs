//! An owner's import from the browser. The file waits, sealed, between its preview and its import, on any replica.

use std::{sync::Arc, time::Duration};

use base::{Refusal, Result, clock::minutes, ids::SessionId, new_id, text};
use identity::{
    Core,
    access::Owner,
    drafts::{self, Draft},
};
use macros::use_case;
use serde::{Deserialize, Serialize};
use store::{
    Actor, Housekeeping,
    audit::{Action, Event},
};

use super::{
    ImportOptions,
    plan::{self, Plan, Summary},
    writing,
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
    /// `id` is for `import_upload`.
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

/// Keeps a file for its preview, unless nothing in it can be read.
#[use_case]
pub async fn upload_users(core: &Core, owner: &Owner<'_>, bytes: &[u8], options: ImportOptions) -> Result<()> {
    owner.recently_authenticated()?;
    let decoded =
        text::decode(bytes, rules::names::non_blank(options.encoding.as_deref())).map_err(Refusal::malformed)?;
    plan::plan_text(core, decoded.text.clone(), None, &options).await?;
    let file = File { id: new_id(), text: decoded.text, guess: decoded.guess.map(str::to_owned), options };
    let mut tx = core.begin(&owner.actor()).await?;
    drafts::discard::<Progress>(&mut tx, owner.id()).await?;
    drafts::save(core, &mut tx, owner.id(), &file, core.now() + KEPT_FOR).await?;
    tx.commit(Housekeeping::Draft).await
}

#[use_case]
pub async fn upload(core: &Core, owner: &Owner<'_>) -> Result<Option<(Upload, Joined)>> {
    let Some(Progress { written, total, summary, at, has_failed, org }) =
        drafts::find(core, core.read(), owner.id()).await?
    else {
        return Ok(uploaded_plan(core, owner).await?.map(|(id, plan)| {
            let org = plan.joined();
            (Upload::Waiting { id, plan }, org)
        }));
    };
    let upload = match () {
        () if written == total => Upload::Finished(summary),
        () if has_failed || at < (core.now() - SILENT_WHEN_STOPPED).millis() => Upload::Stopped { written, total },
        () => Upload::Running { written, total },
    };
    Ok(Some((upload, org)))
}

#[use_case]
pub async fn discard_upload(core: &Core, owner: &Owner<'_>) -> Result<()> {
    let mut tx = core.begin(&owner.actor()).await?;
    drafts::discard::<File>(&mut tx, owner.id()).await?;
    drafts::discard::<Progress>(&mut tx, owner.id()).await?;
    tx.commit(Housekeeping::Draft).await
}

/// Starts the import, which goes on after the request. It stops once its starter is no longer a signed-in owner.
#[use_case]
pub async fn import_upload(
    core: &Arc<Core>,
    owner: &Owner<'_>,
    id: &str,
    skip_invalid: bool,
    trusts_emails: bool,
) -> Result<()> {
    owner.recently_authenticated()?;
    // Another tab may have put a file in its place that this one has not shown.
    let (_, mut plan) =
        uploaded_plan(core, owner).await?.filter(|(waiting, _)| waiting == id).ok_or(Refusal::NoUpload)?;
    plan.check(skip_invalid)?;
    if trusts_emails {
        plan.trust_emails();
    }
    let (summary, org) = (plan.summary(), plan.joined());
    let mut progress = Progress { written: 0, total: summary.new, summary, at: 0, has_failed: false, org };
    discard_upload(core, owner).await?;
    note_progress(core, owner.id(), &mut progress).await?;

    let (core, session_id, event) = (Arc::clone(core), owner.id().to_owned(), owner.event(Action::ImportUsers));
    let actor = owner.actor();
    tokio::spawn(async move {
        if let Err(error) = import_batches(&core, &actor, &session_id, &plan, &event, &mut progress).await {
            tracing::error!(%error, "an import stopped");
            progress.has_failed = true;
            // If this fails too, its silence says the same.
            let _ = note_progress(&core, &session_id, &mut progress).await;
        }
    });
    Ok(())
}

async fn import_batches(
    core: &Core,
    actor: &Actor,
    session_id: &SessionId,
    plan: &Plan,
    event: &Event,
    progress: &mut Progress,
) -> Result<()> {
    for batch in plan.batches() {
        writing::import_batch(core, actor, plan, batch, event, &mut progress.summary).await?;
        progress.written += batch.len() as u64;
        note_progress(core, session_id, progress).await?;
    }
    Ok(())
}

async fn uploaded_plan(core: &Core, owner: &Owner<'_>) -> Result<Option<(String, Plan)>> {
    let Some(File { id, text, guess, options }) = drafts::find(core, core.read(), owner.id()).await? else {
        return Ok(None);
    };
    plan::plan_text(core, text, guess.as_deref(), &options).await.map(|plan| Some((id, plan)))
}

async fn note_progress(core: &Core, session_id: &SessionId, progress: &mut Progress) -> Result<()> {
    let mut tx = core.begin(&Actor::Server).await?;
    store::sessions::check_live(&mut tx, session_id).await?;
    progress.at = tx.now.millis();
    drafts::save(core, &mut tx, session_id, progress, core.now() + KEPT_FOR).await?;
    tx.commit(Housekeeping::Draft).await
}
