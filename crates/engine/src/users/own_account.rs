//! What users do with their own account, sign-in methods aside.

use rules::{
    names::{self, Email},
    return_url::ReturnUrl,
};
use serde::Serialize;

use super::{Profile, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Confirmed, User},
    audit::{Action, Activity},
    devices::TrustedDevice,
    error::InField,
    links::{self, Purpose},
    mail::{Letter, Notice},
    mailed_links::steadily,
    paging::ListQuery,
    passkeys::Passkey,
    revocations,
    second_factor::backup_codes,
    sessions::ListedSession,
};

/// The ways in which a user can sign in.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Methods {
    pub password: bool,
    pub totp: bool,
    pub passkeys: Vec<Passkey>,
    pub backup_codes_left: u64,
    pub linked_accounts: Vec<crate::providers::LinkedAccount>,
}

/// All that is kept about a user, secrets aside.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Export {
    pub profile: Profile,
    pub methods: Methods,
    pub sessions: Vec<ListedSession>,
    pub trusted_devices: Vec<TrustedDevice>,
    pub api_keys: Vec<crate::api_keys::ApiKey>,
    pub services: Vec<crate::grants::Connected>,
    // Last, since `download_account` writes it as it is sent.
    pub activity: Vec<Activity>,
}

impl Engine {
    pub async fn methods(&self, user: &User) -> Result<Methods> {
        Ok(Methods {
            password: user.account.has_password(),
            totp: user.account.guards.has_totp,
            passkeys: self.passkeys(user).await?,
            linked_accounts: self.linked_accounts(user).await?,
            backup_codes_left: backup_codes::left(self.read(), &user.account.id).await?,
        })
    }

    pub async fn own_profile(&self, user: &User) -> Result<Profile> {
        self.profile(&user.account, user.account.clone()).await
    }

    /// A blank name removes it.
    pub async fn set_display_name(&self, user: &User, name: &str) -> Result<Profile> {
        let name = names::optional_label("A display name", Some(name)).in_field("display_name")?;
        let (mut tx, account) = self.add_to_account(user).await?;
        queries::set_display_name(&mut tx, &account.id, name).await?;
        let changed = super::lock(&mut tx, &account.id).await?;
        tx.commit_as(Action::ChangeProfile.by(user)).await?;
        self.profile(&account, changed).await
    }

    /// Mails a link to the new address. It answers the same if that address has an account.
    pub async fn request_email_change(&self, user: &Confirmed<'_>, email: &str) -> Result<()> {
        let email = Email::parse(email).in_field("email")?;
        if user.account.email.as_deref() == Some(email.as_str()) {
            return Err(Refusal::SameEmail.into());
        }
        // Or an admin could move a member's account to their own address, and prove that.
        if user.account.is_exposed && (user.account.email.is_some() || !user.account.was_born_exposed) {
            return Err(Refusal::AddressUnproven.into());
        }
        steadily(async {
            let (entry, email) = (Action::RequestEmailChange.by(user).detail(email.as_str()), email.as_str());
            let mut tx = self.begin_mail_request(&user.client, &entry).await?;
            tx.lock(&user.account.id).await?;
            crate::sessions::check_live(&mut tx, &user.id).await?;
            let mut tx = self.count_mail_to(tx, email, &entry).await?;
            links::cancel(&mut tx, &user.account.id, Some(Purpose::ChangeEmail)).await?;
            let holder = queries::by_name(tx.read(), email).await?.filter(|holder| !holder.awaits_verification);
            if holder.is_some() {
                self.queue_mail(&mut tx, email, &Letter::AlreadyRegistered { then: &ReturnUrl::or_home(None) }).await?;
            } else {
                self.mail_link(&mut tx, email, Purpose::ChangeEmail, &user.account.id, email).await?;
            }
            tx.commit_as(entry).await
        })
        .await
    }

    /// Mails a link that takes the account out of its admins' reach, by removing every way in that it has.
    pub async fn request_address_proof(&self, user: &User) -> Result<()> {
        let account = &user.account;
        let email = account.email.as_deref().filter(|_| account.is_within_admins_reach());
        let email = email.ok_or(Refusal::malformed("This account has no email that needs verifying."))?;
        let entry = Action::RequestAddressProof.by(user);
        let tx = self.begin_mail_request(&user.client, &entry).await?;
        let mut tx = self.count_mail_to(tx, email, &entry).await?;
        self.mail_link(&mut tx, email, Purpose::MailedInvitation, &account.id, "").await?;
        tx.commit_as(entry).await
    }

    /// The address that a link would move this user to.
    pub async fn pending_email(&self, user: &User, token: &str) -> Result<String> {
        Ok(self.own_link(user, Purpose::ChangeEmail, token).await?.detail)
    }

    /// It takes the link and the account's own session. With the link alone, a stranger
    /// could get someone to attach their address to an account that the stranger holds.
    pub async fn confirm_email_change(&self, user: &User, token: &str) -> Result<()> {
        let link = self.own_link(user, Purpose::ChangeEmail, token).await?;
        let mut tx = self.write().await?;
        super::release_email(&mut tx, &link.detail).await?;
        let (mut tx, account) = link.spend_in(tx).await?;
        if !queries::set_email(&mut tx, &account.id, &link.detail).await? {
            return Err(Refusal::EmailTaken.into());
        }
        link.note_use(&mut tx, &user.client).await?;
        // They went to the old address.
        links::cancel(&mut tx, &account.id, None).await?;
        revocations::narrow_user(&mut tx, &account.id).await?;
        self.notify(&mut tx, &account, Notice::EmailChanged { to: &link.detail }, &user.client).await?;
        let from = account.email.map(|email| format!("{email} to ")).unwrap_or_default();
        tx.commit_as(Action::ChangeEmail.by(user).detail(from + &link.detail)).await
    }

    /// Without the activity.
    pub(crate) async fn export_account(&self, user: &Confirmed<'_>) -> Result<Export> {
        self.add_to_account(user).await?.0.commit_as(Action::ExportAccount.by(user)).await?;
        Ok(Export {
            profile: self.own_profile(user).await?,
            methods: self.methods(user).await?,
            sessions: self.sessions(user).await?,
            trusted_devices: self.trusted_devices(user).await?,
            api_keys: self.api_keys(user, &ListQuery::default().whole_by_default()).await?.items,
            services: self.connected_services(user).await?,
            activity: Vec::new(),
        })
    }

    pub async fn delete_account(&self, user: &Confirmed<'_>) -> Result<()> {
        let (mut tx, account) = self.change_account(user).await?;
        tx.audit(&Action::DeleteUser.by(user).target(&account.id)).await?;
        super::remove(&mut tx, &account).await?;
        tx.commit().await
    }
}
