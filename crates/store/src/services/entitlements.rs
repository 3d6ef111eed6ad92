//! Who may use a service, and as what.

use std::slice;

use base::{Refusal, Result, ids::UserId};
use rules::roles::Role;

use super::{Service, settings::OpenTo};
use crate::{
    Reader, Tx,
    memberships::{self, Tie},
    users::{self, Account},
};

/// What a user is to a service that lets them in.
pub struct Entitlements {
    pub is_member: bool,
    /// Their role and their sites there.
    pub groups: Vec<String>,
}

impl Service {
    /// The one check behind tokens, proxied hosts, API keys and device approval.
    pub async fn authorize_user(&self, db: Reader<'_>, account: &Account) -> Result<Entitlements> {
        self.check_active()?;
        let mut ties = memberships::ties(db, &self.org, slice::from_ref(&account.id)).await?;
        Ok(self.entitlements(account, ties.remove(&account.id))?)
    }

    /// Those of the users whom its rule does not let in, whether or not it is suspended.
    pub(crate) async fn refused_among(&self, tx: &mut Tx, user_ids: &[UserId]) -> Result<Vec<UserId>> {
        let mut ties = memberships::ties(tx.read(), &self.org, user_ids).await?;
        let accounts = users::by_ids(tx.read(), user_ids).await?.into_iter();
        let refused = accounts.filter(|account| self.entitlements(account, ties.remove(&account.id)).is_err());
        Ok(refused.map(|account| account.id).collect())
    }

    fn entitlements(&self, account: &Account, tie: Option<Tie>) -> Result<Entitlements, Refusal> {
        let is_member = matches!(tie, Some(Tie::Member(_)));
        let (role, sites) = match tie {
            _ if account.role == Role::Owner => (Role::Admin, Vec::new()),
            Some(Tie::Member(membership)) if !membership.disabled => (membership.role, membership.sites),
            None if self.settings.open_to == OpenTo::Anyone && account.is_within_admins_reach() => {
                return Err(Refusal::AddressUnproven);
            }
            None if self.settings.open_to == OpenTo::Anyone => {
                return Ok(Entitlements { is_member, groups: Vec::new() });
            }
            _ => return Err(Refusal::NotOpenToUser),
        };
        let (roles, chosen) = (&self.settings.roles, &self.settings.sites);
        // An admin has every site.
        let has_site = chosen.iter().any(|site| role == Role::Admin || sites.contains(site));
        if !((roles.is_empty() && chosen.is_empty())
            || roles.contains(&role)
            || has_site
            || account.role == Role::Owner)
        {
            return Err(Refusal::NotOpenToUser);
        }
        // With a prefix, so that a site named "admin" is not taken for the role.
        let roles = [Role::Owner, role].into_iter().filter(|held| *held == role || *held == account.role);
        let groups =
            roles.map(|role| role.as_str().to_owned()).chain(sites.iter().map(|site| format!("site:{site}"))).collect();
        Ok(Entitlements { is_member, groups })
    }
}
