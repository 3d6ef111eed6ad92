//! Every route that changes something, by the cases in `cases.txt`: it is audited, a refusal leaves no trace of the
//! work, and no cached answer outlives the change.

mod cases;
mod world;

use std::collections::BTreeSet;

use self::{
    cases::{Case, stories},
    world::{Answers, World},
};
use crate::support::*;

/// What is wrong with a case.
async fn faults(world: &mut World, case: &Case) -> Vec<String> {
    let mut faults = Vec::new();
    let mut expect = |what: &str, found: &str, expected: &str| {
        if found != expected {
            faults.push(format!("line {}, {}: {what}: {found:?}, and not {expected:?}", case.line, case.route));
        }
    };
    let [refused, accepted] = world.prepare(case).await;
    // Tokens are dated in whole seconds, and those in the cache are to be older than the change.
    world.app.pass(seconds(2));
    let warm = world.cached_answers().await;

    let rows = world.rows().await;
    world.new_entries().await;
    let reply = world.send(&refused).await;
    expect("the refusal", &format!("{} {}", reply.status, reply.outcome()), case.refused.outcome);
    expect("rows that the refusal changed", &words(rows.symmetric_difference(&world.rows().await)), "");
    expect("what the refusal logged as done", &words(world.new_entries().await), "");

    let reply = world.send(&accepted).await;
    expect("the answer", &reply.outcome(), case.accepted.outcome);
    world.settle(case, &reply).await;
    expect("what was logged", &words(world.new_entries().await), case.actions);

    let (cached, fresh) = (world.answers(&world.app).await, world.uncached_answers().await);
    expect("stale in the server that made the change", &differences(&cached, &fresh), "");
    world.follower.keep_up().await;
    expect("stale in a server that follows the log", &differences(&world.answers(&world.follower).await, &fresh), "");
    let changed = fresh.iter().filter(|(check, answer)| warm[*check] != **answer).map(|((name, _), _)| *name);
    expect("credentials whose answers changed", &words(changed.collect::<BTreeSet<_>>()), case.changes);
    faults
}

fn words(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}

fn differences(cached: &Answers, fresh: &Answers) -> String {
    let stale = cached.iter().filter(|(check, answer)| fresh[*check] != **answer);
    words(stale.map(|(check, answer)| format!("{check:?} is {answer} and should be {}", fresh[check])))
}

#[tokio::test]
async fn every_changing_route_is_audited_refuses_without_a_trace_and_leaves_no_stale_answer() {
    let (stories, api) = (stories(), TestApp::start().await.stranger().get("/api/v1/openapi.json").await.ok());
    let mut routes = BTreeSet::new();
    for (path, item) in api["paths"].as_object().unwrap() {
        let methods = item.as_object().unwrap().keys().filter(|method| *method != "get");
        routes.extend(methods.map(|method| format!("{} {path}", method.to_uppercase())));
    }
    let cases = stories.iter().flat_map(|story| &story.cases);
    let stated = cases.map(|case| case.route.to_owned()).filter(|route| !route.starts_with("FN ")).collect();
    assert_eq!(words(routes.symmetric_difference(&stated)), "", "routes without a case, or cases without a route");

    let mut wrong = Vec::new();
    for story in stories {
        let mut world = if story.is_before_set_up { World::empty().await } else { World::new().await };
        for case in &story.cases {
            wrong.extend(faults(&mut world, case).await);
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// If a check did not answer from the cache, comparing it with a new server's would prove nothing.
#[tokio::test]
async fn a_change_that_skips_the_revocation_log_leaves_every_compared_answer_stale() {
    let world = World::new().await;
    let warm = world.cached_answers().await;
    let unlogged = "DELETE FROM sessions; DELETE FROM api_keys; DELETE FROM agents; DELETE FROM services";
    world.app.database.execute(unlogged).await;

    assert_eq!(world.cached_answers().await, warm);
    assert_eq!(world.answers(&world.follower).await, warm);
    for (check, answer) in world.uncached_answers().await {
        assert_ne!(answer, warm[&check], "{check:?}");
    }
}
