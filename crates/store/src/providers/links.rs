//! The links between users and providers' accounts, and those that were undone.

use base::{Refusal, Result, clock::Timestamp, ids::UserId, new_id, secrets::InstanceKey};
use rules::names;
use serde::Serialize;

use super::{MAX_PER_ORG, settings::ProviderSettings};
use crate::{Reader, Tx, db::sql, users::Account};

/// One at each provider that can serve a user.
const MAX_PER_USER: u64 = 2 * MAX_PER_ORG;
const MAX_UNLINKED_PER_USER: i64 = 100;

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct LinkedAccount {
    pub id: String,
    /// The provider's name.
    pub provider: String,
    /// What the user goes by there.
    pub label: Option<String>,
    pub created_at: Timestamp,
    /// False while the provider has another issuer than the account's, or no longer serves the user.
    pub can_sign_in: bool,
}

#[derive(macros::FromRow)]
struct LinkRow {
    id: String,
    label: Option<String>,
    created_at: Timestamp,
    issuer: String,
    former_issuer: Option<String>,
    former_client_id: Option<String>,
    provider_id: String,
    name: String,
    org: String,
    sealed_config: String,
}

/// Someone's account at a provider.
pub struct UpstreamAccount<'a> {
    pub provider_id: &'a str,
    pub issuer: &'a str,
    pub subject: &'a str,
    /// What they go by there.
    pub handle: Option<&'a str>,
}

pub async fn holder(db: Reader<'_>, account: &UpstreamAccount<'_>) -> Result<Option<UserId>> {
    let select = sql("SELECT user_id FROM linked_accounts WHERE provider_id = $1 AND issuer = $2 AND subject = $3");
    select.bind(account.provider_id).bind(account.issuer).bind(account.subject).value(db).await
}

/// Notes that a link works as its provider is set up now. Gives `false` if it is gone.
pub async fn confirm(tx: &mut Tx, account: &UpstreamAccount<'_>) -> Result<bool> {
    let update = sql("UPDATE linked_accounts SET former_issuer = NULL, former_client_id = NULL
                      WHERE provider_id = $1 AND issuer = $2 AND subject = $3");
    update.bind(account.provider_id).bind(account.issuer).bind(account.subject).changes_a_row(tx).await
}

/// Notes what a provider's links last worked with. They are kept, so that undoing a wrong change loses none.
pub(super) async fn note_former(tx: &mut Tx, provider_id: &str, former: &ProviderSettings) -> Result<()> {
    let update = sql("UPDATE linked_accounts SET former_issuer = $2, former_client_id = $3
                      WHERE provider_id = $1 AND former_issuer IS NULL");
    update.bind(provider_id).bind(&former.issuer).bind(&former.client_id).execute(tx).await.map(drop)
}

/// Call it with the user locked.
pub async fn insert(tx: &mut Tx, user_id: &UserId, account: &UpstreamAccount<'_>) -> Result<()> {
    let count = sql("SELECT COUNT(*) FROM linked_accounts WHERE user_id = $1").bind(user_id).count(tx.read()).await?;
    if count >= MAX_PER_USER {
        return Err(Refusal::TooManyLinkedAccounts.into());
    }
    let is_new = sql("INSERT INTO linked_accounts (id, user_id, provider_id, issuer, subject, label, created_at)
                      VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING")
    .bind(&new_id())
    .bind(user_id)
    .bind(account.provider_id)
    .bind(account.issuer)
    .bind(account.subject)
    .bind(names::optional_label(rules::messages::a_name(), account.handle).ok().flatten())
    .bind(tx.now)
    .changes_a_row(tx)
    .await?;
    if !is_new {
        return Err(Refusal::ProviderAccountTaken.into());
    }
    let forget = sql("DELETE FROM unlinked_accounts WHERE user_id = $1 AND issuer = $2 AND subject = $3");
    forget.bind(user_id).bind(account.issuer).bind(account.subject).execute(tx).await.map(drop)
}

pub async fn was_unlinked(db: Reader<'_>, user_id: &UserId, account: &UpstreamAccount<'_>) -> Result<bool> {
    let select = sql("SELECT COUNT(*) FROM unlinked_accounts WHERE user_id = $1 AND issuer = $2 AND subject = $3");
    Ok(select.bind(user_id).bind(account.issuer).bind(account.subject).count(db).await? > 0)
}

/// Undoes one of a user's links, or all, so that no email makes them again. Gives their providers.
pub async fn unlink(tx: &mut Tx, user_id: &UserId, id: Option<&str>) -> Result<Vec<String>> {
    // Only the instance's providers link by email.
    let remember = sql("INSERT INTO unlinked_accounts (user_id, issuer, subject, unlinked_at)
                        SELECT a.user_id, a.issuer, a.subject, $3
                        FROM linked_accounts a JOIN providers p ON p.id = a.provider_id
                        WHERE a.user_id = $1 AND a.id = COALESCE($2, a.id) AND p.org = '' ON CONFLICT DO NOTHING");
    if remember.bind(user_id).bind(id).bind(tx.now).changes_a_row(tx).await? {
        let trim = sql("DELETE FROM unlinked_accounts WHERE user_id = $1 AND (issuer, subject) NOT IN
            (SELECT issuer, subject FROM unlinked_accounts WHERE user_id = $1 ORDER BY unlinked_at DESC LIMIT $2)");
        trim.bind(user_id).bind(MAX_UNLINKED_PER_USER).execute(tx).await?;
    }
    let delete = sql("DELETE FROM linked_accounts WHERE user_id = $1 AND id = COALESCE($2, id) RETURNING provider_id");
    delete.bind(user_id).bind(id).column(tx.read()).await
}

pub async fn linked_accounts(db: Reader<'_>, key: &InstanceKey, account: &Account) -> Result<Vec<LinkedAccount>> {
    let select = sql("SELECT a.id, a.label, a.created_at, a.issuer, a.former_issuer, a.former_client_id,
                                 a.provider_id, p.name, p.org, p.sealed_config
                          FROM linked_accounts a JOIN providers p ON p.id = a.provider_id
                          WHERE a.user_id = $1 AND p.is_deleted = 0 ORDER BY a.id");
    let open = |row: LinkRow| {
        let settings: ProviderSettings = key.unseal(&super::place(&row.provider_id), &row.sealed_config)?;
        let serves = row.org.is_empty() || account.sole_org.as_ref() == Some(&row.org);
        let former = row.former_issuer.as_deref().zip(row.former_client_id.as_deref());
        let can_sign_in = serves && settings.knows_accounts_of(&row.issuer, former);
        Ok(LinkedAccount { id: row.id, provider: row.name, label: row.label, created_at: row.created_at, can_sign_in })
    };
    select.bind(&account.id).all(db).await?.into_iter().map(open).collect()
}
