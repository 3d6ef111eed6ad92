//! Other sign-in providers, and the accounts that are linked at them.

mod links;
mod settings;

use base::{Result, ids::SessionId, secrets::InstanceKey};

use crate::{Reader, Tx, changes::Change, db::sql};
pub use links::{LinkedAccount, UpstreamAccount, confirm, holder, insert, linked_accounts, unlink, was_unlinked};
pub use settings::{Kind, ProviderSettings, have_one_origin};

pub const MAX_PER_ORG: u64 = 20;

macro_rules! select_providers {
    ($rest:literal) => {
        sql(concat!(
            "SELECT p.id, p.org, p.name, p.sealed_config, COALESCE(o.allow_private_addresses, 0) AS allows_private
             FROM providers p LEFT JOIN organizations o ON o.slug = p.org WHERE p.is_deleted = 0 AND ",
            $rest
        ))
    };
}

#[derive(macros::FromRow)]
pub struct ProviderRow {
    pub id: String,
    /// Empty for the instance's own.
    pub org: String,
    pub name: String,
    pub sealed_config: String,
    pub allows_private: bool,
}

impl ProviderRow {
    pub fn settings(&self, key: &InstanceKey) -> Result<ProviderSettings> {
        key.unseal(&place(&self.id), &self.sealed_config)
    }
}

fn place(id: &str) -> String {
    format!("providers/{id}")
}

pub async fn by_id(db: Reader<'_>, id: &str) -> Result<Option<ProviderRow>> {
    select_providers!("p.id = $1").bind(id).optional(db).await
}

/// The instance's and an organization's own, by name. Of two with one name, the organization's is first.
pub async fn offered(db: Reader<'_>, org: &str) -> Result<Vec<ProviderRow>> {
    select_providers!("p.org IN ('', $1) ORDER BY p.name, p.org DESC").bind(org).all(db).await
}

/// Stores a provider in place of `former`, on the word of the session `by`.
pub async fn save(
    tx: &mut Tx,
    key: &InstanceKey,
    (id, org, name): (&str, &str, &str),
    former: Option<&ProviderSettings>,
    settings: &ProviderSettings,
    by: &SessionId,
) -> Result<()> {
    if let Some(former) = former {
        let has_moved = former.issuer != settings.issuer;
        if settings.kind == Kind::Microsoft && (has_moved || former.client_id != settings.client_id) {
            links::note_former(tx, id, former).await?;
        }
        if has_moved {
            tx.record(Change::ProviderIssuer { provider_id: id.to_owned(), by_session: by.to_owned() });
        }
    }
    let save = sql("INSERT INTO providers (id, org, name, sealed_config) VALUES ($1, $2, $3, $4)
         ON CONFLICT (id) DO UPDATE SET sealed_config = $4");
    save.bind(id).bind(org).bind(name).bind(&key.seal(&place(id), settings)?).execute(tx).await.map(drop)
}
