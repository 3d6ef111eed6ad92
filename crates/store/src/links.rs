//! One-time links.

use std::time::Duration;

use base::{
    Result,
    clock::{Timestamp, days, hours, minutes},
    ids::UserId,
    secrets::{Hash, Secret},
};

use crate::{Reader, Tx, db::sql};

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
    pub fn completes_registration(self) -> bool {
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

    pub fn path(self, token: &Secret) -> String {
        format!("{}?token={}", self.page(), token.expose())
    }

    fn name(self) -> &'static str {
        self.into()
    }
}

/// Gives the link's path, to be joined to the public URL.
pub async fn issue(tx: &mut Tx, purpose: Purpose, user_id: &UserId, detail: &str) -> Result<Secret> {
    let token = Secret::random();
    insert(tx, purpose, user_id, &token.hash(), detail).await?;
    Ok(purpose.path(&token).into())
}

pub async fn insert(tx: &mut Tx, purpose: Purpose, user_id: &UserId, token: &Hash, detail: &str) -> Result<()> {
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
pub async fn spend(tx: &mut Tx, token: &Hash) -> Result<bool> {
    sql("DELETE FROM links WHERE token_hash = $1 AND expires_at > $2").bind(token).bind(tx.now).changes_a_row(tx).await
}

/// Cancels a user's links of one purpose, or of all.
pub async fn cancel(tx: &mut Tx, user_id: &UserId, purpose: Option<Purpose>) -> Result<()> {
    sql("DELETE FROM links WHERE user_id = $1 AND purpose = COALESCE($2, purpose)")
        .bind(user_id)
        .bind(purpose.map(Purpose::name))
        .execute(tx)
        .await
        .map(drop)
}

pub async fn find(
    db: Reader<'_>,
    token: &Hash,
    now: Timestamp,
) -> Result<Option<(String, UserId, String, Option<String>)>> {
    sql("SELECT purpose, user_id, detail, mailed_by FROM links WHERE token_hash = $1 AND expires_at > $2")
        .bind(token)
        .bind(now)
        .optional(db)
        .await
}

pub async fn note_mailer(tx: &mut Tx, token: &Hash, org: Option<&str>) -> Result<()> {
    sql("UPDATE links SET mailed_by = $2 WHERE token_hash = $1").bind(token).bind(org).execute(tx).await.map(drop)
}
