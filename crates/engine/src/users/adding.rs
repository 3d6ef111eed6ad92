//! Adding and inviting users, and accepting an invitation.

use rules::{
    names::{self, Email, Username},
    roles::Role,
    sign_in::Proof,
};

use super::{Account, EmailStanding, Profile, UserRecord, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Admin, Client},
    audit::{Action, Entry},
    authority::Authority,
    db::Writer,
    error::InField,
    instance,
    links::{self, Purpose},
    mailed_links::prove_address,
    new_id,
    orgs::{self, Offer},
    sign_in::{Admission, Arrival},
    sites::DEFAULT_ORG,
};

pub struct NewUser<'a> {
    pub email: &'a str,
    pub username: Option<&'a str>,
    /// Without one, the user is invited to choose how they sign in.
    pub password: Option<&'a str>,
    pub role: Role,
    pub org: Option<&'a str>,
    pub sites: &'a [String],
}

pub enum AddedUser {
    New {
        profile: Box<Profile>,
        /// For a user without a password. Another link goes to them by mail.
        invite_url: Option<String>,
        /// A mail was due, and the address has had as many as it may for now.
        is_mail_withheld: bool,
    },
    /// The address has an account, whose holder was asked by mail to join.
    Asked {
        /// They cannot accept until an owner enables it.
        is_disabled: bool,
    },
}

impl NewUser<'_> {
    fn offer(&self) -> Offer {
        let org = names::non_blank(self.org).unwrap_or(DEFAULT_ORG).to_owned();
        Offer { org, role: self.role.min(Role::Admin), sites: self.sites.to_vec() }
    }
}

impl Engine {
    /// Adds a verified user, on the operator's word.
    pub async fn add_user(&self, new: NewUser<'_>) -> Result<Account> {
        let entry = Action::AddUser.from(&Client::default());
        let (mut tx, account) = self.store_user(&Authority::Operator, &new, EmailStanding::Verified, &entry).await?;
        instance::claim(&mut tx).await?;
        tx.commit().await?;
        Ok(account)
    }

    /// An address that an owner enters counts as verified. One that an admin enters does not.
    pub async fn invite_user(&self, admin: &Admin<'_>, new: NewUser<'_>) -> Result<AddedUser> {
        let (entry, offer) = (Action::AddUser.by(admin), new.offer());
        self.check_admin_of(admin, &offer.org, &entry).await?;
        if new.role > admin.account.role {
            return Err(self.refuse(&entry, Refusal::RoleAboveOwn).await);
        }
        let email = Email::parse(new.email).in_field("email")?;
        if let Some(existing) =
            queries::by_name(self.read(), email.as_str()).await?.filter(|user| !user.awaits_verification)
        {
            return self
                .ask_to_join(admin, &existing, email.as_str(), &offer)
                .await
                .map(|()| AddedUser::Asked { is_disabled: existing.is_disabled });
        }

        let standing =
            if admin.account.role == Role::Owner { EmailStanding::Verified } else { EmailStanding::Unverified };
        let (mut tx, account) = self.store_user(&admin.authority_over(&offer.org), &new, standing, &entry).await?;
        let mut invite_url = None;
        if new.password.is_none() {
            let path = links::issue(&mut tx, Purpose::Invitation, &account.id, "").await?;
            invite_url = Some(self.settings.public_url.join(path.expose()));
        }
        // With a password too: the first proof of an address removes what was set up before it, so it should come early.
        let is_mail_due = new.password.is_none() || account.has_unproven_email();
        // Anyone can use up an address's mails, which must not keep its holder from being added.
        let is_mail_withheld = is_mail_due && !self.may_mail(&mut tx, email.as_str()).await?;
        if is_mail_due && !is_mail_withheld {
            self.mail_link(&mut tx, email.as_str(), Purpose::MailedInvitation, &account.id, "").await?;
        }
        tx.commit().await?;
        Ok(AddedUser::New {
            profile: Box::new(self.profile(&admin.account, account).await?),
            invite_url,
            is_mail_withheld,
        })
    }

    async fn store_user(
        &self,
        authority: &Authority,
        new: &NewUser<'_>,
        standing: EmailStanding,
        entry: &Entry,
    ) -> Result<(Writer, Account)> {
        let email = Email::parse(new.email).in_field("email")?;
        let username = names::non_blank(new.username).map(Username::parse).transpose().in_field("username")?;
        let password_hash = match new.password {
            Some(password) => Some(self.hash_new_password("password", password, new.role).await?),
            None => None,
        };
        let (mut tx, id, offer) = (self.write_as(authority).await?, new_id(), new.offer());
        let record = UserRecord {
            email: Some((&email, standing)),
            username: username.as_ref(),
            is_owner: new.role == Role::Owner,
            ..UserRecord::new(&id, password_hash.as_deref())
        };
        super::create(&mut tx, &record).await?;
        orgs::accept(&mut tx, &id, &offer).await?;
        tx.audit(&entry.clone().target(&id).org(&offer.org).detail(new.role.as_str())).await?;
        let account = super::lock(&mut tx, &id).await?;
        Ok((tx, account))
    }

    /// Leads to a session that can do nothing but add a way to sign in.
    pub async fn accept_invitation(&self, client: &Client, token: &str) -> Result<Admission> {
        let entry = Action::SignIn.from(client).detail(Proof::Invitation.as_str());
        let link = self.link_to_spend(&[Purpose::Invitation, Purpose::MailedInvitation], token, &entry).await?;
        let (mut tx, mut account) = self.spend_link(&link).await?;
        if link.purpose == Purpose::MailedInvitation && account.is_exposed {
            tx.audit(&Action::RemoveEarlierMethods.from(client).target(&account.id)).await?;
            crate::recovery::remove_every_way_in(&mut tx, &account.id).await?;
            account = super::lock(&mut tx, &account.id).await?;
        }
        // Of a verified address, this only cancels the other link.
        if link.purpose == Purpose::MailedInvitation || account.is_email_verified {
            account = prove_address(&mut tx, account).await?;
        }
        self.admit(tx, &account, Arrival::by_link(client, Proof::Invitation, &link)).await
    }
}
