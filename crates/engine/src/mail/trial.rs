//! Finding out whether mail gets through.

use rules::names::Email;

use super::{Letter, Mail};
use crate::{
    Engine, Refusal, Result,
    access::{Admin, Owner},
    audit::{Action, Entry},
    authority::Authority,
    error::InField,
    new_id,
};

impl Engine {
    /// Sends at once, past the queue, so that the mail server's answer can be shown.
    pub async fn send_test_mail(&self, owner: &Owner<'_>, to: &str) -> Result<()> {
        let to = Email::parse(to).in_field("email")?;
        self.try_mail(&owner.authority(), None, to.as_str(), Action::SendTestMail.by(owner)).await
    }

    /// The same through an organization's own server, to the admin themselves.
    pub async fn test_own_server(&self, admin: &Admin<'_>, org: &str) -> Result<String> {
        let entry = Action::SendTestMail.by(admin);
        self.check_admin_of(admin, org, &entry).await?;
        let to = admin.account.email.clone().ok_or(Refusal::malformed("Add an email to your account first."))?;
        self.try_mail(&admin.authority_over(org), Some(org), &to, entry.org(org)).await.map(|()| to)
    }

    async fn try_mail(&self, authority: &Authority, org: Option<&str>, to: &str, entry: Entry) -> Result<()> {
        let mut tx = self.write_as(authority).await?;
        let buckets = [crate::limits::Bucket::new(crate::limits::Limit::Notices, to)];
        tx = self.hold(tx, &buckets, &entry).await?;
        self.count(&mut tx, &buckets).await?;
        tx.commit().await?;
        let mail = Mail::new(to, &Letter::Test, self);
        match self.send_mail(org, &new_id(), &mail).await? {
            Ok(()) => self.write().await?.commit_as(entry.detail(to)).await,
            Err(failure) => Err(self.refuse(&entry, Refusal::MailNotSent(failure.why())).await),
        }
    }
}
