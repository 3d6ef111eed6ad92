//! Which organization an invitation is from, for its mail and its page.

use super::{Offer, queries};
use crate::{
    Engine, Result,
    db::{Reader, sql},
    links::Purpose,
    users::Account,
};

/// The name of the organization that a link invites its user to, if it is an invitation.
pub(crate) async fn inviting(db: Reader<'_>, purpose: Purpose, user_id: &str, detail: &str) -> Result<Option<String>> {
    match purpose {
        Purpose::JoinOrganization => {
            let (_, offer): (String, Offer) = serde_json::from_str(detail)?;
            Ok(queries::by_slug(db, &offer.org).await?.map(|org| org.name))
        }
        // A new account has one membership. While there is only one organization, it is not mentioned.
        Purpose::Invitation | Purpose::MailedInvitation => {
            let select = sql("SELECT o.name FROM memberships m JOIN organizations o ON o.slug = m.org
                WHERE m.user_id = $1 AND EXISTS (SELECT 1 FROM organizations other WHERE other.slug <> o.slug)");
            let mut names: Vec<String> = select.bind(user_id).column(db).await?;
            Ok(names.pop().filter(|_| names.is_empty()))
        }
        _ => Ok(None),
    }
}

impl Engine {
    /// The name of the organization that has invited the holder of a new account.
    pub async fn inviting_organization(&self, account: &Account) -> Result<Option<String>> {
        inviting(self.read(), Purpose::Invitation, &account.id, "").await
    }
}
