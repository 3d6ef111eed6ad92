//! The mail queue.
//!
//! A use case queues its mail in its own transaction, so no request waits for
//! a mail server, and no mail is sent for a change that was rolled back.

mod layout;
mod letters;
mod oauth;
mod own_server;
mod queries;
mod replies;
mod smtp;
mod transport;
mod trial;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use letters::{Letter, Notice};
pub use own_server::Smtp;
pub(crate) use own_server::own_server_for;
pub(crate) use transport::mailbox_of;
pub use transport::{Sender, Transport};

use crate::{
    Engine, Result,
    access::Client,
    audit::Action,
    clock::{days, minutes},
    db::Writer,
    limits::{Bucket, Limit},
    new_id,
    users::Account,
};
use transport::Undelivered;

const NOTICE_LIFETIME: Duration = days(3);
const LONGEST_PAUSE: Duration = minutes(1);
/// A mail that a process took and did not settle is anyone's again after this.
const LEASE: Duration = minutes(2);

/// A mail as it waits in the queue.
#[derive(Serialize, Deserialize)]
struct Mail {
    to: String,
    subject: String,
    text: String,
    html: String,
    written_at: i64,
}

impl Mail {
    fn new(to: &str, letter: &Letter<'_>, engine: &Engine) -> Self {
        let content = letter.content(&engine.settings);
        let (text, html) = (content.text(&engine.settings), content.html(&engine.settings));
        Self { to: to.to_owned(), text, html, subject: content.subject, written_at: engine.now().millis() }
    }
}

fn place(id: &str) -> String {
    format!("mail_queue/{id}")
}

impl Engine {
    /// Counts one mail against what a recipient may be sent, unless that is used up.
    pub(crate) async fn may_mail(&self, tx: &mut Writer, to: &str) -> Result<bool> {
        self.take_room(tx, self.mails_to(to)).await
    }

    pub(crate) async fn queue_mail(&self, tx: &mut Writer, to: &str, letter: &Letter<'_>) -> Result<()> {
        self.queue_mail_by(tx, None, to, letter).await
    }

    /// Through an organization's own mail server, or else the instance's.
    pub(crate) async fn queue_mail_by(
        &self,
        tx: &mut Writer,
        org: Option<&str>,
        to: &str,
        letter: &Letter<'_>,
    ) -> Result<()> {
        let (id, mail) = (new_id(), Mail::new(to, letter, self));
        // A mail whose link has expired would only confuse.
        let expires_at = tx.now + letter.lifetime().unwrap_or(NOTICE_LIFETIME);
        queries::insert(tx, &id, org, &self.key.seal(&place(&id), &mail)?, expires_at).await?;
        tx.wake_mailer();
        Ok(())
    }

    /// Tells a user of a change. It has a limit of its own, so that a stranger's requests cannot crowd it out.
    pub(crate) async fn notify(
        &self,
        tx: &mut Writer,
        account: &Account,
        notice: Notice<'_>,
        by: &Client,
    ) -> Result<()> {
        let Some(to) = &account.email else { return Ok(()) };
        if self.take_room(tx, Bucket::new(Limit::Notices, &account.id)).await? {
            let at = tx.now;
            let org = own_server_for(tx, account).await?;
            self.queue_mail_by(tx, org.as_deref(), to, &Letter::Notice { notice, at, by }).await?;
        }
        Ok(())
    }

    /// Tries each mail that is due. Replicas can do so at once: each mail is taken by one.
    pub async fn deliver_mail(&self) -> Result<()> {
        self.deliver(false).await
    }

    /// Apart from the instance's, which an organization's slow server must not hold up.
    pub async fn deliver_organizations_mail(&self) -> Result<()> {
        self.deliver(true).await
    }

    async fn deliver(&self, is_own: bool) -> Result<()> {
        while queries::any_due(self.read(), is_own, self.now()).await? {
            let mut tx = self.write().await?;
            let Some(queued) = queries::take(&mut tx, is_own, LEASE).await? else { break };
            tx.commit().await?;

            let mail: Mail = self.key.unseal(&place(&queued.id), &queued.sealed_mail)?;
            let outcome = self.send_mail(queued.mailed_by.as_deref(), &queued.id, &mail).await?;

            let mut tx = self.write().await?;
            match &outcome {
                Ok(()) => queries::delete(&mut tx, &queued.id).await?,
                Err(Undelivered::Rejected(why)) => {
                    tracing::warn!(?why, "a mail was rejected and will not be tried again");
                    queries::delete(&mut tx, &queued.id).await?;
                    tx.audit(&Action::BounceMail.from(&Client::default()).detail(format!("{}: {why}", mail.to)))
                        .await?;
                }
                Err(failure @ (Undelivered::Deferred(why) | Undelivered::ServerFailed(why))) => {
                    tracing::warn!(?why, "a mail was not sent and will be tried again");
                    let pause = Duration::from_secs(1 << queued.attempts.clamp(1, 16)).min(LONGEST_PAUSE);
                    queries::postpone(&mut tx, &queued.id, pause, why).await?;
                    // Organizations share this loop, and the rest of this one's mail would hold the others' up.
                    if let (Undelivered::ServerFailed(_), Some(org)) = (failure, &queued.mailed_by) {
                        queries::postpone_all(&mut tx, org, pause).await?;
                    }
                }
            }
            tx.commit().await?;
        }
        Ok(())
    }

    async fn send_mail(&self, org: Option<&str>, id: &str, mail: &Mail) -> Result<Result<(), Undelivered>> {
        match org {
            Some(org) => self.send_by_own_server(org, id, mail).await,
            None => Ok(self.settings.mail.send(self, &self.sender()?, id, mail).await),
        }
    }

    /// Why mail is waiting, if any has been tried in vain.
    pub(crate) async fn mail_trouble(&self) -> Result<Option<String>> {
        queries::latest_failure(self.read(), self.now()).await
    }

    fn sender(&self) -> Result<Sender> {
        let host = transport::own_name(&self.settings.public_url);
        let sender = self.settings.mail_from.clone().map_or_else(|| format!("no-reply@{host}").parse(), Ok);
        Ok(sender.map_err(crate::Error::internal)?.or_named(&self.settings.instance_name))
    }
}
