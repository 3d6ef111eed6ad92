//! Prometheus metrics. No label holds anything that a client has sent.

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::get,
};
use base::Refusal;
use engine::{Engine, overview};
use identity::passwords;
use prometheus_client::{
    encoding::text::{encode_eof, encode_registry},
    metrics::{
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Registry, Unit},
};

const PREFIX: &str = "doorward";

#[derive(Clone)]
struct Meters {
    engine: Arc<Engine>,
    requests: Family<[(&'static str, u16); 1], Counter>,
    refusals: Family<[(&'static str, &'static str); 1], Counter>,
    durations: Histogram,
}

/// Gives `router` with its requests counted, and the router that serves `/metrics`.
pub fn measure(router: Router, engine: Arc<Engine>) -> (Router, Router) {
    let durations = Histogram::new(exponential_buckets(0.00025, 4.0, 9));
    let meters = Meters { engine, requests: Family::default(), refusals: Family::default(), durations };
    (
        router.layer(from_fn_with_state(meters.clone(), count)),
        Router::new().route("/metrics", get(report)).with_state(meters),
    )
}

async fn count(State(meters): State<Meters>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let response = next.run(request).await;
    meters.durations.observe(started.elapsed().as_secs_f64());
    meters.requests.get_or_create(&[("status", response.status().as_u16())]).inc();
    if let Some(refusal) = response.extensions().get::<Refusal>() {
        meters.refusals.get_or_create(&[("cause", refusal.cause())]).inc();
    }
    response
}

async fn report(
    State(Meters { engine, requests, refusals, durations }): State<Meters>,
) -> Result<Response, StatusCode> {
    let mut registry = Registry::with_prefix(PREFIX);
    registry.register("http_requests", "Answers, by status", requests);
    registry.register_with_unit(
        "http_request_duration",
        "The time to an answer's first byte",
        Unit::Seconds,
        durations,
    );
    registry.register("refusals", "Refused requests, by cause", refusals);
    registry.register(
        "password_hashes",
        "Passwords hashed or checked",
        ConstCounter::new(passwords::hashes_done(&engine)),
    );
    registry.register(
        "open_streams",
        "Identified sockets and feeds of this process",
        ConstGauge::new(engine.follower.open_streams() as i64),
    );
    // The rest is served all the same, since an outage is when metrics are looked at.
    let totals = overview::instance_totals(&engine).await.ok();
    registry.register("database_up", "Whether the database answers", ConstGauge::new(i64::from(totals.is_some())));
    if let Some(totals) = totals {
        let gauges = [
            ("users", "Users", totals.users),
            ("machines", "Tokens of paired machines", totals.machines),
            ("machines_online", "Machines that have a socket open, on any replica", totals.online),
            ("queued_mail", "Mails that wait to be sent", totals.queued_mail),
        ];
        gauges.into_iter().for_each(|(name, help, value)| registry.register(name, help, ConstGauge::new(value)));
    }
    let mut text = String::new();
    encode_registry(&mut text, &registry)
        .and_then(|()| encode_eof(&mut text))
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response())
}
