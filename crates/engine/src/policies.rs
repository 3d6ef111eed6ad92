//! Changing an organization's policies, mail server and providers together.

use std::collections::BTreeMap;

use base::{InField, Refusal, Result, outbound::Reach};
use federation::providers::{self, ProviderConfig};
use identity::{
    access::OrgAdmin,
    mail::{self, Smtp},
    orgs, refusals,
};
use macros::use_case;
use rules::{
    names,
    risk::{RiskMode, RiskPolicy},
    roles::Role,
};
use serde::Deserialize;
use store::{
    audit::Action,
    orgs::{Branding, Organization, Status},
};

use crate::Engine;

/// What is left out stays as it is.
#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct OrganizationChange {
    pub name: Option<String>,
    /// For owners only.
    pub status: Option<Status>,
    pub open_signup: Option<bool>,
    pub require_mfa: Option<bool>,
    pub risk: Option<RiskChange>,
    /// Null goes back to the instance's.
    #[serde(default, with = "serde_with::rust::double_option")]
    #[schema(value_type = Option<Smtp>)]
    pub smtp: Option<Option<Smtp>>,
    /// By name. Null removes one, and those that are left out stay.
    #[schema(value_type = Option<BTreeMap<String, ProviderConfig>>)]
    pub providers: Option<BTreeMap<String, Option<ProviderConfig>>>,
    #[serde(default, with = "serde_with::rust::double_option")]
    #[schema(value_type = Option<Branding>)]
    pub branding: Option<Option<Branding>>,
    /// For owners only.
    pub allow_private_addresses: Option<bool>,
}

#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct RiskChange {
    pub mode: Option<RiskMode>,
    pub mfa_threshold: Option<i64>,
    pub block_threshold: Option<i64>,
}

impl OrganizationChange {
    pub fn applied_to(self, org: &Organization) -> Result<Organization> {
        let change = self.risk.unwrap_or_default();
        let risk = RiskPolicy {
            mode: change.mode.unwrap_or(org.risk.mode),
            mfa_threshold: change.mfa_threshold.unwrap_or(org.risk.mfa_threshold),
            block_threshold: change.block_threshold.unwrap_or(org.risk.block_threshold),
        };
        // From 0, so that no policy shuts out a trusted device that is where it was.
        if !(0..=risk.block_threshold).contains(&risk.mfa_threshold) || risk.block_threshold > 1000 {
            return Err(Refusal::malformed(base::messages::bad_thresholds("mfa_threshold")).into());
        }
        Ok(Organization {
            slug: org.slug.clone(),
            name: names::label(rules::messages::a_name(), self.name.as_ref().unwrap_or(&org.name))
                .in_field("name")?
                .to_owned(),
            status: self.status.unwrap_or(org.status),
            open_signup: self.open_signup.unwrap_or(org.open_signup),
            require_mfa: self.require_mfa.unwrap_or(org.require_mfa),
            branding: self.branding.unwrap_or_else(|| org.branding.clone()).map(Branding::checked).transpose()?,
            has_smtp: org.has_smtp,
            allow_private_addresses: self.allow_private_addresses.unwrap_or(org.allow_private_addresses),
            risk,
        })
    }
}

#[use_case]
pub async fn change_organization(
    engine: &Engine,
    admin: &OrgAdmin<'_>,
    mut change: OrganizationChange,
) -> Result<Organization> {
    let (event, slug) = (admin.event(Action::ChangeOrganization), admin.org());
    let is_owner = admin.account().role == Role::Owner;
    if (change.status.is_some() || change.allow_private_addresses.is_some()) && !is_owner {
        return Err(refusals::refuse(engine, &event, Refusal::NotAnOwner).await);
    }
    let mut tx = engine.begin_policy_change(&admin.actor()).await?;
    let before = store::orgs::by_slug(tx.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
    let (smtp, providers) = (change.smtp.take(), change.providers.take());
    let mut after = change.applied_to(&before)?;
    let reach = Reach::new(is_owner || after.allow_private_addresses);
    if let Some(smtp) = smtp {
        after.has_smtp = smtp.is_some();
        mail::set_own_server(engine, &mut tx, slug, smtp, is_owner, reach).await?;
    }
    for (name, config) in providers.unwrap_or_default() {
        let event = providers::save(engine, &mut tx, admin, Some(slug), &name, config, reach).await?;
        tx.audit(&event).await?;
    }
    let event = orgs::save(&mut tx, &before, &after, event).await?;
    tx.commit(event).await.map(|()| after)
}
