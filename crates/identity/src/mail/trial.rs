//! Finding out whether mail gets through.

use base::{InField, Refusal, Result, new_id};
use macros::use_case;
use rules::{names::Email, rate_limits::Limit};
use store::{
    Actor, Housekeeping,
    audit::{Action, Event},
};

use super::templates::Template;
use crate::{
    Core,
    access::{OrgAdmin, Owner},
    limits::{self, Bucket},
    refusals, throttle,
};

/// Sends at once, past the queue, so that the mail server's answer can be shown.
#[use_case]
pub async fn send_test(core: &Core, owner: &Owner<'_>, to: &str) -> Result<()> {
    let to = Email::parse(to).in_field("email")?;
    try_mail(core, &owner.actor(), None, to.as_str(), owner.event(Action::SendTestMail)).await
}

/// The same through an organization's own server, to the admin themselves.
#[use_case]
pub async fn test_own_server(core: &Core, admin: &OrgAdmin<'_>) -> Result<String> {
    let (event, org) = (admin.event(Action::SendTestMail), admin.org());
    let to = admin.account.email.clone().ok_or(Refusal::malformed(base::messages::no_email()))?;
    try_mail(core, &admin.actor(), Some(org), &to, event.org(org)).await.map(|()| to)
}

async fn try_mail(core: &Core, actor: &Actor, org: Option<&str>, to: &str, event: Event) -> Result<()> {
    let mut tx = core.begin(actor).await?;
    let buckets = [Bucket::new(Limit::Notices, to)];
    tx = throttle::hold(core, tx, &buckets, &event).await?;
    limits::count(core, &mut tx, &buckets).await?;
    tx.commit(Housekeeping::CountAttempt).await?;
    let mail = super::compose(core, to, &Template::Test);
    match super::send_mail(core, org, &new_id(), &mail).await? {
        Ok(()) => core.begin(&Actor::Server).await?.commit(event.detail(to)).await,
        Err(failure) => Err(refusals::refuse(core, &event, Refusal::MailNotSent(failure.why())).await),
    }
}
