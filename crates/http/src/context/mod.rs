//! One request: where it came from, who sent it, and its cookies.

mod state;

use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, Uri, header, request::Parts},
    response::Response,
};
use base::{Error, Refusal, Result, ids::SessionId, request::RequestInfo, secrets::Secret};
use engine::{Engine, authentication};
use identity::{
    access::{Session, User},
    links,
    sessions::{self, Admission, SESSION_ID_KEY},
    setup::{self, Wizard},
    sign_in::{self, Confirmation},
};
use rules::return_url::{ReturnUrl, query_value};
use serde::{Serialize, de::DeserializeOwned};
use tower_cookies::{Cookie, Cookies, cookie::SameSite};

pub use self::state::{AppState, Assets, BrowserFlow, ShowFlow};
use crate::{Failure, Posted};

pub const SESSION_COOKIE: &str = "doorward_session";
const DEVICE_COOKIE: &str = "device_token";
const REGISTRATION_COOKIE: &str = "doorward_registration";
const PROVIDER_COOKIE: &str = "doorward_provider";
const LINK_COOKIE: &str = "doorward_link";
const DESTINATION_COOKIE: &str = "doorward_destination";
/// Browsers drop a cookie of over 4,096 bytes, and proxies limit all of a request's together.
const MAX_DESTINATION_BYTES: usize = 3072;
/// The session that a sign-in which is under way will replace.
const REPLACED_KEY: &str = "replaces";
const NOTICE_KEY: &str = "notice";

#[derive(Clone)]
pub struct RequestContext {
    pub engine: Arc<Engine>,
    pub client: RequestInfo,
    /// What a form sent, if that is what this is.
    pub form: Posted,
    pub assets: Assets,
    show_flow: ShowFlow,
    bearer: Option<String>,
    uri: Uri,
    cookie_session: tower_sessions::Session,
    cookies: Cookies,
}

impl FromRequestParts<AppState> for RequestContext {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, Failure> {
        let extensions = &parts.extensions;
        let (Some(client), Some(cookie_session), Some(cookies)) =
            (extensions.get::<RequestInfo>(), extensions.get::<tower_sessions::Session>(), extensions.get::<Cookies>())
        else {
            return Err(Error::internal("a route is outside the client and session middleware").into());
        };
        let secret = |name| cookies.get(name).map(|cookie| Secret::from(cookie.value().to_owned()));
        let link_mark = secret(LINK_COOKIE).filter(|mark| !mark.expose().is_empty());
        Ok(Self {
            engine: Arc::clone(&state.engine),
            client: RequestInfo {
                device_token: secret(DEVICE_COOKIE),
                link_mark,
                registration_mark: secret(REGISTRATION_COOKIE),
                ..client.clone()
            },
            form: Posted::default(),
            assets: state.assets,
            show_flow: state.show_flow,
            bearer: Self::bearer_token(&parts.headers).map(str::to_owned),
            uri: parts.uri.clone(),
            cookie_session: cookie_session.clone(),
            cookies: cookies.clone(),
        })
    }
}

/// Who is calling. With a bearer token, the cookie is never looked at.
impl RequestContext {
    pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
        let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        ["Bearer", "DPoP"].iter().any(|known| scheme.eq_ignore_ascii_case(known)).then(|| token.trim())
    }

    pub async fn user(&self) -> Result<User> {
        self.session().await?.into_user()
    }

    /// The caller's session, even if its sign-in is unfinished.
    pub async fn session(&self) -> Result<Session> {
        match &self.bearer {
            Some(token) => {
                sessions::find(
                    &self.engine,
                    &self.client,
                    &authentication::session_id_of(&self.engine, &self.client, token).await?,
                )
                .await
            }
            None => self.browser_session().await,
        }
    }

    /// For pages that anyone can see. A fault is still an error: it must not look like being signed out.
    pub async fn session_if_any(&self) -> Result<Option<Session>> {
        match self.browser_session().await {
            Err(Error::Refused(_)) => Ok(None),
            other => other.map(Some),
        }
    }

    pub async fn wizard(&self) -> Result<Wizard> {
        setup::wizard(&self.engine, &self.client, self.cookie_session_id().await?).await
    }

    async fn browser_session(&self) -> Result<Session> {
        let id = self.cookie_session_id().await?.ok_or(Refusal::NoCredential)?;
        sessions::find(&self.engine, &self.client, &id).await
    }

    async fn cookie_session_id(&self) -> Result<Option<SessionId>> {
        Ok(self.cookie_session.get(SESSION_ID_KEY).await?)
    }
}

/// The cookies.
impl RequestContext {
    /// Gives the browser a new cookie that carries this session.
    pub async fn set_session_cookie(&self, session_id: &SessionId) -> Result<()> {
        self.cookie_session.cycle_id().await?;
        self.cookie_session.clear().await;
        Ok(self.cookie_session.insert(SESSION_ID_KEY, session_id).await?)
    }

    /// Confirms identity, and renews the cookie, so that a copy of it gains nothing.
    pub async fn reauthenticate(
        &self,
        session: &Session,
        confirmation: Confirmation<'_>,
        code: Option<&str>,
    ) -> Result<()> {
        sign_in::reauthenticate(&self.engine, session, confirmation, code).await?;
        if self.bearer.is_none() {
            self.cookie_session.cycle_id().await?;
        }
        Ok(())
    }

    /// Carries a sign-in in this browser, in place of any session that it had.
    ///
    /// If that was the same user's, it lasts until the new one is complete, and its services stay signed in.
    pub async fn sign_in(&self, admission: &Admission) -> Result<()> {
        let mut replaced: Option<SessionId> = self.cookie_session.get(REPLACED_KEY).await?;
        match self.session_if_any().await?.filter(|earlier| *earlier.id() != admission.session_id) {
            Some(earlier) if earlier.check_complete().is_ok() && earlier.account().id == admission.account.id => {
                replaced = Some(earlier.id().to_owned());
            }
            Some(earlier) => sessions::sign_out(&self.engine, &self.client, earlier.id()).await?,
            None => {}
        }
        self.trust_device(admission);
        if admission.stage == rules::sign_in::Stage::Complete {
            self.forget_destination();
        }
        self.set_session_cookie(&admission.session_id).await?;
        match replaced {
            Some(id) if admission.stage == rules::sign_in::Stage::Complete => {
                sessions::replace(&self.engine, &id, admission).await
            }
            Some(id) => Ok(self.cookie_session.insert(REPLACED_KEY, id).await?),
            None => Ok(()),
        }
    }

    /// For a step that signs in only sometimes, such as the first method of a recovered account.
    pub async fn sign_in_if_admitted(&self, admission: Option<Admission>) -> Result<()> {
        match admission {
            Some(admission) => self.sign_in(&admission).await,
            None => Ok(()),
        }
    }

    pub fn trust_device(&self, admission: &Admission) {
        if let Some(token) = &admission.device_token {
            self.set_cookie(DEVICE_COOKIE, token, "/", identity::devices::LIFETIME);
        }
    }

    pub fn keep_registration_mark(&self, mark: &Secret) {
        self.set_cookie(REGISTRATION_COOKIE, mark, "/", identity::registration::MARK_LIFETIME);
    }

    /// For the page of a one-time link. Gives its token, and marks the browser, so that a second tap is known as its own.
    pub fn open_link(&self) -> String {
        let lifetime = identity::links::Purpose::Invitation.lifetime();
        self.set_cookie(LINK_COOKIE, &self.client.link_mark_to_keep(), "/", lifetime);
        self.token()
    }

    /// For a link that someone else asked for, such as an invitation, and that so does not know where to lead.
    pub fn remember_destination(&self, then: &ReturnUrl) {
        // The jar decodes what it reads, and does not encode what it writes.
        let value = query_value(then.as_str());
        if then.is_home() || value.len() > MAX_DESTINATION_BYTES {
            self.forget_destination();
        } else {
            self.set_cookie(DESTINATION_COOKIE, &value.into(), "/", base::clock::hours(1));
        }
    }

    fn forget_destination(&self) {
        if self.cookie(DESTINATION_COOKIE).is_some() {
            self.cookies.remove(Cookie::build(DESTINATION_COOKIE).path("/").build());
        }
    }

    /// Where a link leads: as its address says, as was asked with it, or where this browser was last going.
    pub async fn link_destination(&self, token: &str) -> Result<ReturnUrl> {
        let asked = self.query("returnUrl").as_deref().and_then(ReturnUrl::parse);
        let known = asked.or(links::destination(&self.engine, token).await?);
        Ok(known.unwrap_or_else(|| ReturnUrl::or_home(self.cookie(DESTINATION_COOKIE).as_deref())))
    }

    pub fn provider_mark(&self) -> Option<String> {
        self.cookie(PROVIDER_COOKIE)
    }

    /// Gives the provider's address.
    pub fn redirect_to_provider(&self, departure: federation::providers::AuthorizationRedirect) -> String {
        self.set_cookie(PROVIDER_COOKIE, &departure.mark, "/", base::clock::hours(1));
        departure.url
    }

    fn cookie(&self, name: &str) -> Option<String> {
        self.cookies.get(name).map(|cookie| cookie.value().to_owned()).filter(|value| !value.is_empty())
    }

    fn set_cookie(&self, name: &'static str, value: &Secret, path: &'static str, lifetime: std::time::Duration) {
        let cookie = Cookie::build((name, value.expose().to_owned()))
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.engine.settings.public_url.is_https())
            .path(path)
            .max_age(lifetime.try_into().unwrap_or_default());
        self.cookies.add(cookie.build());
    }

    /// Ends the session, and drops the cookie if that is what carried it.
    pub async fn sign_out(&self) -> Result<()> {
        let in_cookie = self.cookie_session_id().await?;
        let id = match &self.bearer {
            Some(token) => authentication::session_id_of(&self.engine, &self.client, token).await?,
            None => in_cookie.clone().ok_or(Refusal::NoCredential)?,
        };
        sessions::sign_out(&self.engine, &self.client, &id).await?;
        if in_cookie == Some(id) {
            if let Some(replaced) = self.cookie_session.get::<SessionId>(REPLACED_KEY).await? {
                sessions::sign_out(&self.engine, &self.client, &replaced).await?;
            }
            self.cookie_session.flush().await?;
        }
        Ok(())
    }

    /// Keeps something, sealed on the server, for the next page to show once.
    pub async fn set_flash(&self, key: &str, value: impl Serialize) -> Result<()> {
        if self.cookie_session_id().await?.is_some() {
            self.cookie_session.insert(key, value).await?;
        }
        Ok(())
    }

    pub async fn take_flash<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        // Removing marks the session as changed, and so costs a write even when nothing was there.
        if self.cookie_session.get_value(key).await?.is_none() {
            return Ok(None);
        }
        Ok(self.cookie_session.remove(key).await?)
    }

    /// Tells the user, on the next page, how an action ended.
    pub async fn notify(&self, message: impl Into<String>) -> Result<()> {
        self.set_flash(NOTICE_KEY, message.into()).await
    }

    pub async fn take_notice(&self) -> Result<Option<String>> {
        self.take_flash(NOTICE_KEY).await
    }
}

/// The address.
impl RequestContext {
    /// A query parameter, unless it is blank.
    pub fn query(&self, name: &str) -> Option<String> {
        let mut query: HashMap<String, String> = serde_urlencoded::from_str(self.uri.query()?).ok()?;
        query.remove(name).filter(|value| !value.trim().is_empty())
    }

    pub fn path(&self) -> &str {
        self.uri.path()
    }

    pub fn parameters(&self) -> rules::parameters::Parameters {
        rules::parameters::Parameters::from_form(self.uri.query().unwrap_or_default().as_bytes())
    }

    pub async fn show(self, flow: BrowserFlow) -> Response {
        (self.show_flow)(flow, self).await
    }

    /// The token of the link that led here.
    pub fn token(&self) -> String {
        self.query("token").unwrap_or_default()
    }

    pub fn return_url(&self) -> ReturnUrl {
        ReturnUrl::or_home(self.query("returnUrl").as_deref())
    }

    /// This page, as somewhere to come back to.
    pub fn here(&self) -> ReturnUrl {
        ReturnUrl::or_home(self.uri.path_and_query().map(|path| path.as_str()))
    }
}
