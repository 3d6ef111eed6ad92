//! `doorward-agent` with a full disk, a lost answer, a twin, or the wrong server.

use doorward_client::{Device, Error, Store};

use crate::{
    agent::{lab, tokens},
    support::*,
};

async fn single_use(server: &Server, owner: &str) -> String {
    server.ok("POST", "/api/v1/sites/lab/phrases", owner, json!({})).await.text("pairPhrase").to_owned()
}

#[tokio::test]
async fn it_keeps_its_credentials_through_an_empty_server_and_one_that_is_set_up_anew() {
    let (_install, server, owner, phrase) = lab().await;
    let proxy = Proxy::to(&server.address);
    let agent = Agent::paired(&proxy.url, &phrase);
    let mut watch = agent.watch().await;

    let mut other = Install::new().await;
    other.set("PUBLIC_URL", PUBLIC_URL);
    let empty = other.serve();
    proxy.point_at(&empty.address);
    proxy.set_fault("", None);
    assert!(agent.run("status").stderr.contains("is not set up"));
    other.add_user("owner", "owner");
    for command in ["token", "logout"] {
        agent.run(command).fails_with("not the instance that paired this machine");
    }
    watch.prints("not the instance that paired this machine").await;

    proxy.point_at(&server.address);
    proxy.set_fault("", None);
    watch.prints("Connected to").await;
    drop(watch);
    server.revoke_all(&owner).await;
    assert_eq!(agent.run("token").code, Some(3));
    assert!(!agent.has_credentials());
}

#[tokio::test]
async fn a_full_disk_spends_neither_a_phrase_nor_a_refresh_token() {
    let (_install, server, owner, _) = lab().await;
    let (url, machine) = (server.url(""), Agent::new());
    let pair = format!("pair {url} --add {}", single_use(&server, &owner).await);
    machine.run_without_room(&pair).fails_with("credentials.json");
    assert_eq!(tokens(&server, &owner).await, json!([]));
    machine.run(&pair).succeeds();

    let mut person = Agent::new();
    let mut login = person.start(&format!("login {url} --no-browser"));
    let link = login.prints("/device?user_code=").await;
    server
        .ok("POST", "/auth/device/approve", &owner, json!({ "user_code": link.rsplit('=').next(), "approve": true }))
        .await;
    login.prints("as owner@example.com").await;
    person.clock = Some("+25h");
    // If it asked the server first, the error would be that this is gone.
    drop(server);
    person.run_without_room("token").fails_with("credentials.json");
}

#[tokio::test]
async fn after_a_lost_answer_another_process_gets_the_same_pairing() {
    let (_install, server, owner, _) = lab().await;
    let (proxy, agent, phrase) = (Proxy::to(&server.address), Agent::new(), single_use(&server, &owner).await);
    proxy.set_fault("/device-code/poll", Some(Fault::LoseReplies));
    let (device, url) = (Device::new(Store::in_folder(agent.folder.path())), proxy.url.parse().unwrap());
    let lost = device.enrol(&url, "kiosk", doorward_client::Enrolment::Phrase(&phrase)).await;
    assert!(matches!(lost, Err(Error::Unreachable { .. })) && !agent.has_credentials());
    let first = tokens(&server, &owner).await.each("id");

    proxy.set_fault("", None);
    agent.run(&format!("pair {url} --add {phrase} --machine-id kiosk")).succeeds();
    assert_eq!((first.len(), tokens(&server, &owner).await.each("id")), (1, first));
    agent.run("logout").succeeds();
    assert_eq!(tokens(&server, &owner).await, json!([]));
}

#[tokio::test]
async fn a_paired_machine_spends_nothing_unless_it_is_forced_or_revoked() {
    let (_install, server, owner, phrase) = lab().await;
    let (agent, pair) = (Agent::new(), format!("pair {} --add {phrase} --machine-id kiosk", server.url("")));
    let uses_left =
        async || server.ok("GET", "/api/v1/sites/lab/phrases", &owner, Value::Null).await["items"].each("usesLeft");
    for twin in [(); 4].map(|()| agent.start(&pair)) {
        assert_eq!(twin.exit_code(), Some(0));
    }
    assert!(agent.run(&pair).succeeds().contains("already paired as kiosk on site lab"));
    assert_eq!(uses_left().await, [9999]);

    let first = tokens(&server, &owner).await.each("id");
    agent.run(&format!("{pair} --force")).succeeds();
    let second = tokens(&server, &owner).await.each("id");
    assert!(second.len() == 1 && second != first, "{second:?}");
    let log = server.ok("GET", "/api/v1/audit?action=sign_out_agent", &owner, Value::Null).await;
    assert_eq!(log["items"].each("detail"), ["kiosk on lab (lab), replaced by a new pairing"]);

    server.revoke_all(&owner).await;
    assert!(agent.run(&pair).succeeds().starts_with("Paired as kiosk"));
    assert_eq!(uses_left().await, [9997]);
}

#[tokio::test]
async fn status_says_only_what_the_server_has_said() {
    let (_install, server, owner, phrase) = lab().await;
    let proxy = Proxy::to(&server.address);
    let status = |agent: &Agent, text: &str, checked| {
        let said = agent.run("status").succeeds();
        assert!(said.contains(text), "{text:?} is not in {said:?}");
        assert_eq!(agent.run("status --check").code, Some(checked), "{said}");
    };
    status(&Agent::new(), "not paired", 3);
    let agent = Agent::paired(&proxy.url, &phrase);
    status(&agent, "Authorized as kiosk", 0);
    proxy.set_fault("", Some(Fault::Page(502)));
    status(&agent, "Unreachable", 1);
    proxy.set_fault("", None);
    for (standing, text, checked) in [("suspended", "Refused", 1), ("active", "Authorized", 0)] {
        server.ok("PATCH", "/api/v1/orgs/default", &owner, json!({ "status": standing })).await;
        status(&agent, text, checked);
    }
    server.revoke_all(&owner).await;
    status(&agent, "Needs sign-in (revoked)", 3);

    server.ok("PATCH", "/api/v1/sites/lab", &owner, json!({ "token_lifetime": 1 })).await;
    let expiring = Agent::paired(&proxy.url, &phrase);
    until("it to expire", async || expiring.run("token").stderr.contains("has expired")).await;
    status(&expiring, "Needs sign-in (expired)", 3);
}

#[tokio::test]
async fn logout_can_be_forced_when_the_server_is_gone() {
    let (_install, server, _, phrase) = lab().await;
    let agent = Agent::paired(&server.url(""), &phrase);
    drop(server);
    agent.run("logout").fails_with("Cannot reach");
    agent.run("logout --force").succeeds();
    assert!(!agent.has_credentials());
}
