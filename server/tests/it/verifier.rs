//! The client crate's verifier, against a real server behind a proxy that can fail.

use base::clock::{Clock, SystemClock};
use doorward_client::{
    Error, ErrorCode,
    verifier::{Builder, Caller, Verifier},
};

use crate::support::*;

const SERVICE: &str = "https://api.example.com";
const FEED: &str = "/api/v1/revocations";

struct Lab {
    install: Install,
    server: Server,
    proxy: Proxy,
    owner: String,
    phrase: String,
    key: String,
}

impl Lab {
    async fn start() -> Self {
        let mut install = Install::new().await;
        install.set("PUBLIC_URL", PUBLIC_URL);
        install.add_user("owner", "owner");
        let server = install.serve();
        let (owner, phrase) = server.open_lab().await;
        let key = server.api_key(&owner).await.text("api_key").to_owned();
        Self { proxy: Proxy::to(&server.address), install, server, owner, phrase, key }
    }

    fn builder(&self) -> Builder {
        Verifier::builder(self.proxy.url.parse().unwrap(), &self.key).issuer(PUBLIC_URL.parse().unwrap())
    }

    /// The access token of a new machine, whose refresh token is bound to `key`.
    async fn machine(&self, key: &ProofKey) -> String {
        let path = "/api/agent/auth/device-code/poll";
        let request = Server::client()
            .post(self.server.url(path))
            .header("dpop", proof(key, &format!("POST {PUBLIC_URL}{path}"), None));
        let response = request.json(&json!({ "pairPhrase": self.phrase, "machineId": "kiosk" })).send().await.unwrap();
        response.json::<Value>().await.unwrap().text("accessToken").to_owned()
    }
}

fn proof(key: &ProofKey, request: &str, token: Option<&str>) -> String {
    key.sign(&key.header(), &ProofKey::claims(request, token, SystemClock.now().seconds()))
}

/// The caller, or the sentence of the refusal with its status in front.
async fn verify(verifier: &Verifier, token: &str, proof: Option<&str>) -> Result<Caller, String> {
    let request = axum::http::Request::get("/things?page=2").header("authorization", format!("Bearer {token}"));
    let request = proof.into_iter().fold(request, |request, proof| request.header("dpop", proof));
    let verified = verifier.verify(&request.body(()).unwrap().into_parts().0).await;
    verified.map_err(|rejection| format!("{} {rejection}", rejection.code.status()))
}

async fn refuses(verifier: &Verifier, token: &str, proof: Option<&str>, why: &str) {
    let outcome = verify(verifier, token, proof).await;
    assert!(outcome.as_ref().is_err_and(|message| message.contains(why)), "{why:?} is not in {outcome:?}");
}

async fn comes_to_refuse(verifier: &Verifier, token: &str, why: &str) {
    until(why, async || verify(verifier, token, None).await.is_err_and(|message| message.contains(why))).await;
}

#[tokio::test]
async fn it_accepts_only_what_it_was_told_to_from_its_own_issuer() {
    let lab = Lab::start().await;
    let machine = lab.machine(&ProofKey::new()).await;
    let all = lab.builder().machines_of("default").users().api_keys().start().await.unwrap();
    assert!(matches!(verify(&all, &machine, None).await, Ok(Caller::Agent { site_id, .. }) if site_id == "lab"));
    assert!(matches!(verify(&all, &lab.owner, None).await, Ok(Caller::User { is_owner: true, .. })));
    assert!(matches!(verify(&all, &lab.key, None).await, Ok(Caller::ApiKey { name, .. }) if name == "script"));

    let other_org = lab.builder().machines_of("acme").start().await.unwrap();
    let other_issuer =
        lab.builder().machines_of("default").users().issuer(SERVICE.parse().unwrap()).start().await.unwrap();
    for token in [&machine, &lab.owner, &lab.key] {
        refuses(&other_org, token, None, "401 That is not an access token for this service").await;
        refuses(&other_issuer, token, None, "401 That is not an access token for this service").await;
    }
    let forged = format!("{}.{}", lab.owner.rsplit_once('.').unwrap().0, machine.rsplit_once('.').unwrap().1);
    refuses(&all, &forged, None, "401 That is not an access token").await;

    let wrong_key = Verifier::builder(lab.proxy.url.parse().unwrap(), "doorward_agent_wrong").start().await;
    assert!(matches!(wrong_key, Err(Error::Refused { code: ErrorCode::TokenRevoked, .. })));
}

#[tokio::test]
async fn it_knows_what_was_revoked_before_it_started_what_has_expired_and_what_has_changed() {
    let lab = Lab::start().await;
    let revoked = lab.machine(&ProofKey::new()).await;
    lab.server.revoke_all(&lab.owner).await;
    let verifier = lab.builder().machines_of("default").start().await.unwrap();
    refuses(&verifier, &revoked, None, "401 This token has been revoked").await;

    let suspended = lab.machine(&ProofKey::new()).await;
    lab.server.ok("PATCH", "/api/v1/sites/lab", &lab.owner, json!({ "token_lifetime": 1 })).await;
    comes_to_refuse(&verifier, &lab.machine(&ProofKey::new()).await, "401 The access token has expired").await;
    lab.server.ok("PATCH", "/api/v1/orgs/default", &lab.owner, json!({ "status": "suspended" })).await;
    comes_to_refuse(&verifier, &suspended, "401 This token's access has changed").await;
}

#[tokio::test]
async fn a_key_bound_token_needs_a_new_proof_of_its_key_for_this_very_request() {
    let lab = Lab::start().await;
    lab.server.ok("PATCH", "/api/v1/sites/lab", &lab.owner, json!({ "require_key_binding": true })).await;
    let key = ProofKey::new();
    let token = lab.machine(&key).await;
    let verifier = lab.builder().machines_of("default").served_at(SERVICE.parse().unwrap()).start().await.unwrap();
    let for_things = |key: &ProofKey| proof(key, &format!("GET {SERVICE}/things"), Some(&token));

    let good = for_things(&key);
    verify(&verifier, &token, Some(&good)).await.unwrap();
    refuses(&verifier, &token, Some(&good), "has been used").await;
    refuses(&verifier, &token, None, "Send one DPoP proof").await;
    refuses(&verifier, &token, Some(&for_things(&ProofKey::new())), "bound to another key").await;
    refuses(&verifier, &token, Some(&proof(&key, "GET https://evil.example/things", Some(&token))), "another request")
        .await;
    let unaware = lab.builder().machines_of("default").start().await.unwrap();
    refuses(&unaware, &token, Some(&for_things(&key)), "has not been set up").await;
}

#[tokio::test]
async fn without_its_feed_it_asks_the_server_and_without_the_server_it_refuses_with_503() {
    let lab = Lab::start().await;
    let machine = lab.machine(&ProofKey::new()).await;
    let verifier = lab.builder().machines_of("default").users().start().await.unwrap();
    lab.proxy.set_fault("", Some(Fault::Page(502)));
    comes_to_refuse(&verifier, &machine, "503").await;

    lab.proxy.set_fault(FEED, Some(Fault::Page(502)));
    verify(&verifier, &machine, None).await.unwrap();
    lab.server.revoke_all(&lab.owner).await;
    refuses(&verifier, &machine, None, "401 This machine's access was revoked").await;

    lab.proxy.set_fault("/api/v1/me", Some(Fault::Page(502)));
    comes_to_refuse(&verifier, &machine, "401 This token has been revoked").await;
    until("the feed to be trusted again", async || verify(&verifier, &lab.owner, None).await.is_ok()).await;
}

#[tokio::test]
async fn a_feed_that_stays_open_and_falls_silent_is_not_trusted() {
    let lab = Lab::start().await;
    let verifier = lab.builder().users().start().await.unwrap();
    lab.server.signal("-STOP");
    comes_to_refuse(&verifier, &lab.owner, "503").await;
}

#[tokio::test]
async fn it_follows_the_server_to_a_new_signing_key() {
    let lab = Lab::start().await;
    let verifier = lab.builder().users().start().await.unwrap();
    let rotated: Value = lab.install.run("keys rotate --json", "").succeeds().parse().unwrap();
    until("a token under the new key", async || {
        let token = lab.server.sign_in("owner").await;
        verify(&verifier, &token, None).await.unwrap();
        rotated["kid"] == jsonwebtoken::decode_header(token).unwrap().kid.unwrap()
    })
    .await;
    verify(&verifier, &lab.owner, None).await.unwrap();
}

#[tokio::test]
async fn a_service_follows_the_feed_with_its_own_credentials_and_accepts_only_its_own_tokens() {
    let lab = Lab::start().await;
    let add = async |slug: &str| {
        let fields = json!({ "slug": slug, "name": slug, "grant_types": ["client_credentials"] });
        let mut service = lab.server.ok("POST", "/api/v1/orgs/default/services", &lab.owner, fields).await;
        service["grant_type"] = json!("client_credentials");
        (lab.server.ok("POST", "/auth/token", "", service.clone()).await.text("access_token").to_owned(), service)
    };
    let ((own, service), (another, _)) = (add("app").await, add("other").await);
    let builder =
        Verifier::for_service(lab.proxy.url.parse().unwrap(), service.text("client_id"), service.text("client_secret"));
    let verifier = builder.issuer(PUBLIC_URL.parse().unwrap()).start().await.unwrap();
    assert!(matches!(verify(&verifier, &own, None).await, Ok(Caller::Service { .. })));
    for token in [&another, &lab.owner] {
        refuses(&verifier, token, None, "not an access token for this service").await;
    }
    lab.server.ok("POST", "/api/v1/orgs/default/services/app/secret", &lab.owner, Value::Null).await;
    comes_to_refuse(&verifier, &own, "401").await;
}

#[tokio::test]
async fn a_token_that_is_refreshed_right_after_a_change_is_accepted() {
    let lab = Lab::start().await;
    let verifier = lab.builder().machines_of("default").start().await.unwrap();
    let enrolment = json!({ "pairPhrase": lab.phrase, "machineId": "kiosk" });
    let tokens = lab.server.ok("POST", "/api/agent/auth/device-code/poll", "", enrolment).await;
    for status in ["suspended", "active"] {
        lab.server.ok("PATCH", "/api/v1/orgs/default", &lab.owner, json!({ "status": status })).await;
    }
    let refresh = json!({ "refreshToken": tokens["refreshToken"], "machineId": "kiosk" });
    let fresh = lab.server.ok("POST", "/api/agent/auth/refresh", "", refresh).await;
    comes_to_refuse(&verifier, tokens.text("accessToken"), "access has changed").await;
    verify(&verifier, fresh.text("accessToken"), None).await.unwrap();
}
