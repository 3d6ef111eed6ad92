//! Which user a provider's account is: finding, linking or creating one.

use rules::{
    names::{self, Email, Username},
    roles::Role,
};

use super::{
    Provider,
    flow::{Purpose, State},
    links,
    upstream::Person,
};
use crate::{
    Engine, Refusal, Result,
    access::{Client, User},
    audit::Action,
    db::Writer,
    limits::{Bucket, Limit},
    mail::Notice,
    new_id, orgs, registration,
    sites::DEFAULT_ORG,
    users::{self, Account, EmailStanding, UserRecord},
};

impl Engine {
    /// Gives a transaction that holds the account, and the organization that they sign in for.
    pub(super) async fn arrival_of(
        &self,
        client: &Client,
        provider: &Provider,
        person: &Person,
        state: &State,
    ) -> Result<(Writer, Account, Option<String>)> {
        let mut tx = self.write().await?;
        state.spend(&mut tx).await?;
        provider.check_unchanged(&mut tx).await?;
        tx.lock(&format!("linked_accounts/{}/{}", provider.id, person.subject)).await?;
        let account = match links::holder(tx.read(), provider, person).await? {
            Some(user_id) => {
                let account = users::lock(&mut tx, &user_id).await?;
                // It may have been unlinked while this waited for the account.
                if !links::confirm(&mut tx, provider, person).await? {
                    return Err(Refusal::ProviderUnlinked.into());
                }
                account
            }
            None => self.first_arrival(&mut tx, client, provider, person, &state.purpose).await?,
        };
        expose(&mut tx, provider, &account).await?;
        let Purpose::AdminSignIn { org } = &state.purpose else { return Ok((tx, account, None)) };
        let role = match org {
            Some(org) => orgs::queries::role_in(tx.read(), &account, org).await??,
            None => account.role,
        };
        if role >= Role::Admin { Ok((tx, account, org.clone())) } else { Err(Refusal::NotAnAdmin.into()) }
    }

    async fn first_arrival(
        &self,
        tx: &mut Writer,
        client: &Client,
        provider: &Provider,
        person: &Person,
        purpose: &Purpose,
    ) -> Result<Account> {
        let email = match &person.proven_email {
            // An organization's provider says whatever its admin wants, and so is an authority for no address.
            _ if provider.org.is_some() => None,
            Ok(email) => email.as_deref().and_then(|email| Email::parse(email).ok()),
            // To go on without it could give a user a second account.
            Err(failure) => return Err(failure.clone().into()),
        };
        if let Some(email) = &email {
            tx.lock(&format!("emails/{}", email.as_str())).await?;
        }
        let holder = users::lock_by_name(tx, email.as_ref().map_or("", Email::as_str))
            .await?
            .filter(|holder| !holder.awaits_verification);
        let account = match (holder, purpose) {
            (Some(holder), _) => {
                if links::was_unlinked(tx.read(), &holder.id, person).await? {
                    return Err(Refusal::ProviderUnlinked.into());
                }
                // The address is worth what a mailed link is, which alone does not get past such a passkey.
                let is_guarded =
                    holder.role == Role::Owner || (holder.guards.is_privileged && holder.guards.has_passkey);
                if is_guarded || holder.is_within_admins_reach() {
                    return Err(Refusal::ProviderEmailTaken.into());
                }
                // Its address is verified, so this only cancels invitations, which would open the account for days.
                let holder = crate::mailed_links::prove_address(tx, holder).await?;
                self.notify(tx, &holder, Notice::ProviderLinked, client).await?;
                holder
            }
            (None, Purpose::SignIn { org }) => {
                self.register_person(tx, client, provider, person, email, org.as_deref()).await?
            }
            (None, _) => return Err(Refusal::NotAnAdmin.into()),
        };
        links::insert(tx, &account.id, provider, person).await?;
        tx.audit(&Action::LinkProvider.from(client).actor(&account.id).detail(&provider.name)).await?;
        Ok(account)
    }

    /// An address that is not proven is not kept, so it takes nothing from its real holder.
    async fn register_person(
        &self,
        tx: &mut Writer,
        client: &Client,
        provider: &Provider,
        person: &Person,
        email: Option<Email>,
        org: Option<&str>,
    ) -> Result<Account> {
        if !self.settings.is_registration_open {
            return Err(Refusal::RegistrationClosed.into());
        }
        self.charge(tx, Bucket::of_address(Limit::MailRequests, client.address)).await?;
        // Nothing here names an organization to the user, so a registration of the address counts only if it is theirs.
        let registered_for = match users::queries::by_name(tx.read(), email.as_ref().map_or("", Email::as_str)).await? {
            Some(pending) => self.own_choice(tx.read(), &pending, client).await?,
            None => None,
        };
        let org = org.or(registered_for.as_deref()).unwrap_or(DEFAULT_ORG);
        let org = registration::open_organization(tx.read(), org).await?;
        if org.is_none() && provider.org.is_some() {
            return Err(Refusal::OrganizationClosed.into());
        }
        let id = new_id();
        let handle = person.handle.as_deref().and_then(|handle| handle.split('@').next()).unwrap_or("user");
        let username = Username::parse(&format!("{handle}-{}", &id[id.len() - 6..])).or_else(|_| Username::parse(&id));
        let username = username.ok().filter(|_| email.is_none());
        let record = UserRecord {
            email: email.as_ref().map(|email| (email, EmailStanding::Verified)),
            username: username.as_ref(),
            display_name: names::optional_label("A name", person.name.as_deref()).ok().flatten(),
            is_born_exposed: provider.org.is_some(),
            ..UserRecord::new(&id, None)
        };
        users::create(tx, &record).await?;
        registration::join(tx, &id, org.as_deref()).await?;
        tx.audit(&Action::Register.from(client).target(&id).detail(&provider.name)).await?;
        users::lock(tx, &id).await
    }

    pub(super) async fn link_account(
        &self,
        user: &User,
        provider: &Provider,
        person: &Person,
        state: &State,
    ) -> Result<()> {
        let (mut tx, account) = self.add_to_account(user).await?;
        state.spend(&mut tx).await?;
        provider.check_unchanged(&mut tx).await?;
        check_serves(provider, &account)?;
        links::insert(&mut tx, &account.id, provider, person).await?;
        self.notify(&mut tx, &account, Notice::ProviderLinked, &user.client).await?;
        tx.commit_as(Action::LinkProvider.by(user).detail(&provider.name)).await
    }
}

fn check_serves(provider: &Provider, account: &Account) -> Result<(), Refusal> {
    if provider.org.is_none() || provider.org == account.sole_org { Ok(()) } else { Err(Refusal::ProviderNotForUser) }
}

/// Whoever an organization's provider has let in may be that organization's admin.
async fn expose(tx: &mut Writer, provider: &Provider, account: &Account) -> Result<()> {
    check_serves(provider, account)?;
    match &provider.org {
        Some(org) => users::queries::set_exposure(tx, &account.id, Some(org)).await,
        None => Ok(()),
    }
}
