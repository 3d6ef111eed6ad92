//! The mail queue.
//!
//! A use case queues its mail in its own transaction, so no request waits for
//! a mail server, and no mail is sent for a change that was rolled back.

mod layout;
mod messages;
mod own_server;
mod templates;
mod trial;

use std::time::Duration;

use base::{
    Error, Result,
    clock::days,
    mail::{self, Mail, Origin, Sender, Undelivered},
    new_id,
    request::RequestInfo,
};
use macros::use_case;
use rules::rate_limits::Limit;
use store::{
    Actor, Housekeeping, Tx,
    audit::Action,
    jobs::{Queue, QueuedMail},
    users::Account,
};

use crate::{
    Core,
    limits::{self, Bucket},
};
pub use own_server::{Smtp, set_own_server};
pub use templates::SecurityNotification;
pub(crate) use templates::Template;
pub use trial::{send_test, test_own_server};

const NOTIFICATION_LIFETIME: Duration = days(3);

fn place(id: &str) -> String {
    format!("mail_queue/{id}")
}

/// Counts one mail against what a recipient may be sent, unless that is used up.
pub(crate) async fn may_mail(core: &Core, tx: &mut Tx, to: &str) -> Result<bool> {
    limits::take_room(core, tx, limits::mails_to(core, to)).await
}

pub(crate) async fn queue(core: &Core, tx: &mut Tx, to: &str, template: &Template<'_>) -> Result<()> {
    queue_by(core, tx, None, to, template).await
}

/// Through an organization's own mail server, or else the instance's.
pub(crate) async fn queue_by(
    core: &Core,
    tx: &mut Tx,
    org: Option<&str>,
    to: &str,
    template: &Template<'_>,
) -> Result<()> {
    let (id, mail) = (new_id(), compose(core, to, template));
    // A mail whose link has expired would only confuse.
    let expires_at = tx.now + template.lifetime().unwrap_or(NOTIFICATION_LIFETIME);
    store::mail_queue::insert(tx, &id, org, &core.key.seal(&place(&id), &mail)?, expires_at).await?;
    Ok(())
}

/// Tells a user of a change. It has a limit of its own, so that a stranger's requests cannot crowd it out.
pub async fn notify(
    core: &Core,
    tx: &mut Tx,
    account: &Account,
    notification: SecurityNotification<'_>,
    by: &RequestInfo,
) -> Result<()> {
    let Some(to) = &account.email else { return Ok(()) };
    if limits::take_room(core, tx, Bucket::new(Limit::Notices, &account.id)).await? {
        let at = tx.now;
        let org = store::mail_queue::own_server_for(tx, account).await?;
        queue_by(core, tx, org.as_deref(), to, &Template::Notification { notification, at, by }).await?;
    }
    Ok(())
}

/// Tries each of the instance's mails that is due.
#[use_case]
pub async fn deliver(core: &Core) -> Result<()> {
    drain(core, Queue::Mail).await
}

/// Likewise for those that go through organizations' own servers.
#[use_case]
pub async fn deliver_for_organizations(core: &Core) -> Result<()> {
    drain(core, Queue::OrganizationsMail).await
}

async fn drain(core: &Core, queue: Queue) -> Result<()> {
    while let Some(queued) = queue.lease::<QueuedMail>(&core.store).await?.pop() {
        let mail: Mail = core.key.unseal(&place(&queued.id), &queued.sealed_mail)?;
        let outcome = send_mail(core, queued.mailed_by.as_deref(), &queued.id, &mail).await?;

        let mut tx = core.begin(&Actor::Server).await?;
        match &outcome {
            Ok(()) => queue.complete(&mut tx, &queued.id).await?,
            Err(Undelivered::Rejected(why)) => {
                tracing::warn!(?why, "a mail was rejected and will not be tried again");
                queue.complete(&mut tx, &queued.id).await?;
                tx.audit(&Action::BounceMail.from(&RequestInfo::default()).detail(format!("{}: {why}", mail.to)))
                    .await?;
            }
            Err(failure @ (Undelivered::Deferred(why) | Undelivered::ServerFailed(why))) => {
                tracing::warn!(?why, "a mail was not sent and will be tried again");
                let due_at = queue.retry(&mut tx, &queued.id, queued.attempts).await?;
                store::mail_queue::note_failure(&mut tx, &queued.id, why).await?;
                // Organizations share this loop, and the rest of this one's mail would hold the others' up.
                if let (Undelivered::ServerFailed(_), Some(org)) = (failure, &queued.mailed_by) {
                    store::mail_queue::postpone_all(&mut tx, org, due_at).await?;
                }
            }
        }
        tx.commit(Housekeeping::Delivery).await?;
    }
    Ok(())
}

async fn send_mail(core: &Core, org: Option<&str>, id: &str, mail: &Mail) -> Result<Result<(), Undelivered>> {
    match org {
        Some(org) => own_server::send_by_own_server(core, org, id, mail).await,
        None => Ok(core.settings.mail.send(&origin(core), &sender(core)?, id, mail).await),
    }
}

/// Why mail is waiting, if any has been tried in vain.
pub async fn trouble(core: &Core) -> Result<Option<String>> {
    store::mail_queue::latest_failure(core.read(), core.now()).await
}

fn sender(core: &Core) -> Result<Sender> {
    let host = mail::own_name(&core.settings.public_url);
    let sender = core.settings.mail_from.clone().map_or_else(|| format!("no-reply@{host}").parse(), Ok);
    Ok(sender.map_err(Error::internal)?.or_named(&core.settings.instance_name))
}

fn compose(core: &Core, to: &str, template: &Template<'_>) -> Mail {
    let content = template.content(&core.settings);
    let (text, html) = (content.text(&core.settings), content.html(&core.settings));
    Mail { to: to.to_owned(), text, html, subject: content.subject, written_at: core.now().millis() }
}

fn origin(core: &Core) -> Origin<'_> {
    Origin { name: mail::own_name(&core.settings.public_url), outbound: &core.outbound, now: core.now() }
}
