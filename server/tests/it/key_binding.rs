use engine::background;
use futures_util::future::join_all;

use crate::support::*;

const POLL: &str = "/api/agent/auth/device-code/poll";
const REFRESH: &str = "/api/agent/auth/refresh";
const ME: &str = "/api/v1/me";

struct Lab {
    app: TestApp,
    owner: Visitor,
    key: ProofKey,
    machine: Machine,
}

impl Lab {
    async fn with_bound_machine(require_key_binding: bool) -> Self {
        let (app, key) = (TestApp::start().await, ProofKey::new());
        let owner = app.owner_with_sites().await;
        owner.patch("/api/v1/sites/lab", json!({ "require_key_binding": require_key_binding })).await.ok();
        let phrase = owner.phrase("lab", json!({})).await;
        let tokens =
            app.stranger().header("dpop", &key.proof(&app, "POST", POLL, None)).enrol(&phrase, "kiosk").await.ok();
        Self { machine: app.machine("kiosk", tokens), app, owner, key }
    }

    async fn refresh(&self, sender: &Visitor, proof: &str) -> Reply {
        let body = json!({ "refreshToken": self.machine.tokens["refreshToken"], "machineId": "kiosk" });
        sender.header("dpop", proof).post(REFRESH, body).await
    }

    /// Refreshes with a proof whose header and claims have been changed.
    async fn refresh_changed(&self, header: Value, claims: Value) -> Reply {
        let merge = |mut base: Value, changes: Value| {
            base.as_object_mut().unwrap().extend(changes.as_object().cloned().unwrap_or_default());
            base
        };
        let usual = ProofKey::claims(&format!("POST {PUBLIC_URL}{REFRESH}"), None, self.app.engine.now().seconds());
        let proof = self.key.sign(&merge(self.key.header(), header), &merge(usual, claims));
        self.refresh(&self.app.stranger().header("host", "evil.example"), &proof).await
    }
}

#[tokio::test]
async fn a_copied_refresh_token_is_of_no_use_without_its_key_and_access_tokens_stay_plain() {
    let lab = Lab::with_bound_machine(false).await;
    let Lab { app, key, machine, .. } = &lab;
    machine.refresh().await.refused(401, "proof_missing").code("UNAUTHORIZED");
    let logout = json!({ "refreshToken": machine.tokens["refreshToken"], "machineId": "kiosk" });
    app.stranger().post("/api/agent/auth/logout", logout).await.refused(401, "proof_missing");
    lab.refresh(&app.stranger(), &ProofKey::new().proof(app, "POST", REFRESH, None))
        .await
        .refused(401, "proof_of_another_key");

    let access = lab.refresh(&app.stranger(), &key.proof(app, "POST", REFRESH, None)).await.ok();
    assert!(access.claims("accessToken")["cnf"].is_null());
    app.bearing(access.text("accessToken")).me().await.ok();
}

#[tokio::test]
async fn a_proof_works_once_across_replicas_for_as_long_as_it_is_fresh() {
    let lab = Lab::with_bound_machine(false).await;
    let (proof, replicas) =
        (lab.key.proof(&lab.app, "POST", REFRESH, None), [lab.app.stranger(), lab.app.replica().await.stranger()]);
    assert_eq!(
        tally(&join_all((0..6).map(|n| lab.refresh(&replicas[n % 2], &proof))).await),
        "200 ×1, proof_replayed ×5"
    );
    lab.app.pass(seconds(301) - INSTANT);
    background::sweep(&lab.app.engine).await.unwrap();
    lab.refresh(&replicas[0], &proof).await.refused(401, "proof_replayed");
    lab.app.pass(INSTANT);
    lab.refresh(&replicas[0], &proof).await.refused(401, "bad_proof").says("301 seconds behind");
}

#[tokio::test]
async fn each_flaw_of_a_proof_is_named() {
    let lab = Lab::with_bound_machine(false).await;
    let (now, none) = (lab.app.engine.now().seconds(), Value::Null);
    let mut private = lab.key.header()["jwk"].clone();
    private["d"] = json!("AAAA");
    let flaws = [
        (json!({ "typ": "JWT" }), none.clone(), "not a dpop+jwt"),
        (json!({ "alg": "none" }), none.clone(), "not a dpop+jwt"),
        (json!({ "alg": "HS256" }), none.clone(), "not a dpop+jwt"),
        (json!({ "jwk": private }), none.clone(), "not a dpop+jwt"),
        (json!({ "alg": "RS256" }), none.clone(), "not signed by its own key"),
        (json!({ "jwk": ProofKey::new().header()["jwk"] }), none.clone(), "not signed by its own key"),
        (none.clone(), json!({ "jti": null }), "not a dpop+jwt"),
        (none.clone(), json!({ "htm": "GET" }), "must be POST http://localhost:3000/api/agent/auth/refresh"),
        (none.clone(), json!({ "htu": format!("{PUBLIC_URL}{POLL}") }), "another request"),
        (none.clone(), json!({ "htu": format!("http://evil.example{REFRESH}") }), "another request"),
        (none.clone(), json!({ "iat": now + 301 }), "clock is 301 seconds ahead"),
        (none.clone(), json!({ "iat": -1e300 }), "seconds behind"),
    ];
    for (header, claims, message) in flaws {
        lab.refresh_changed(header, claims).await.refused(401, "bad_proof").says(message);
    }
    let for_local_service = || {
        lab.key.sign(&lab.key.header(), &ProofKey::claims(&format!("POST http://localhost:8080{REFRESH}"), None, now))
    };
    let sender = lab.app.stranger().header("host", "localhost:8080");
    lab.refresh(&sender, &for_local_service()).await.refused(401, "bad_proof");
    lab.refresh(&sender.from("127.0.0.1"), &for_local_service()).await.ok();
    for claims in [
        json!({ "iat": now + 300 }),
        json!({ "iat": now as f64 - 299.5 }),
        json!({ "htu": format!("HTTP://LOCALHOST:3000{REFRESH}?x") }),
    ] {
        lab.refresh_changed(Value::Null, claims).await.ok();
    }
}

#[tokio::test]
async fn where_binding_is_required_a_copied_access_token_is_of_no_use_either() {
    let Lab { app, key, machine, .. } = Lab::with_bound_machine(true).await;
    let token = machine.agent.token();
    assert_eq!(machine.tokens.claims("accessToken")["cnf"]["jkt"], key.thumbprint());
    let me = async |proof: String| {
        app.stranger().header("authorization", &format!("DPoP {token}")).header("dpop", &proof).me().await
    };
    me(key.proof(&app, "GET", ME, Some(token))).await.ok();
    machine.agent.me().await.refused(401, "proof_missing");
    me(ProofKey::new().proof(&app, "GET", ME, Some(token))).await.refused(401, "proof_of_another_key");
    me(key.proof(&app, "GET", ME, None)).await.refused(401, "bad_proof").says("ath");

    let (address, fields) =
        (app.listen(), json!({ "token": token, "dpop": key.proof(&app, "GET", "/ws", Some(token)) }));
    assert_eq!(Socket::offering(&address, fields.clone()).await.next().await["type"], "identified");
    for refused in [fields, json!({ "token": token })] {
        Socket::offering(&address, refused).await.ends_with("auth_error").await;
    }
}

#[tokio::test]
async fn collecting_without_a_good_proof_loses_no_pairing() {
    let Lab { app, owner, key, .. } = Lab::with_bound_machine(true).await;
    let offer = app.offer("second").await;
    owner.approve(offer.phrase(), "lab").await.ok();
    offer.poll().await.refused(400, "site_needs_proof");
    let poll = async |proof: &str| {
        offer.machine.header("dpop", proof).post(POLL, json!({ "deviceCode": offer.body["deviceCode"] })).await
    };
    poll("not.a.proof").await.refused(401, "bad_proof");
    poll(&key.proof(&app, "POST", POLL, None)).await.ok();
}

#[tokio::test]
async fn requiring_binding_stops_plain_tokens_at_once_and_erases_nothing() {
    let Lab { app, owner, machine, .. } = Lab::with_bound_machine(false).await;
    let unbound = app.pair(&owner, "lab", "unbound").await;
    let require = async |is_required: bool| {
        owner.patch("/api/v1/sites/lab", json!({ "require_key_binding": is_required })).await.ok()
    };
    machine.agent.me().await.ok();
    require(true).await;
    machine.agent.me().await.refused(401, "proof_missing");
    unbound.agent.me().await.refused(401, "machine_not_bound");
    unbound.refresh().await.refused(401, "machine_not_bound").code("UNAUTHORIZED");
    require(false).await;
    unbound.refresh().await.ok();
}
