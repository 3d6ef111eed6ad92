//! One-time links. Looking at one never spends it, because scanners open links.

use std::time::Duration;

use crate::{
    Engine, Refusal, Result,
    access::{Client, User},
    audit::Entry,
    clock::{Timestamp, days, hours, minutes},
    db::{Reader, Writer, sql},
    link_trails::{self, Tap},
    mail::Letter,
    secrets::{Hash, Secret},
    users::{self, Account},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Purpose {
    Recovery,
    VerifyEmail,
    ChangeEmail,
    ResetPassword,
    MagicLink,
    /// Handed to whoever invites, and so no proof of the address.
    Invitation,
    MailedInvitation,
    JoinOrganization,
    /// Not a link, but kept and spent like one.
    SignInCode,
}

impl Purpose {
    pub fn lifetime(self) -> Duration {
        match self {
            Self::SignInCode => minutes(10),
            Self::MagicLink => minutes(15),
            Self::Recovery | Self::ResetPassword => hours(1),
            Self::VerifyEmail | Self::ChangeEmail => hours(24),
            Self::Invitation | Self::MailedInvitation | Self::JoinOrganization => days(7),
        }
    }

    /// Mailed to an address that waits to be verified, its detail is the organization to join.
    pub(crate) fn completes_registration(self) -> bool {
        matches!(self, Self::VerifyEmail | Self::MagicLink | Self::ResetPassword)
    }

    fn page(self) -> &'static str {
        match self {
            Self::Recovery => "/recover",
            Self::VerifyEmail => "/auth/verify-email",
            Self::ChangeEmail => "/account/email",
            Self::ResetPassword => "/reset-password",
            Self::MagicLink => "/api/auth/magic-link/verify",
            Self::Invitation | Self::MailedInvitation => "/invitation",
            Self::JoinOrganization => "/join",
            Self::SignInCode => "/mfa",
        }
    }

    fn path(self, token: &Secret) -> String {
        format!("{}?token={}", self.page(), token.expose())
    }

    fn name(self) -> &'static str {
        self.into()
    }
}

/// A live link, and whose it is.
pub(crate) struct Link {
    pub purpose: Purpose,
    pub account: Account,
    /// Whatever its purpose needs besides.
    pub detail: String,
    /// The organization whose own mail server carried it. Its admins could read it, so it proves no address.
    pub mailed_by: Option<String>,
    pub hash: Hash,
}

/// Gives the link's path, to be joined to the public URL.
pub(crate) async fn issue(tx: &mut Writer, purpose: Purpose, user_id: &str, detail: &str) -> Result<Secret> {
    let token = Secret::random();
    store(tx, purpose, user_id, &token.hash(), detail).await?;
    Ok(purpose.path(&token).into())
}

pub(crate) async fn store(tx: &mut Writer, purpose: Purpose, user_id: &str, token: &Hash, detail: &str) -> Result<()> {
    sql("INSERT INTO links (token_hash, user_id, purpose, detail, expires_at) VALUES ($1, $2, $3, $4, $5)")
        .bind(token)
        .bind(user_id)
        .bind(purpose.name())
        .bind(detail)
        .bind(tx.now + purpose.lifetime())
        .execute(tx)
        .await
        .map(drop)
}

/// Of two racing requests, one gets `true`.
pub(crate) async fn spend(tx: &mut Writer, token: &Hash) -> Result<bool> {
    sql("DELETE FROM links WHERE token_hash = $1 AND expires_at > $2").bind(token).bind(tx.now).changes_a_row(tx).await
}

/// Cancels a user's links of one purpose, or of all.
pub(crate) async fn cancel(tx: &mut Writer, user_id: &str, purpose: Option<Purpose>) -> Result<()> {
    sql("DELETE FROM links WHERE user_id = $1 AND purpose = COALESCE($2, purpose)")
        .bind(user_id)
        .bind(purpose.map(Purpose::name))
        .execute(tx)
        .await
        .map(drop)
}

async fn find(
    db: Reader<'_>,
    token: &Hash,
    now: Timestamp,
) -> Result<Option<(String, String, String, Option<String>)>> {
    sql("SELECT purpose, user_id, detail, mailed_by FROM links WHERE token_hash = $1 AND expires_at > $2")
        .bind(token)
        .bind(now)
        .optional(db)
        .await
}

impl Engine {
    /// Gives the hash of the link's token.
    pub(crate) async fn mail_link(
        &self,
        tx: &mut Writer,
        to: &str,
        purpose: Purpose,
        user_id: &str,
        detail: &str,
    ) -> Result<Hash> {
        let (token, mut mailed_by) = (Secret::random(), None);
        store(tx, purpose, user_id, &token.hash(), detail).await?;
        // The others prove an address or lead out of the organization, and take the instance's server.
        if matches!(purpose, Purpose::ResetPassword | Purpose::MagicLink) {
            let account = users::lock(tx, user_id).await?;
            mailed_by = crate::mail::own_server_for(tx, &account).await?;
            sql("UPDATE links SET mailed_by = $2 WHERE token_hash = $1")
                .bind(&token.hash())
                .bind(mailed_by.as_ref())
                .execute(tx)
                .await?;
        }
        let org = match purpose.completes_registration() {
            true => crate::registration::name_to_join(tx.read(), detail).await?,
            false => crate::orgs::inviting(tx.read(), purpose, user_id, detail).await?,
        };
        let letter = Letter::Link { purpose, path: &purpose.path(&token), org: org.as_deref() };
        self.queue_mail_by(tx, mailed_by.as_deref(), to, &letter).await?;
        Ok(token.hash())
    }

    /// Looks a link up, if it has one of these purposes.
    pub(crate) async fn link(&self, purposes: &[Purpose], token: &str) -> Result<Link> {
        let hash = Hash::of(token.trim());
        let (purpose, user_id, detail, mailed_by) =
            find(self.read(), &hash, self.now()).await?.ok_or(Refusal::UnknownLink)?;
        let purpose = purpose.parse().ok().filter(|purpose| purposes.contains(purpose)).ok_or(Refusal::UnknownLink)?;
        let account = users::queries::by_id(self.read(), &user_id).await?.ok_or(Refusal::UnknownLink)?;
        Ok(Link { purpose, account, detail, mailed_by, hash })
    }

    /// Whose link this is, for the page that it opens.
    pub async fn link_holder(&self, purposes: &[Purpose], token: &str) -> Result<Account> {
        Ok(self.link(purposes, token).await?.account)
    }

    /// Like [`Self::link`], for a request that means to spend it.
    pub(crate) async fn link_to_spend(&self, purposes: &[Purpose], token: &str, entry: &Entry) -> Result<Link> {
        self.auditing(entry, self.link(purposes, token).await).await
    }

    /// Gives a transaction that has spent the link and holds its account, as that is now.
    pub(crate) async fn spend_link(&self, link: &Link) -> Result<(Writer, Account)> {
        link.spend_in(self.write().await?).await
    }

    /// A link that only its own user, signed in, can use.
    pub(crate) async fn own_link(&self, user: &User, purpose: Purpose, token: &str) -> Result<Link> {
        let link = self.link(&[purpose], token).await?;
        if link.account.id == user.account.id { Ok(link) } else { Err(Refusal::LinkOfAnotherUser.into()) }
    }
}

impl Link {
    /// For a link that begins no session. Lets the browser that spends it ask again how that went.
    pub async fn note_use(&self, tx: &mut Writer, client: &Client) -> Result<()> {
        link_trails::note_use(tx, Tap::of(client, &self.hash, None), &self.account.id, None).await
    }

    pub async fn spend_in(&self, mut tx: Writer) -> Result<(Writer, Account)> {
        tx.lock(&self.account.id).await?;
        if !spend(&mut tx, &self.hash).await? {
            return Err(Refusal::UnknownLink.into());
        }
        let account = users::lock(&mut tx, &self.account.id).await?;
        if self.mailed_by.is_some() {
            // Since it was sent, the user has become an owner, or has left or joined an organization.
            if account.sole_org != self.mailed_by {
                return Err(Refusal::UnknownLink.into());
            }
            users::queries::set_exposure(&mut tx, &account.id, self.mailed_by.as_deref()).await?;
        }
        Ok((tx, account))
    }
}
