use base::clock::hours;
use identity::tokens;
use machines::agents;
use serde_json::{Value, json};
use store::agents::Agent;

use crate::support::Instance;

#[tokio::test]
async fn a_token_names_the_machines_key_only_where_that_is_required() {
    let engine = &Instance::new().await.engine;
    for (require_key_binding, binding) in [(true, json!({ "jkt": "key" })), (false, Value::Null)] {
        let agent = Agent {
            id: "one".into(),
            org: "acme".into(),
            site_id: "lab".into(),
            machine_id: "kiosk".into(),
            bound_key: Some("key".into()),
            require_key_binding,
            machine_key: "kiosk".into(),
            site_name: "Lab".into(),
            refresh_hash: String::new(),
            org_status: "active".into(),
            expires_at: None,
            not_before: None,
        };
        let token = agents::agent_token(engine, &agent, engine.now(), hours(1)).unwrap();
        assert_eq!(tokens::signed_claims::<Value>(engine, &token).unwrap()["cnf"], binding);
    }
}
