//! Ways in that rest on reading a user's mail: magic links and password resets.

use std::time::Duration;

use rules::{names::Email, return_url::ReturnUrl, sign_in::Proof};

use crate::{
    Engine, Result,
    access::Client,
    audit::{Action, Entry},
    db::Writer,
    error::InField,
    limits::{self, Bucket, Limit},
    link_trails::{self, Tap},
    links::{self, Purpose},
    mail::Notice,
    recovery, registration,
    sign_in::{Admission, Arrival},
    users::{self, Account, queries::PasswordSource},
};

/// Far more than a known address's few extra statements take.
const STEADY_TIME: Duration = Duration::from_millis(50);

/// Makes work that depends on whether an account exists take the same time either way.
pub(crate) async fn steadily<T>(work: impl Future<Output = T>) -> T {
    tokio::join!(work, tokio::time::sleep(STEADY_TIME)).0
}

impl Engine {
    /// Answers the same whether or not the address has an account.
    pub async fn request_password_reset(&self, client: &Client, email: &str, then: &ReturnUrl) -> Result<()> {
        let entry = Action::RequestPasswordReset.from(client);
        steadily(self.request_link(client, email, Purpose::ResetPassword, then, entry)).await
    }

    /// Answers the same whether or not the address has an account.
    pub async fn request_magic_link(&self, client: &Client, email: &str, then: &ReturnUrl) -> Result<()> {
        let entry = Action::RequestMagicLink.from(client);
        steadily(self.request_link(client, email, Purpose::MagicLink, then, entry)).await
    }

    /// Answers the same whether or not a registration waits for the address.
    pub async fn resend_verification(&self, client: &Client, email: &str, then: &ReturnUrl) -> Result<()> {
        let entry = Action::RequestAddressProof.from(client);
        steadily(self.request_link(client, email, Purpose::VerifyEmail, then, entry)).await
    }

    async fn request_link(
        &self,
        client: &Client,
        email: &str,
        purpose: Purpose,
        then: &ReturnUrl,
        entry: Entry,
    ) -> Result<()> {
        let email = Email::parse(email).in_field("email")?;
        let mut tx = self.begin_mail_request(client, &entry).await?;
        let account = users::lock_by_name(&mut tx, email.as_str()).await?;
        let mut tx = self.count_mail_to(tx, email.as_str(), &entry).await?;
        let is_verification = purpose == Purpose::VerifyEmail;
        let is_due =
            |account: &Account| account.check_standing().is_ok() && (account.awaits_verification || !is_verification);
        let Some(account) = account.filter(is_due) else { return tx.commit_as(entry.detail("nothing sent")).await };
        let org = match account.awaits_verification {
            true => self.prepare_to_complete(&mut tx, &account, client, purpose).await?,
            false => String::new(),
        };
        let link = self.mail_link(&mut tx, email.as_str(), purpose, &account.id, &org).await?;
        link_trails::note_destination(&mut tx, &link, &account.id, then).await?;
        tx.commit_as(entry.target(&account.id)).await
    }

    /// Begins a transaction that has counted a registration or a request for mail.
    pub(crate) async fn begin_mail_request(&self, client: &Client, entry: &Entry) -> Result<Writer> {
        let buckets = [Bucket::of_address(Limit::MailRequests, client.address)];
        self.check_limits(&buckets, entry).await?;
        let mut tx = self.write_within(&buckets, entry).await?;
        self.count(&mut tx, &buckets).await?;
        Ok(tx)
    }

    pub async fn sign_in_with_magic_link(&self, client: &Client, token: &str) -> Result<Admission> {
        let entry = Action::SignIn.from(client).detail(Proof::MailedLink.as_str());
        let link = self.link_to_spend(&[Purpose::MagicLink], token, &entry).await?;
        let (mut tx, account) = self.spend_link(&link).await?;
        registration::join_by_link(&mut tx, &account, &link).await?;
        let account = if link.mailed_by.is_none() { prove_address(&mut tx, account).await? } else { account };
        self.admit(tx, &account, Arrival::by_link(client, Proof::MailedLink, &link)).await
    }

    /// The account of a reset link, and how many API keys it has.
    pub async fn pending_reset(&self, token: &str) -> Result<(Account, usize)> {
        let account = self.link_holder(&[Purpose::ResetPassword], token).await?;
        let keys = crate::api_keys::ids_of(self.read(), std::slice::from_ref(&account.id)).await?;
        Ok((account, keys.len()))
    }

    /// Signs nobody in, and leaves TOTP in force.
    pub async fn reset_password(
        &self,
        client: &Client,
        token: &str,
        new_password: &str,
        revoke_api_keys: bool,
    ) -> Result<()> {
        let entry = Action::ResetPassword.from(client);
        let link = self.link_to_spend(&[Purpose::ResetPassword], token, &entry).await?;
        let hash = self.hash_new_password("new_password", new_password, link.account.role).await?;

        let (mut tx, account) = self.spend_link(&link).await?;
        let entry = entry.target(&account.id);
        if let Err(refusal) = account.check_standing() {
            drop(tx);
            return Err(self.refuse(&entry, refusal).await);
        }
        registration::join_by_link(&mut tx, &account, &link).await?;
        let account = if link.mailed_by.is_none() { prove_address(&mut tx, account).await? } else { account };
        users::queries::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::Mail).await?;
        recovery::shut_out_others(&mut tx, &account.id, None).await?;
        if revoke_api_keys {
            crate::api_keys::delete_all(&mut tx, &account.id).await?;
        }
        limits::clear(&mut tx, &Bucket::new(Limit::AccountSignIns, &account.id)).await?;
        self.notify(&mut tx, &account, Notice::PasswordChanged, client).await?;
        link_trails::note_use(&mut tx, Tap::of(client, &link.hash, Some(new_password)), &account.id, None).await?;
        tx.commit_as(entry.actor(&account.id)).await
    }
}

/// Notes that whoever reads the account's mail is here, and gives the account as it then is.
///
/// Until the first such proof, the account was in the hands of whoever registered or invited
/// the address. They keep nothing: every way in that was set up before it is removed.
pub(crate) async fn prove_address(tx: &mut Writer, account: Account) -> Result<Account> {
    if account.is_email_verified {
        for purpose in [Purpose::Invitation, Purpose::MailedInvitation] {
            links::cancel(tx, &account.id, Some(purpose)).await?;
        }
        return Ok(account);
    }
    if !account.awaits_verification && (account.has_password() || account.guards.has_passkey) {
        tx.audit(&Action::RemoveEarlierMethods.from(&Client::default()).target(&account.id)).await?;
    }
    recovery::remove_every_way_in(tx, &account.id).await?;
    users::queries::mark_verified(tx, &account.id).await?;
    users::lock(tx, &account.id).await
}
