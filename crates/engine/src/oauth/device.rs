//! The device flow (RFC 8628): a device shows a code, a person approves it, the device collects.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rules::{
    codes::{self, USER_CODE_ALPHABET, USER_CODE_CHARS},
    dpop::Proof,
    wire::DeviceOffer,
};

use super::{Parameters, TokenAnswer, authorize::Terms, clients::OauthClient, issuing::Issue};
use crate::{
    Engine, Error, Refusal, Result,
    access::{Client, Session, User},
    audit::{Action, Entry},
    clock::{Timestamp, minutes},
    db::{Writer, sql},
    grants::NewGrant,
    limits::{Bucket, Limit},
    orgs,
    secrets::{Hash, Secret},
    services::{self, GrantType, Service, addresses::with_query},
};

const LIFETIME: Duration = minutes(15);
const INTERVAL: Duration = Duration::from_secs(5);
/// Networks make a steady device look early.
const JITTER: Duration = Duration::from_secs(2);
/// Go's client answers every error by trying its other way of authenticating at once. Told to slow down then,
/// it would wait ever longer. So a poll may be repeated once within this.
const REPEAT_WITHIN: Duration = Duration::from_secs(1);

#[derive(sqlx::FromRow)]
struct DeviceCode {
    client_id: String,
    org: Option<String>,
    scope: String,
    address: Option<String>,
    state: String,
    session_id: Option<String>,
    polled_at: Option<Timestamp>,
    poll_repeats: i64,
    created_at: Timestamp,
    expires_at: Timestamp,
}

/// What a person sees before deciding.
#[derive(Clone)]
pub struct AskingDevice {
    /// `None` for `doorward-cli`, which gets all that the user has.
    pub service: Option<Service>,
    pub org: Option<String>,
    pub scope: String,
    pub address: Option<String>,
    pub asked_at: Timestamp,
}

impl Engine {
    pub async fn begin_device_flow(
        &self,
        client: &Client,
        authorization: Option<&str>,
        request: &Parameters,
    ) -> Result<DeviceOffer> {
        // The secret is demanded where the tokens are collected.
        let caller = self.identify_client(client, authorization, request, false).await?;
        let (mut org, mut verification_uri) = (request.get("org"), self.settings.public_url.join("/device"));
        if let OauthClient::Service(service) = &caller {
            service.check_may_use(GrantType::DeviceCode)?;
            if org.is_some_and(|org| org != service.org)
                || request.get("service").is_some_and(|slug| slug != service.slug)
            {
                return Err(Refusal::malformed("`org` and `service` must be those of `client_id`.").into());
            }
            org = Some(&service.org);
            verification_uri = service.settings.device_activation_uri.clone().unwrap_or(verification_uri);
        } else if let Some(org) = org {
            orgs::queries::by_slug(self.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?;
        }
        let (buckets, entry) =
            ([Bucket::of_address(Limit::NewPairings, client.address)], Action::BeginDeviceFlow.from(client));
        self.check_limits(&buckets, &entry).await?;
        let mut tx = self.write_within(&buckets, &entry).await?;
        self.count(&mut tx, &buckets).await?;

        let device_code = Secret::random();
        let letters =
            (0..USER_CODE_CHARS).filter_map(|_| USER_CODE_ALPHABET.choose(&mut rand::rng()).copied().map(char::from));
        let user_code = codes::user_code_as_shown(&letters.collect::<String>());
        sql("INSERT INTO device_codes (device_code_hash, user_code_hash, client_id, org, scope, address, state, created_at, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, 'pending', $7, $8)")
        .bind(&device_code.hash())
        .bind(&self.user_code_hash(&user_code))
        .bind(caller.id())
        .bind(org)
        .bind(&request.scope())
        .bind(client.address.map(|address| address.to_string()).as_ref())
        .bind(tx.now)
        .bind(tx.now + LIFETIME)
        .execute(&mut tx)
        .await?;
        tx.commit().await?;
        Ok(DeviceOffer {
            device_code: device_code.expose().to_owned(),
            verification_uri_complete: with_query(&verification_uri, &[("user_code", &user_code)]),
            user_code,
            verification_uri,
            expires_in: LIFETIME.as_secs(),
            interval: INTERVAL.as_secs(),
        })
    }

    pub async fn find_device(&self, client: &Client, user_code: &str) -> Result<AskingDevice> {
        Ok(self.undecided_device(client, user_code, &Action::FindDevice.from(client)).await?.1)
    }

    /// Approving is also the user's consent.
    pub async fn decide_device(&self, user: &User, user_code: &str, is_approved: bool) -> Result<()> {
        let entry = if is_approved { Action::ApproveDevice } else { Action::DenyDevice }.by(user);
        let (mut tx, device) = self.undecided_device(&user.client, user_code, &entry).await?;
        match (&device.service, &device.org) {
            (Some(service), _) if is_approved => drop(service.admit(tx.read(), &user.account).await?),
            (None, org) if is_approved => {
                // It gets a session of its own, which a borrowed token must not be able to make.
                user.confirmed()?;
                if let Some(org) = org {
                    orgs::check_access(tx.read(), &user.account, org).await??;
                }
            }
            _ => {}
        }
        let decide =
            sql("UPDATE device_codes SET state = $2, session_id = $3 WHERE user_code_hash = $1 AND state = 'pending'");
        let state = if is_approved { "approved" } else { "denied" };
        if !decide.bind(&self.user_code_hash(user_code)).bind(state).bind(&user.id).changes_a_row(&mut tx).await? {
            return Err(Refusal::UnknownUserCode.into());
        }
        tx.commit_as(entry.detail(device.service.map_or(rules::wire::CLI_CLIENT_ID.to_owned(), |service| service.slug)))
            .await
    }

    /// Looks a code up under the limit on wrong ones.
    async fn undecided_device(
        &self,
        client: &Client,
        user_code: &str,
        entry: &Entry,
    ) -> Result<(Writer, AskingDevice)> {
        let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
        self.check_limits(&buckets, entry).await?;
        let mut tx = self.write_within(&buckets, entry).await?;
        let select =
            sql("SELECT * FROM device_codes WHERE user_code_hash = $1 AND state = 'pending' AND expires_at > $2");
        let Some(code) =
            select.bind(&self.user_code_hash(user_code)).bind(tx.now).optional::<DeviceCode>(tx.read()).await?
        else {
            return Err(self.count_and_refuse(tx, &buckets, entry, Refusal::UnknownUserCode).await);
        };
        let service = services::queries::by_client_id(tx.read(), &code.client_id).await?;
        if service.is_none() && code.client_id != rules::wire::CLI_CLIENT_ID {
            return Err(Refusal::UnknownUserCode.into());
        }
        Ok((
            tx,
            AskingDevice {
                service,
                org: code.org,
                scope: code.scope,
                address: code.address,
                asked_at: code.created_at,
            },
        ))
    }

    pub(super) async fn poll_device(
        &self,
        client: &Client,
        caller: &OauthClient,
        device_code: &str,
        proof: Option<Proof>,
    ) -> Result<TokenAnswer> {
        let hash = Hash::of(device_code);
        let select = sql("SELECT * FROM device_codes WHERE device_code_hash = $1 AND client_id = $2");
        let Some(code) = select.bind(&hash).bind(caller.id()).optional::<DeviceCode>(self.read()).await? else {
            let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
            return Err(self
                .refuse_wrong_code(&buckets, &Action::IssueTokens.from(client), Refusal::UnknownDeviceGrant)
                .await);
        };
        let session_id = match (code.state.as_str(), &code.session_id) {
            ("collected", _) => return Err(Refusal::UnknownDeviceGrant.into()),
            _ if code.expires_at <= self.now() => return Err(Refusal::DeviceCodeExpired.into()),
            ("approved", Some(session_id)) => session_id,
            ("pending", _) => return Err(self.note_poll(&hash, &code).await?.into()),
            _ => return Err(Refusal::DeviceDenied.into()),
        };
        // An approval is worth no more than the session that gave it is now.
        let (mut tx, approver) = match self.lock_approver(client, session_id).await {
            Err(Error::Refused(_)) => return Err(Refusal::DeviceDenied.into()),
            locked => locked?,
        };
        let collect =
            sql("UPDATE device_codes SET state = 'collected' WHERE device_code_hash = $1 AND state = 'approved'");
        if !collect.bind(&hash).changes_a_row(&mut tx).await? {
            return Err(Refusal::UnknownDeviceGrant.into());
        }
        let OauthClient::Service(service) = caller else {
            return Ok(self.commit_device_session(tx, client, &approver, code.org.as_deref()).await?.into());
        };
        let new =
            NewGrant { service, scope: &code.scope, host: None, terms: serde_json::to_string(&Terms::default())? };
        let (id, _) = self.add_grant(&mut tx, &approver, &new).await?;
        let issue = Issue { grant_type: Some(GrantType::DeviceCode), proof, ..Issue::default() };
        self.issue_for_grant(tx, client, &id, issue).await
    }

    /// Begins the transaction that collects, and gives the approver as that sees them.
    async fn lock_approver(&self, client: &Client, session_id: &str) -> Result<(Writer, User)> {
        let session = self.session(client, session_id).await?;
        let (tx, account) = self.change_account(&session).await?;
        account.check_standing()?;
        Ok((tx, Session { account, ..session }.into_user()?))
    }

    /// A poll that is too early costs no write.
    async fn note_poll(&self, hash: &Hash, code: &DeviceCode) -> Result<Refusal> {
        let note = match code.polled_at.map(|at| self.now().since(at)) {
            Some(pause) if pause < REPEAT_WITHIN && code.poll_repeats == 0 => {
                sql("UPDATE device_codes SET poll_repeats = 1 WHERE device_code_hash = $1").bind(hash)
            }
            Some(pause) if pause < INTERVAL - JITTER => return Ok(Refusal::SlowDown),
            _ => sql("UPDATE device_codes SET polled_at = $2, poll_repeats = 0 WHERE device_code_hash = $1")
                .bind(hash)
                .bind(self.now()),
        };
        let mut tx = self.write().await?;
        note.execute(&mut tx).await?;
        tx.commit().await.map(|()| Refusal::AuthorizationPending)
    }

    fn user_code_hash(&self, typed: &str) -> Hash {
        self.key.hash("user code", codes::user_code(typed))
    }
}

/// Takes back what a locked user has approved for a service, and its devices have yet to collect.
pub(crate) async fn withdraw_approvals(tx: &mut Writer, user_id: &str, client_id: &str) -> Result<()> {
    let deny = sql("UPDATE device_codes SET state = 'denied' WHERE state = 'approved' AND client_id = $2
                    AND session_id IN (SELECT id FROM sessions WHERE user_id = $1)");
    deny.bind(user_id).bind(client_id).execute(tx).await.map(drop)
}
