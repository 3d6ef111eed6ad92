//! Another server on loopback: an OpenID provider whose claims a test chooses, which also takes back-channel logouts.

use std::sync::{Arc, Mutex};

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use axum::{
    Router,
    http::StatusCode,
    routing::{get, post},
};
use jsonwebtoken::{Algorithm, EncodingKey, Header, jwk::Jwk};

use super::*;

pub struct Upstream {
    pub url: String,
    state: Arc<Mutex<State>>,
    /// Every logout token that has come. The first is answered with 503.
    pub logouts: Arc<Mutex<Vec<String>>>,
}

struct State {
    key: EncodingKey,
    userinfo: Option<(StatusCode, Value)>,
    /// `discovery` or `keys`, for each time that one was fetched.
    fetched: Vec<&'static str>,
}

fn new_key() -> EncodingKey {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    EncodingKey::from_ec_der(pair.to_pkcs8v1().unwrap().as_ref())
}

impl Upstream {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State { key: new_key(), userinfo: None, fetched: Vec::new() }));
        let (shared, issuer) = (Arc::clone(&state), url.clone());
        let discovery = async move || {
            let (mut state, at) = (shared.lock().unwrap(), |path: &str| format!("{issuer}{path}"));
            state.fetched.push("discovery");
            axum::Json(json!({
                "issuer": issuer, "authorization_endpoint": at("/authorize"), "token_endpoint": at("/token"),
                "jwks_uri": at("/keys"), "userinfo_endpoint": state.userinfo.as_ref().map(|_| at("/userinfo")),
            }))
        };
        let shared = Arc::clone(&state);
        let keys = async move || {
            let mut state = shared.lock().unwrap();
            state.fetched.push("keys");
            axum::Json(json!({ "keys": [Jwk::from_encoding_key(&state.key, Algorithm::ES256).unwrap()] }))
        };
        let shared = Arc::clone(&state);
        let userinfo = async move || {
            let (status, body) = shared.lock().unwrap().userinfo.clone().unwrap();
            (status, axum::Json(body))
        };
        let logouts = Arc::<Mutex<Vec<String>>>::default();
        let received = Arc::clone(&logouts);
        let take_logout = async move |form: String| {
            let mut received = received.lock().unwrap();
            received.push(query(&format!("?{form}")).text("logout_token").to_owned());
            if received.len() == 1 { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
        };
        let router = Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route("/keys", get(keys))
            .route("/userinfo", get(userinfo))
            // A code is the ID token that it stands for.
            .route(
                "/token",
                post(async |form: String| axum::Json(json!({ "id_token": query(&format!("?{form}"))["code"] }))),
            )
            .route("/logout", post(take_logout));
        tokio::spawn(axum::serve(listener, router).into_future());
        Self { url, state, logouts }
    }

    /// Its discovery document names a userinfo endpoint only after this.
    pub fn set_userinfo(&self, status: u16, body: Value) {
        self.state.lock().unwrap().userinfo = Some((StatusCode::from_u16(status).unwrap(), body));
    }

    pub fn rotate_key(&self) {
        self.state.lock().unwrap().key = new_key();
    }

    /// Which of its documents have been fetched since this was last asked.
    pub fn fetched(&self) -> String {
        std::mem::take(&mut self.state.lock().unwrap().fetched).join(" ")
    }

    pub fn config(&self, trust_email: bool) -> Value {
        json!({ "issuer": self.url, "client_id": "doorward", "client_secret": "a secret of the provider", "trust_email": trust_email })
    }

    /// The callback that the provider would send the browser to, for this departure and with these claims.
    pub fn callback(&self, departure: &str, more: Value) -> String {
        let asked = query(departure);
        let mut claims = json!({ "iss": self.url, "aud": "doorward", "sub": "1", "exp": 9_000_000_000_u64, "nonce": asked["nonce"] });
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let code =
            jsonwebtoken::encode(&Header::new(Algorithm::ES256), &claims, &self.state.lock().unwrap().key).unwrap();
        format!(
            "{}?code={code}&state={}",
            asked.text("redirect_uri").strip_prefix(PUBLIC_URL).unwrap(),
            asked.text("state")
        )
    }

    pub async fn sign_in(&self, browser: &Visitor, start: &str, claims: Value) -> Reply {
        browser.get(&self.callback(browser.get(start).await.found(), claims)).await
    }

    pub async fn link(&self, browser: &Visitor, name: &str, claims: Value) -> Reply {
        let departure = browser.call("link-provider", &[("name", name)]).await.ok();
        browser.get(&self.callback(departure.text("location"), claims)).await
    }
}
