//! To the provider and back. The state is sealed, so setting out writes nothing.

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::{Timestamp, minutes},
    ids::SessionId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{
    Core,
    access::{RecentlyAuthenticated, Session},
    refusals, return_urls,
    sessions::Admission,
    sign_in::{self, SignInAttempt},
};
use macros::use_case;
use rules::{addresses::with_query, dpop, parameters::Parameters, return_url::ReturnUrl};
use serde::{Deserialize, Serialize};
use store::{
    Tx,
    audit::{Action, Event},
    orgs::DEFAULT_ORG,
    providers::Kind,
};

use super::{
    Provider, accounts,
    github::SCOPE,
    oidc,
    upstream::{Person, Upstream, failed, refused},
};

const LIFETIME: Duration = minutes(10);
const TIME_FOR_ALL_CALLS: Duration = Duration::from_secs(8);
const TIME_FOR_OPTIONAL_CALLS: Duration = Duration::from_secs(7);

#[derive(Serialize, Deserialize)]
pub(super) struct State {
    provider_id: String,
    /// The verifier and the nonce follow from it.
    seed: String,
    mark_hash: String,
    expires_at: i64,
    pub purpose: Purpose,
    then: String,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Purpose {
    /// A new user joins this organization, if it is open to sign-ups.
    SignIn {
        org: Option<String>,
    },
    AdminSignIn {
        org: Option<String>,
    },
    Link {
        session_id: SessionId,
    },
}

/// Where to send the browser, and the mark that it must come back with.
pub struct AuthorizationRedirect {
    pub url: String,
    pub mark: Secret,
}

pub enum Arrived {
    SignedIn { admission: Box<Admission>, then: ReturnUrl },
    Linked,
}

/// Where someone whose round trip has failed can try again.
pub enum WayBack {
    /// On their way to this address.
    SignIn(ReturnUrl),
    Account,
}

/// `mark` is the browser's own, if it has one, so that sign-ins in two tabs both finish.
#[use_case]
pub async fn begin_sign_in(
    core: &Core,
    client: &RequestInfo,
    name: &str,
    request: &Parameters,
    mark: Option<&str>,
) -> Result<AuthorizationRedirect> {
    let org = named_organization(core, request.get("org")).await?;
    let then = destination(core, request).await?;
    let provider = super::provider_named(core, name, org).await?;
    depart(core, client, &provider, Purpose::SignIn { org: org.map(str::to_owned) }, &then, mark).await
}

/// Where the sign-in that `request` begins is to end.
#[use_case]
pub async fn destination(core: &Core, request: &Parameters) -> Result<ReturnUrl> {
    let service = match request.get("service") {
        Some(slug) => Some(
            store::services::by_slug(core.read(), request.get("org").unwrap_or(DEFAULT_ORG), slug)
                .await?
                .ok_or(Refusal::NoSuchService)?,
        ),
        None => None,
    };
    Ok(match (request.get("redirect_uri"), &service) {
        (Some(uri), Some(service)) if service.redirects_to(uri) => return_urls::return_to_service(service, uri, true),
        (Some(_), _) => return Err(Refusal::UnregisteredRedirect.into()),
        (None, _) => to_device_page(request).unwrap_or_else(|| ReturnUrl::or_home(request.get("returnUrl"))),
    })
}

/// The same for an admin's sign-in.
pub fn admin_destination(core: &Core, request: &Parameters) -> ReturnUrl {
    let landing = if core.settings.admin_url.is_some() { "/admin/arrived" } else { "/admin" };
    to_device_page(request).unwrap_or_else(|| ReturnUrl::or_home(Some(landing)))
}

/// With the instance's own credentials, for people who are already owners or admins.
#[use_case]
pub async fn begin_admin_sign_in(
    core: &Core,
    client: &RequestInfo,
    name: &str,
    request: &Parameters,
    mark: Option<&str>,
) -> Result<AuthorizationRedirect> {
    let org = named_organization(core, request.get("org_slug")).await?.map(str::to_owned);
    let then = admin_destination(core, request);
    depart(core, client, &super::provider_named(core, name, None).await?, Purpose::AdminSignIn { org }, &then, mark)
        .await
}

#[use_case]
pub async fn begin_linking(
    core: &Core,
    user: &RecentlyAuthenticated<'_>,
    name: &str,
    mark: Option<&str>,
) -> Result<AuthorizationRedirect> {
    let provider = super::provider_named(core, name, user.account().sole_org.as_deref()).await?;
    depart(
        core,
        user.client(),
        &provider,
        Purpose::Link { session_id: user.id().to_owned() },
        &ReturnUrl::or_home(None),
        mark,
    )
    .await
}

async fn named_organization<'a>(core: &Core, slug: Option<&'a str>) -> Result<Option<&'a str>> {
    if let Some(slug) = slug {
        store::orgs::by_slug(core.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
    }
    Ok(slug)
}

async fn depart(
    core: &Core,
    client: &RequestInfo,
    provider: &Provider,
    purpose: Purpose,
    then: &ReturnUrl,
    mark: Option<&str>,
) -> Result<AuthorizationRedirect> {
    let mark = mark.map_or_else(Secret::random, |mark| mark.to_owned().into());
    let path = provider.callback_path(matches!(purpose, Purpose::AdminSignIn { .. }));
    let state = State {
        provider_id: provider.id.clone(),
        seed: Secret::random().expose().to_owned(),
        mark_hash: mark.hash().to_hex(),
        expires_at: (core.now() + LIFETIME).millis(),
        purpose,
        then: then.as_str().to_owned(),
    };
    let (verifier, nonce) = secrets_of(core, &state);
    let upstream = upstream(core, provider, &path, &verifier, &nonce);
    let (endpoint, scope) = match provider.settings.kind {
        Kind::Github => (upstream.github_url("/authorize"), SCOPE),
        _ => {
            let discovery = upstream.discover().await.map_err(Into::into);
            (refusals::auditing(core, &event(client, provider), discovery).await?.authorization_endpoint, oidc::SCOPE)
        }
    };
    let pairs = [
        ("response_type", "code"),
        ("client_id", &provider.settings.client_id),
        ("redirect_uri", &upstream.redirect_uri),
        ("scope", scope),
        // It opens only at this callback.
        ("state", &core.key.seal(&format!("provider state {path}"), &state)?),
        ("nonce", nonce.expose()),
        ("code_challenge", &dpop::hash(verifier.expose())),
        ("code_challenge_method", "S256"),
    ];
    Ok(AuthorizationRedirect { url: with_query(&endpoint, &pairs), mark })
}

/// `path` is the callback's, and `session` the browser's, if it has one.
#[use_case]
pub async fn finish_sign_in(
    core: &Core,
    client: &RequestInfo,
    path: &str,
    request: &Parameters,
    mark: Option<&str>,
    session: Option<Session>,
) -> Result<Arrived> {
    let is_live = |state: &State| {
        core.now().millis() < state.expires_at && mark.is_some_and(|mark| Hash::of(mark).to_hex() == state.mark_hash)
    };
    let state = open_state(core, path, request).filter(is_live).ok_or(Refusal::BadProviderState)?;
    if store::one_time::is_spent(core.read(), &state.seed).await? {
        return Err(Refusal::BadProviderState.into());
    }
    let provider = super::find(core, &state.provider_id).await?;
    let outcome = async {
        let person =
            tokio::time::timeout(TIME_FOR_ALL_CALLS, ask_provider(core, &provider, path, &state, request)).await;
        let person = person.unwrap_or_else(|_| Err(failed("it took too long")))?;
        match &state.purpose {
            Purpose::Link { session_id } => {
                let user = session
                    .filter(|session| session.id() == session_id)
                    .ok_or(Refusal::BadProviderState)?
                    .into_user()?;
                accounts::link_account(core, &user, &provider, &person, &state).await.map(|()| None)
            }
            _ => {
                let attempt = accounts::account_of(core, client, &provider, &person, &state).await?;
                // It can answer without showing a page, so a mere link would swap the visitor's account for its admin's.
                let is_another =
                    |session: Session| session.check_complete().is_ok() && session.account().id != attempt.1.id;
                if provider.org.is_some() && session.is_some_and(is_another) {
                    return Err(Refusal::SignedInAsAnother.into());
                }
                Ok(Some(attempt))
            }
        }
    };
    let Some((tx, account, org)) = refusals::auditing(core, &event(client, &provider), outcome.await).await? else {
        return Ok(Arrived::Linked);
    };
    let attempt = SignInAttempt {
        org: org.as_deref(),
        provider_id: Some(&provider.id),
        ..SignInAttempt::new(client, rules::sign_in::AuthMethod::Provider)
    };
    Ok(Arrived::SignedIn {
        admission: Box::new(sign_in::complete_sign_in(core, tx, &account, attempt).await?),
        then: ReturnUrl::or_home(Some(&state.then)),
    })
}

/// For a callback that has failed. A state that is spent or late still knows where its user was going.
pub fn way_back(core: &Core, path: &str, request: &Parameters) -> Option<WayBack> {
    open_state(core, path, request).map(|state| match state.purpose {
        Purpose::Link { .. } => WayBack::Account,
        _ => WayBack::SignIn(ReturnUrl::or_home(Some(&state.then))),
    })
}

fn open_state(core: &Core, path: &str, request: &Parameters) -> Option<State> {
    core.key.unseal(&format!("provider state {path}"), request.get("state")?).ok()
}

async fn ask_provider(
    core: &Core,
    provider: &Provider,
    path: &str,
    state: &State,
    request: &Parameters,
) -> Result<Person, Refusal> {
    match request.get("error") {
        Some("access_denied") => return Err(Refusal::ProviderCancelled),
        Some(error) => return Err(refused(error)),
        None => {}
    }
    let (verifier, nonce) = secrets_of(core, state);
    let (upstream, code) = (upstream(core, provider, path, &verifier, &nonce), request.require("code")?);
    match provider.settings.kind {
        Kind::Github => upstream.github_person(code, request.get("iss")).await,
        _ => upstream.oidc_person(code, request.get("iss")).await,
    }
}

fn secrets_of(core: &Core, state: &State) -> (Secret, Secret) {
    (core.key.derive("provider verifier", &state.seed), core.key.derive("provider nonce", &state.seed))
}

fn upstream<'a>(
    core: &'a Core,
    provider: &'a Provider,
    path: &str,
    verifier: &'a Secret,
    nonce: &'a Secret,
) -> Upstream<'a> {
    Upstream {
        core,
        provider,
        redirect_uri: core.settings.public_url.join(path),
        verifier: verifier.expose(),
        nonce: nonce.expose(),
        optional_until: tokio::time::Instant::now() + TIME_FOR_OPTIONAL_CALLS,
    }
}

impl State {
    /// Of two racing callbacks, one succeeds.
    pub async fn spend(&self, tx: &mut Tx) -> Result<()> {
        let is_first = store::one_time::spend(tx, &self.seed, Timestamp::from_millis(self.expires_at)).await?;
        if is_first { Ok(()) } else { Err(Refusal::BadProviderState.into()) }
    }
}

fn to_device_page(request: &Parameters) -> Option<ReturnUrl> {
    ReturnUrl::parse(&with_query("/device", &[("user_code", request.get("user_code")?)]))
}

fn event(client: &RequestInfo, provider: &Provider) -> Event {
    let event = Action::SignIn.from(client).detail(&provider.name);
    provider.org.as_ref().map_or(event.clone(), |org| event.org(org))
}
