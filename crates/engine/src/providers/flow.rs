//! To the provider and back. The state is sealed, so setting out writes nothing.

use std::time::Duration;

use rules::{dpop, return_url::ReturnUrl};
use serde::{Deserialize, Serialize};

use super::{
    Kind, Provider, github, oidc,
    upstream::{Person, Upstream, failed, refused},
};
use crate::{
    Engine, Refusal, Result,
    access::{Client, Confirmed, Session},
    audit::Action,
    clock::{Timestamp, minutes},
    db::Writer,
    oauth::Parameters,
    orgs,
    secrets::{Hash, Secret},
    services::{self, addresses::with_query},
    sign_in::Admission,
    sites::DEFAULT_ORG,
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
        session_id: String,
    },
}

/// Where to send the browser, and the mark that it must come back with.
pub struct Departure {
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

impl Engine {
    /// `mark` is the browser's own, if it has one, so that sign-ins in two tabs both finish.
    pub async fn begin_provider_sign_in(
        &self,
        client: &Client,
        name: &str,
        request: &Parameters,
        mark: Option<&str>,
    ) -> Result<Departure> {
        let org = self.named_organization(request.get("org")).await?;
        let then = self.destination_after_provider(request).await?;
        let provider = self.provider_named(name, org).await?;
        self.depart(client, &provider, Purpose::SignIn { org: org.map(str::to_owned) }, &then, mark).await
    }

    /// Where the sign-in that `request` begins is to end.
    pub async fn destination_after_provider(&self, request: &Parameters) -> Result<ReturnUrl> {
        let service = match request.get("service") {
            Some(slug) => Some(
                services::queries::by_slug(self.read(), request.get("org").unwrap_or(DEFAULT_ORG), slug)
                    .await?
                    .ok_or(Refusal::NoSuchService)?,
            ),
            None => None,
        };
        Ok(match (request.get("redirect_uri"), &service) {
            (Some(uri), Some(service)) if service.redirects_to(uri) => Self::return_to_service(service, uri, true),
            (Some(_), _) => return Err(Refusal::UnregisteredRedirect.into()),
            (None, _) => to_device_page(request).unwrap_or_else(|| ReturnUrl::or_home(request.get("returnUrl"))),
        })
    }

    /// The same for an admin's sign-in.
    pub fn admin_destination(&self, request: &Parameters) -> ReturnUrl {
        let landing = if self.settings.admin_url.is_some() { "/admin/arrived" } else { "/admin" };
        to_device_page(request).unwrap_or_else(|| ReturnUrl::or_home(Some(landing)))
    }

    /// With the instance's own credentials, for people who are already owners or admins.
    pub async fn begin_admin_sign_in(
        &self,
        client: &Client,
        name: &str,
        request: &Parameters,
        mark: Option<&str>,
    ) -> Result<Departure> {
        let org = self.named_organization(request.get("org_slug")).await?.map(str::to_owned);
        let then = self.admin_destination(request);
        self.depart(client, &self.provider_named(name, None).await?, Purpose::AdminSignIn { org }, &then, mark).await
    }

    pub async fn begin_linking(&self, user: &Confirmed<'_>, name: &str, mark: Option<&str>) -> Result<Departure> {
        let provider = self.provider_named(name, user.account.sole_org.as_deref()).await?;
        self.depart(
            &user.client,
            &provider,
            Purpose::Link { session_id: user.id.clone() },
            &ReturnUrl::or_home(None),
            mark,
        )
        .await
    }

    async fn named_organization<'a>(&self, slug: Option<&'a str>) -> Result<Option<&'a str>> {
        if let Some(slug) = slug {
            orgs::queries::by_slug(self.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
        }
        Ok(slug)
    }

    async fn depart(
        &self,
        client: &Client,
        provider: &Provider,
        purpose: Purpose,
        then: &ReturnUrl,
        mark: Option<&str>,
    ) -> Result<Departure> {
        let mark = mark.map_or_else(Secret::random, |mark| mark.to_owned().into());
        let path = provider.callback_path(matches!(purpose, Purpose::AdminSignIn { .. }));
        let state = State {
            provider_id: provider.id.clone(),
            seed: Secret::random().expose().to_owned(),
            mark_hash: mark.hash().to_hex(),
            expires_at: (self.now() + LIFETIME).millis(),
            purpose,
            then: then.as_str().to_owned(),
        };
        let (verifier, nonce) = self.secrets_of(&state);
        let upstream = self.upstream(provider, &path, &verifier, &nonce);
        let (endpoint, scope) = match provider.settings.kind {
            Kind::Github => (upstream.github_url("/authorize"), github::SCOPE),
            _ => {
                let discovery = upstream.discover().await.map_err(Into::into);
                (self.auditing(&entry(client, provider), discovery).await?.authorization_endpoint, oidc::SCOPE)
            }
        };
        let pairs = [
            ("response_type", "code"),
            ("client_id", &provider.settings.client_id),
            ("redirect_uri", &upstream.redirect_uri),
            ("scope", scope),
            // It opens only at this callback.
            ("state", &self.key.seal(&format!("provider state {path}"), &state)?),
            ("nonce", nonce.expose()),
            ("code_challenge", &dpop::hash(verifier.expose())),
            ("code_challenge_method", "S256"),
        ];
        Ok(Departure { url: with_query(&endpoint, &pairs), mark })
    }

    /// `path` is the callback's, and `session` the browser's, if it has one.
    pub async fn finish_provider_sign_in(
        &self,
        client: &Client,
        path: &str,
        request: &Parameters,
        mark: Option<&str>,
        session: Option<Session>,
    ) -> Result<Arrived> {
        let is_live = |state: &State| {
            self.now().millis() < state.expires_at
                && mark.is_some_and(|mark| Hash::of(mark).to_hex() == state.mark_hash)
        };
        let state = self.open_state(path, request).filter(is_live).ok_or(Refusal::BadProviderState)?;
        if crate::one_time::is_spent(self.read(), &state.seed).await? {
            return Err(Refusal::BadProviderState.into());
        }
        let provider = self.provider(&state.provider_id).await?;
        let outcome = async {
            let person =
                tokio::time::timeout(TIME_FOR_ALL_CALLS, self.ask_provider(&provider, path, &state, request)).await;
            let person = person.unwrap_or_else(|_| Err(failed("it took too long")))?;
            match &state.purpose {
                Purpose::Link { session_id } => {
                    let user = session
                        .filter(|session| session.id == *session_id)
                        .ok_or(Refusal::BadProviderState)?
                        .into_user()?;
                    self.link_account(&user, &provider, &person, &state).await.map(|()| None)
                }
                _ => {
                    let arrival = self.arrival_of(client, &provider, &person, &state).await?;
                    // It can answer without showing a page, so a mere link would swap the visitor's account for its admin's.
                    let is_another =
                        |session: Session| session.check_complete().is_ok() && session.account.id != arrival.1.id;
                    if provider.org.is_some() && session.is_some_and(is_another) {
                        return Err(Refusal::SignedInAsAnother.into());
                    }
                    Ok(Some(arrival))
                }
            }
        };
        let Some((tx, account, org)) = self.auditing(&entry(client, &provider), outcome.await).await? else {
            return Ok(Arrived::Linked);
        };
        let arrival = crate::sign_in::Arrival {
            org: org.as_deref(),
            provider_id: Some(&provider.id),
            ..crate::sign_in::Arrival::new(client, rules::sign_in::Proof::Provider)
        };
        Ok(Arrived::SignedIn {
            admission: Box::new(self.admit(tx, &account, arrival).await?),
            then: ReturnUrl::or_home(Some(&state.then)),
        })
    }

    /// For a callback that has failed. A state that is spent or late still knows where its user was going.
    pub fn way_back_from_provider(&self, path: &str, request: &Parameters) -> Option<WayBack> {
        self.open_state(path, request).map(|state| match state.purpose {
            Purpose::Link { .. } => WayBack::Account,
            _ => WayBack::SignIn(ReturnUrl::or_home(Some(&state.then))),
        })
    }

    fn open_state(&self, path: &str, request: &Parameters) -> Option<State> {
        self.key.unseal(&format!("provider state {path}"), request.get("state")?).ok()
    }

    async fn ask_provider(
        &self,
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
        let (verifier, nonce) = self.secrets_of(state);
        let (upstream, code) = (self.upstream(provider, path, &verifier, &nonce), request.require("code")?);
        match provider.settings.kind {
            Kind::Github => upstream.github_person(code, request.get("iss")).await,
            _ => upstream.oidc_person(code, request.get("iss")).await,
        }
    }

    fn secrets_of(&self, state: &State) -> (Secret, Secret) {
        (self.key.derive("provider verifier", &state.seed), self.key.derive("provider nonce", &state.seed))
    }

    fn upstream<'a>(
        &'a self,
        provider: &'a Provider,
        path: &str,
        verifier: &'a Secret,
        nonce: &'a Secret,
    ) -> Upstream<'a> {
        Upstream {
            engine: self,
            provider,
            redirect_uri: self.settings.public_url.join(path),
            verifier: verifier.expose(),
            nonce: nonce.expose(),
            optional_until: tokio::time::Instant::now() + TIME_FOR_OPTIONAL_CALLS,
        }
    }
}

impl State {
    /// Of two racing callbacks, one succeeds.
    pub async fn spend(&self, tx: &mut Writer) -> Result<()> {
        let is_first = crate::one_time::spend(tx, &self.seed, Timestamp::from_millis(self.expires_at)).await?;
        if is_first { Ok(()) } else { Err(Refusal::BadProviderState.into()) }
    }
}

fn to_device_page(request: &Parameters) -> Option<ReturnUrl> {
    ReturnUrl::parse(&with_query("/device", &[("user_code", request.get("user_code")?)]))
}

fn entry(client: &Client, provider: &Provider) -> crate::audit::Entry {
    let entry = Action::SignIn.from(client).detail(&provider.name);
    provider.org.as_ref().map_or(entry.clone(), |org| entry.org(org))
}
