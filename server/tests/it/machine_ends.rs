//! What revoking leaves behind, whose word it takes, and what the audit log keeps of it.

use identity::tokens;
use store::Operator;

use crate::support::*;

const POLL: &str = "/api/agent/auth/device-code/poll";

#[tokio::test]
async fn revoking_names_the_open_install_commands_and_cancels_them_if_asked() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let (phrase, elsewhere) =
        (owner.phrase("lab", json!({ "uses": 9 })).await, owner.phrase("office", json!({})).await);
    owner.post("/api/v1/sites/lab/registration-codes", json!({})).await.status(201);
    app.stranger().enrol(&owner.phrase("lab", json!({})).await, "spent").await.ok();
    app.stranger().enrol(&phrase, "stolen").await.ok();

    let answer = owner.revoke("lab", json!({ "machineId": "stolen" })).await.says("2 open install commands").ok();
    let open = &answer["openInstallCommands"];
    assert_eq!(json!([open.each("kind"), open.each("usesLeft")]), json!([["code", "phrase"], [1, 8]]));
    app.stranger().enrol(&phrase, "stolen").await.ok();

    let answer = owner.revoke("lab", json!({ "all": true, "cancelInstallCommands": true })).await.ok();
    assert_eq!((&answer["cancelledInstallCommands"], answer.get("openInstallCommands")), (&json!(2), None));
    app.stranger().enrol(&phrase, "stolen").await.refused(410, "phrase_collects_nothing");
    app.stranger().enrol(&elsewhere, "till").await.ok();
    assert!(app.audit_trail().await.contains(&"cancel_enrolment".to_owned()));
}

#[tokio::test]
async fn the_dialog_offers_the_same_without_a_script() {
    let app = TestApp::start().await;
    let phrase = app.owner_with_sites().await.phrase("lab", json!({ "uses": 3 })).await;
    app.stranger().enrol(&phrase, "stolen").await.ok();
    let owner = app.browser("owner").await;
    owner.get("/admin/tokens?site=lab&revoke=all").await.says("Made by owner").says("Also cancel 1 install command");
    let fields = [("site", "lab"), ("reach", "all"), ("token_id", ""), ("machine_id", ""), ("cancel_commands", "true")];
    owner.submit("/admin/tokens", "revoke-tokens-and-return", &fields).await.status(303);
    owner.get("/admin/tokens?site=lab").await.says("Revoked 1 token. Cancelled 1 install command.");
    app.stranger().enrol(&phrase, "stolen").await.refused(410, "phrase_collects_nothing");
}

#[tokio::test]
async fn each_machines_end_is_found_by_its_name_and_its_site() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.acme_admin(&owner).await;
    owner.patch("/api/v1/sites/lab", json!({ "name": "Lisbon" })).await.ok();
    let (single, leaver) = (app.pair(&owner, "lab", "single").await, app.pair(&owner, "lab", "leaver").await);
    for (site, name) in [("lab", "by-name"), ("lab", "one-of-all"), ("office", "of-a-site"), ("plant", "of-an-org")] {
        app.pair(&owner, site, name).await;
    }
    let sign_out = json!({ "refreshToken": leaver.tokens["refreshToken"], "machineId": "leaver" });
    app.stranger().post("/api/agent/auth/logout", sign_out).await.status(204);
    for which in [json!({ "tokenId": single.token_id() }), json!({ "machineId": "by-name" }), json!({ "all": true })] {
        owner.revoke("lab", which).await.ok();
    }
    for path in ["/api/v1/sites/office", "/api/v1/orgs/acme"] {
        assert!(owner.delete(path).await.status < 300);
    }

    let owner_id = json!(owner.id().await);
    for (action, detail, actor) in [
        ("sign_out_agent", "leaver on Lisbon (lab)", &Value::Null),
        ("revoke_agents", "single on Lisbon (lab)", &owner_id),
        ("revoke_agents", "by-name on Lisbon (lab), with every token of that name", &owner_id),
        ("revoke_agents", "one-of-all on Lisbon (lab), with all of the site's", &owner_id),
        ("revoke_agents", "of-a-site on office (office), as its site was deleted", &owner_id),
        ("revoke_agents", "of-an-org on Plant (plant), as its organization was deleted", &owner_id),
    ] {
        let name = detail.split(' ').next().unwrap();
        let found = owner.get(&format!("/api/v1/audit?q={name}&action={action}")).await.ok();
        let entry = found["items"].as_array().unwrap().iter().find(|entry| entry["detail"] == detail);
        assert_eq!(entry.map(|entry| &entry["actor_id"]), Some(actor), "{detail}: {found}");
    }
}

#[tokio::test]
async fn only_the_instance_that_paired_a_machine_says_that_it_is_revoked() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.pass(minutes(1));
    let tokens = app.pair(&owner, "lab", "kiosk").await.tokens;
    owner.revoke("lab", json!({ "all": true })).await.ok();
    app.pass(hours(2));
    let anew = app.moved_to(TestDatabase::create().await).await;
    anew.owner_with_sites().await;

    for has_new_keys in [false, true] {
        if has_new_keys {
            tokens::rotate_signing_key(&app.engine, &Operator, true).await.unwrap();
            app.keep_up().await;
        }
        for evidence in ["instanceId", "accessToken"] {
            let body =
                json!({ "refreshToken": tokens["refreshToken"], "machineId": "kiosk", evidence: tokens[evidence] });
            app.stranger().post("/api/agent/auth/refresh", body.clone()).await.refused(401, "agent_revoked");
            anew.stranger().post("/api/agent/auth/refresh", body).await.refused(503, "another_instance");
        }
    }
}

#[tokio::test]
async fn the_same_key_collects_the_same_pairing_again_until_it_is_revoked() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let offer = app.offer("approved").await;
    owner.approve(offer.phrase(), "lab").await.ok();
    let by_phrase = json!({ "pairPhrase": owner.phrase("lab", json!({})).await, "machineId": "kiosk" });
    for (body, spent) in
        [(json!({ "deviceCode": offer.body["deviceCode"] }), "already_collected"), (by_phrase, "phrase_used_up")]
    {
        let key = ProofKey::new();
        let proving = |key: &ProofKey| app.stranger().header("dpop", &key.proof(&app, "POST", POLL, None));
        let first = proving(&key).post(POLL, body.clone()).await.ok();
        let retry = proving(&key);
        assert_eq!(retry.post(POLL, body.clone()).await.ok()["refreshToken"], first["refreshToken"]);
        retry.post(POLL, body.clone()).await.refused(401, "proof_replayed");
        for other in [proving(&ProofKey::new()), app.stranger()] {
            other.post(POLL, body.clone()).await.refused(410, spent);
        }
        assert_eq!(owner.revoke("lab", json!({ "all": true })).await.ok()["revokedCount"], 1);
        proving(&key).post(POLL, body).await.refused(410, spent);
    }
}

#[tokio::test]
async fn a_token_is_dated_after_a_narrowing_that_a_fast_clock_has_put_ahead() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let machine = app.pair(&owner, "lab", "kiosk").await;
    app.database.execute("UPDATE agents SET last_used_at = created_at + 1800000").await;
    for status in ["suspended", "active"] {
        owner.patch("/api/v1/orgs/default", json!({ "status": status })).await.ok();
    }
    let access = machine.refresh().await.ok();
    let [iat, exp] = ["iat", "exp"].map(|name| access.claims("accessToken")[name].as_i64().unwrap());
    assert_eq!(app.database.count(&format!("revocations WHERE not_before > {iat}000")).await, 0);
    assert_eq!(access["expiresIn"], exp - app.engine.now().seconds());

    owner.revoke("lab", json!({ "all": true })).await.ok();
    let outlasting = format!("revocations WHERE not_before IS NULL AND tokens_expire_at >= {exp}000");
    assert_eq!(app.database.count(&outlasting).await, 1);
}
