//! The device flow (RFC 8628): a device shows a code, a person approves it, the device collects.

use std::time::Duration;

use base::{
    Error, Refusal, Result,
    clock::Timestamp,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{
    Core,
    access::User,
    limits::{self, Bucket},
    sessions, throttle,
};
use macros::use_case;
use rand::seq::IndexedRandom;
use rules::{
    addresses::with_query,
    codes::{self, USER_CODE_ALPHABET, USER_CODE_CHARS},
    dpop::Proof,
    parameters::Parameters,
    rate_limits::Limit,
    wire::DeviceOffer,
};
use store::{
    Actor, Housekeeping, Tx,
    audit::{Action, Event},
    device_codes::{DEVICE_CODE_LIFETIME, DeviceCode},
    grants::NewGrant,
    services::{GrantType, Service},
};

use super::{
    authorize::CodeParams,
    clients::{self, OauthClient},
    issuing::{self, Issue, TokenResponse},
};
use crate::grants;

const INTERVAL: Duration = Duration::from_secs(5);
/// Networks make a steady device look early.
const JITTER: Duration = Duration::from_secs(2);
/// Go's client answers every error by trying its other way of authenticating at once. Told to slow down then,
/// it would wait ever longer. So a poll may be repeated once within this.
const REPEAT_WITHIN: Duration = Duration::from_secs(1);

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

#[use_case]
pub async fn begin_device_flow(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<DeviceOffer> {
    // The secret is demanded where the tokens are collected.
    let caller = clients::identify_client(core, client, authorization, request, false).await?;
    let (mut org, mut verification_uri) = (request.get("org"), core.settings.public_url.join("/device"));
    if let OauthClient::Service(service) = &caller {
        service.check_may_use(GrantType::DeviceCode)?;
        if org.is_some_and(|org| org != service.org) || request.get("service").is_some_and(|slug| slug != service.slug)
        {
            return Err(Refusal::malformed(base::messages::not_of_client("org")).into());
        }
        org = Some(&service.org);
        verification_uri = service.settings.device_activation_uri.clone().unwrap_or(verification_uri);
    } else if let Some(org) = org {
        store::orgs::by_slug(core.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?;
    }
    let (buckets, event) =
        ([Bucket::of_address(Limit::NewPairings, client.address)], Action::BeginDeviceFlow.from(client));
    throttle::check(core, &buckets, &event).await?;
    let mut tx = throttle::begin(core, &buckets, &event).await?;
    limits::count(core, &mut tx, &buckets).await?;

    let device_code = Secret::random();
    let letters =
        (0..USER_CODE_CHARS).filter_map(|_| USER_CODE_ALPHABET.choose(&mut rand::rng()).copied().map(char::from));
    let user_code = codes::user_code_as_shown(&letters.collect::<String>());
    let (hashes, scope) = ((device_code.hash(), user_code_hash(core, &user_code)), request.scope());
    store::device_codes::insert(&mut tx, hashes, &caller.id().into(), org, &scope, client).await?;
    tx.commit(Housekeeping::AwaitApproval).await?;
    Ok(DeviceOffer {
        device_code: device_code.expose().to_owned(),
        verification_uri_complete: with_query(&verification_uri, &[("user_code", &user_code)]),
        user_code,
        verification_uri,
        expires_in: DEVICE_CODE_LIFETIME.as_secs(),
        interval: INTERVAL.as_secs(),
    })
}

#[use_case]
pub async fn find_device(core: &Core, client: &RequestInfo, user_code: &str) -> Result<AskingDevice> {
    Ok(undecided_device(core, client, user_code, &Action::FindDevice.from(client)).await?.1)
}

/// Approving is also the user's consent.
#[use_case]
pub async fn decide_device(core: &Core, user: &User, user_code: &str, is_approved: bool) -> Result<()> {
    let event = user.event(if is_approved { Action::ApproveDevice } else { Action::DenyDevice });
    let (mut tx, device) = undecided_device(core, user.client(), user_code, &event).await?;
    match (&device.service, &device.org) {
        (Some(service), _) if is_approved => drop(service.authorize_user(tx.read(), user.account()).await?),
        (None, org) if is_approved => {
            // It gets a session of its own, which a borrowed token must not be able to make.
            user.recently_authenticated()?;
            if let Some(org) = org {
                store::memberships::check_access(tx.read(), user.account(), org).await??;
            }
        }
        _ => {}
    }
    if !store::device_codes::decide(&mut tx, &user_code_hash(core, user_code), is_approved, user.id()).await? {
        return Err(Refusal::UnknownUserCode.into());
    }
    tx.commit(event.detail(device.service.map_or(rules::wire::CLI_CLIENT_ID.to_owned(), |service| service.slug))).await
}

/// Looks a code up under the limit on wrong ones.
async fn undecided_device(
    core: &Core,
    client: &RequestInfo,
    user_code: &str,
    event: &Event,
) -> Result<(Tx, AskingDevice)> {
    let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
    throttle::check(core, &buckets, event).await?;
    let mut tx = throttle::begin(core, &buckets, event).await?;
    let Some(code) = store::device_codes::pending(&mut tx, &user_code_hash(core, user_code)).await? else {
        return Err(throttle::count_and_refuse(core, tx, &buckets, event, Refusal::UnknownUserCode).await);
    };
    let service = store::services::by_client_id(tx.read(), &code.client_id).await?;
    if service.is_none() && code.client_id.as_str() != rules::wire::CLI_CLIENT_ID {
        return Err(Refusal::UnknownUserCode.into());
    }
    Ok((
        tx,
        AskingDevice { service, org: code.org, scope: code.scope, address: code.address, asked_at: code.created_at },
    ))
}

pub(super) async fn poll_device(
    core: &Core,
    client: &RequestInfo,
    caller: &OauthClient,
    device_code: &str,
    proof: Option<Proof>,
) -> Result<TokenResponse> {
    let hash = Hash::of(device_code);
    let Some(code) = store::device_codes::find(core.read(), &hash, &caller.id().into()).await? else {
        let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
        return Err(throttle::refuse_wrong_code(
            core,
            &buckets,
            &Action::IssueTokens.from(client),
            Refusal::UnknownDeviceGrant,
        )
        .await);
    };
    let session_id = match (code.state.as_str(), &code.session_id) {
        ("collected", _) => return Err(Refusal::UnknownDeviceGrant.into()),
        _ if code.expires_at <= core.now() => return Err(Refusal::DeviceCodeExpired.into()),
        ("approved", Some(session_id)) => session_id,
        ("pending", _) => return Err(note_poll(core, &hash, &code).await?.into()),
        _ => return Err(Refusal::DeviceDenied.into()),
    };
    // An approval is worth no more than the session that gave it is now.
    let (mut tx, approver) = match sessions::begin_as(core, client, session_id).await {
        Err(Error::Refused(_)) => return Err(Refusal::DeviceDenied.into()),
        locked => locked?,
    };
    if !store::device_codes::collect(&mut tx, &hash).await? {
        return Err(Refusal::UnknownDeviceGrant.into());
    }
    let OauthClient::Service(service) = caller else {
        return Ok(sessions::commit_device_session(core, tx, client, &approver, code.org.as_deref()).await?.into());
    };
    let new =
        NewGrant { service, scope: &code.scope, host: None, params: serde_json::to_string(&CodeParams::default())? };
    let (id, _, event) = grants::add_grant(core, &mut tx, &approver, &new).await?;
    tx.audit(&event).await?;
    let issue = Issue { grant_type: Some(GrantType::DeviceCode), proof, ..Issue::default() };
    issuing::issue_for_grant(core, tx, client, &id, issue).await
}

/// A poll that is too early costs no write.
async fn note_poll(core: &Core, hash: &Hash, code: &DeviceCode) -> Result<Refusal> {
    let is_repeat = match code.polled_at.map(|at| core.now().since(at)) {
        Some(pause) if pause < REPEAT_WITHIN && code.poll_repeats == 0 => true,
        Some(pause) if pause < INTERVAL - JITTER => return Ok(Refusal::SlowDown),
        _ => false,
    };
    let mut tx = core.begin(&Actor::Anonymous).await?;
    store::device_codes::note_poll(&mut tx, hash, is_repeat).await?;
    tx.commit(Housekeeping::AwaitApproval).await.map(|()| Refusal::AuthorizationPending)
}

fn user_code_hash(core: &Core, typed: &str) -> Hash {
    core.key.hash("user code", codes::user_code(typed))
}
