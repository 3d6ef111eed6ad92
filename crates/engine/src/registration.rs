//! People making their own accounts.

use std::time::Duration;

use rules::{
    names::{self, Email, Username},
    return_url::ReturnUrl,
    roles::Role,
    sign_in::Proof,
};

use crate::{
    Engine, Refusal, Result,
    access::Client,
    audit::{Action, Entry},
    clock::days,
    db::{Reader, Writer, sql},
    error::InField,
    limits::{Bucket, Limit},
    link_trails::{self, Tap},
    links::{Link, Purpose},
    mail::Letter,
    mailed_links::{prove_address, steadily},
    new_id, orgs,
    secrets::Secret,
    sign_in::{Admission, Arrival},
    sites::DEFAULT_ORG,
    users::{self, Account, EmailStanding, UserRecord, queries::PasswordSource},
};

/// As long as a registration waits to be verified.
pub const MARK_LIFETIME: Duration = days(7);

pub struct UsernameRegistration<'a> {
    pub username: &'a str,
    pub password: &'a str,
    pub display_name: Option<&'a str>,
}

impl Engine {
    /// Answers the same for a known address, whose holder gets a notice in place of a link.
    ///
    /// Gives a mark for the browser to keep. With it, verifying does not ask for the password again.
    pub async fn register(
        &self,
        client: &Client,
        email: &str,
        password: &str,
        org: Option<&str>,
        then: &ReturnUrl,
    ) -> Result<Secret> {
        let entry = Action::Register.from(client);
        let org = self.check_registration_is_open(client, org, &entry).await?;
        let email = Email::parse(email).in_field("email")?;
        let hash = self.hash_new_password("password", password, Role::Member).await?;
        steadily(self.store_registration(client, &email, &hash, org.as_deref(), then, entry)).await?;
        Ok(self.registration_mark(&hash))
    }

    async fn store_registration(
        &self,
        client: &Client,
        email: &Email,
        hash: &str,
        org: Option<&str>,
        then: &ReturnUrl,
        entry: Entry,
    ) -> Result<()> {
        let mut tx = self.begin_mail_request(client, &entry).await?;
        tx.lock(&format!("emails/{}", email.as_str())).await?;
        let holder = users::lock_by_name(&mut tx, email.as_str()).await?;
        let mut tx = self.count_mail_to(tx, email.as_str(), &entry).await?;
        let (org, is_first) = (org.unwrap_or_default(), holder.is_none());
        let id = match holder {
            Some(holder) if !holder.awaits_verification => {
                self.queue_mail(&mut tx, email.as_str(), &Letter::AlreadyRegistered { then }).await?;
                return tx.commit_as(entry.detail("already registered")).await;
            }
            // The latest registration stands, and the links of earlier ones keep working.
            Some(pending) => {
                users::queries::set_password(&mut tx, &pending.id, Some(hash), PasswordSource::User).await?;
                pending.id
            }
            None => {
                let id = new_id();
                let record =
                    UserRecord { email: Some((email, EmailStanding::Pending)), ..UserRecord::new(&id, Some(hash)) };
                users::create(&mut tx, &record).await?;
                id
            }
        };
        // In the link, so that nobody else's registration of the address chooses the organization.
        let link = self.mail_link(&mut tx, email.as_str(), Purpose::VerifyEmail, &id, org).await?;
        link_trails::note_destination(&mut tx, &link, &id, then).await?;
        let update = sql("UPDATE users SET registered_for = $2,
                 registration_disputed = CASE WHEN $3 = 1 OR registered_for = $2 THEN registration_disputed ELSE 1 END
             WHERE id = $1");
        update.bind(&id).bind(org).bind(is_first).execute(&mut tx).await?;
        tx.commit_as(entry.target(&id)).await
    }

    /// The account of a verification link, and whether this browser chose its password.
    pub async fn pending_registration(&self, client: &Client, token: &str) -> Result<(Account, bool)> {
        let account = self.link(&[Purpose::VerifyEmail], token).await?.account;
        let is_own = self.own_password(&account, client).is_some();
        Ok((account, is_own))
    }

    /// The name of the organization that using this link joins, if it completes a registration.
    pub async fn organization_to_join(&self, purpose: Purpose, token: &str) -> Result<Option<String>> {
        let link = self.link(&[purpose], token).await?;
        name_to_join(self.read(), &link.detail).await
    }

    /// Outside the browser that registered, the password may be a stranger's, so `password` replaces it.
    pub async fn verify_email(&self, client: &Client, token: &str, password: Option<&str>) -> Result<Admission> {
        let entry = Action::VerifyEmail.from(client);
        let link = self.link_to_spend(&[Purpose::VerifyEmail], token, &entry).await?;
        let hash = match (self.own_password(&link.account, client), password) {
            (Some(hash), None) => hash.to_owned(),
            (_, password) => {
                self.hash_new_password("password", password.unwrap_or_default(), link.account.role).await?
            }
        };
        let (mut tx, account) = self.spend_link(&link).await?;
        join_by_link(&mut tx, &account, &link).await?;
        let id = prove_address(&mut tx, account).await?.id;
        users::queries::set_password(&mut tx, &id, Some(&hash), PasswordSource::User).await?;
        tx.audit(&entry.actor(&id)).await?;
        let account = users::lock(&mut tx, &id).await?;
        let tap = Tap::of(client, &link.hash, password);
        self.admit(tx, &account, Arrival { tap, ..Arrival::new(client, Proof::MailedLink) }).await
    }

    /// An account without an email, signed in at once.
    pub async fn register_username(&self, client: &Client, request: UsernameRegistration<'_>) -> Result<Admission> {
        let entry = Action::Register.from(client);
        self.check_registration_is_open(client, None, &entry).await?;
        let username = Username::parse(request.username).in_field("username")?;
        let display_name = names::optional_label("A display name", request.display_name).in_field("displayName")?;
        let hash = self.hash_new_password("password", request.password, Role::Member).await?;

        let (mut tx, id) = (self.begin_mail_request(client, &entry).await?, new_id());
        let record = UserRecord { username: Some(&username), display_name, ..UserRecord::new(&id, Some(&hash)) };
        if let Err(error) = users::create(&mut tx, &record).await {
            return Err(match error {
                crate::Error::Refused(refusal) => tx.refuse(&entry, refusal).await,
                fault => fault,
            });
        }
        let org = open_organization(tx.read(), DEFAULT_ORG).await?;
        join(&mut tx, &id, org.as_deref()).await?;
        tx.audit(&entry.target(&id)).await?;
        let account = users::lock(&mut tx, &id).await?;
        self.admit(tx, &account, Arrival { is_one_step: true, ..Arrival::new(client, Proof::Password) }).await
    }

    /// Gives the organization to join: the one asked for, or else the default one if it is open.
    async fn check_registration_is_open(
        &self,
        client: &Client,
        asked: Option<&str>,
        entry: &Entry,
    ) -> Result<Option<String>> {
        if !self.settings.is_registration_open {
            return Err(self.refuse(entry, Refusal::RegistrationClosed).await);
        }
        self.check_limits(&[Bucket::of_address(Limit::MailRequests, client.address)], entry).await?;
        let asked = names::non_blank(asked);
        match open_organization(self.read(), asked.unwrap_or(DEFAULT_ORG)).await? {
            None if asked.is_some() => Err(self.refuse(entry, Refusal::OrganizationClosed).await),
            org => Ok(org),
        }
    }

    /// The hash has a salt of its own, so the mark fits one registration alone.
    fn registration_mark(&self, password_hash: &str) -> Secret {
        self.key.derive("registration mark", password_hash)
    }

    fn own_password<'a>(&self, account: &'a Account, client: &Client) -> Option<&'a str> {
        let mark = client.registration_mark.as_ref()?.hash();
        account.password_hash.as_deref().filter(|hash| mark == self.registration_mark(hash).hash())
    }

    /// The organization that this very browser registered the account for, if it still waits to be verified.
    pub(crate) async fn own_choice(
        &self,
        db: Reader<'_>,
        account: &Account,
        client: &Client,
    ) -> Result<Option<String>> {
        if !account.awaits_verification || self.own_password(account, client).is_none() {
            return Ok(None);
        }
        sql("SELECT registered_for FROM users WHERE id = $1 AND registered_for <> ''").bind(&account.id).value(db).await
    }

    /// Readies a waiting registration for one more link, and gives the organization that the link is to join.
    ///
    /// Anyone can register an address, and an organization's admins have power over its members. So where
    /// registrations disagree, only the browser that made the latest has a say.
    pub(crate) async fn prepare_to_complete(
        &self,
        tx: &mut Writer,
        account: &Account,
        client: &Client,
        link: Purpose,
    ) -> Result<String> {
        // It outlives the link, but asking for links does not keep it for ever.
        let extend = sql("UPDATE users SET verify_by = $2 WHERE id = $1 AND verify_by < $2 AND created_at > $3");
        extend.bind(&account.id).bind(tx.now + link.lifetime()).bind(tx.now - MARK_LIFETIME).execute(tx).await?;
        if let Some(org) = self.own_choice(tx.read(), account, client).await? {
            return Ok(org);
        }
        // A registration that an earlier version stored names it only in its links.
        let select = sql("SELECT COALESCE(u.registered_for, (SELECT MIN(l.detail) FROM links l
                 WHERE l.user_id = u.id AND l.purpose = 'verify_email' HAVING MIN(l.detail) = MAX(l.detail)), '')
             FROM users u WHERE u.id = $1 AND u.registration_disputed = 0");
        let agreed: Option<String> = select.bind(&account.id).value(tx.read()).await?;
        Ok(agreed.filter(|org| !org.is_empty()).unwrap_or_else(|| DEFAULT_ORG.to_owned()))
    }
}

/// The name of the organization that a link joins as it completes a registration, for its mail and its page.
pub(crate) async fn name_to_join(db: Reader<'_>, slug: &str) -> Result<Option<String>> {
    // Everyone knows the default one as the instance itself.
    if ["", DEFAULT_ORG].contains(&slug) {
        return Ok(None);
    }
    Ok(orgs::queries::by_slug(db, slug).await?.map(|org| org.name))
}

/// If the account waits to be verified, joins the organization that the link names, unless that has closed since.
pub(crate) async fn join_by_link(tx: &mut Writer, account: &Account, link: &Link) -> Result<()> {
    if !account.awaits_verification {
        return Ok(());
    }
    let org = open_organization(tx.read(), &link.detail).await?;
    join(tx, &account.id, org.as_deref()).await
}

pub(crate) async fn open_organization(db: Reader<'_>, slug: &str) -> Result<Option<String>> {
    let org = orgs::queries::by_slug(db, slug).await?;
    Ok(org.filter(|org| org.open_signup && org.status == orgs::Status::Active).map(|org| org.slug))
}

pub(crate) async fn join(tx: &mut Writer, user_id: &str, org: Option<&str>) -> Result<()> {
    match org {
        Some(org) => orgs::queries::join(tx, user_id, org, Role::Member).await.map(drop),
        None => Ok(()),
    }
}
