//! Sample users, sites and services, and what they have been doing. All of it goes through the real use cases.

use std::sync::Arc;

use base::{
    clock::{ManualClock, Timestamp, days, minutes},
    request::RequestInfo,
};
use engine::{
    Engine,
    manifest::{self, ApplyOptions, Declaration, Kind},
};
use federation::import::{self, ImportOptions};
use identity::{
    access::User,
    sessions,
    sign_in::{self, PasswordSignIn},
};
use machines::enrolments::{self, NewEnrolment};
use rules::wire::CodeExchange;
use serde_json::json;
use store::Operator;

use super::Result;

pub const OWNER: &str = "owner@example.com";
pub const ADMIN: &str = "it-desk@example.com";
pub const PASSWORD: &str = "just looking around";
const DAYS: u64 = 30;

/// Each with its name, role and sites.
const USERS: [(&str, &str, &str, &str); 8] = [
    ("it-desk", "IT desk", "admin", ""),
    ("lab-lead", "Lab lead", "member", "lisbon-lab"),
    ("lab-day-shift", "Lab, day shift", "member", "lisbon-lab"),
    ("lab-night-shift", "Lab, night shift", "member", "lisbon-lab"),
    ("reception", "Reception", "member", "porto-office"),
    ("finance", "Finance", "member", "porto-office"),
    ("platform", "Platform team", "admin", ""),
    ("on-call", "On call", "member", "eu-west lisbon-lab"),
];

/// Paired on these days, and not connected now.
const IDLE_MACHINES: [(u64, &str, &str); 4] = [
    (0, "lisbon-lab", "old-spectrometer"),
    (6, "porto-office", "meeting-room-display"),
    (13, "eu-west", "build-runner-2"),
    (22, "lisbon-lab", "loan-laptop"),
];

pub fn clock_at_start(now: Timestamp) -> Arc<ManualClock> {
    Arc::new(ManualClock::starting_at(now - days(DAYS) + minutes(1)))
}

/// Moves the clock up to the present, and gives an install phrase for each of `sites`.
pub async fn live_through(engine: &Engine, clock: &ManualClock, sites: &[&str]) -> Result<Vec<String>> {
    let present = engine.now() + days(DAYS) - minutes(2);
    set_up(engine).await?;
    for day in 0..DAYS {
        let day_ends = present - days(DAYS - 1 - day);
        let is_weekend = day_ends.to_utc().weekday().number_from_monday() > 5;
        let visits = if is_weekend { 1 + day % 3 } else { 5 + day * 7 % 5 + day / 8 };
        clock.advance(day_ends.since(engine.now()).saturating_sub(minutes(9 * visits)));
        for ctx in 0..visits {
            let (name, ..) = USERS[((day + ctx * 3) % 8) as usize];
            let password = if (day * 5 + ctx * 7) % 11 == 0 { "a slip of the finger" } else { PASSWORD };
            // Some are refused, as they are meant to be.
            let _ = sign_in(engine, name, password, 10 + ctx as u8).await;
            clock.advance(minutes(9));
        }
        for (_, site, name) in IDLE_MACHINES.into_iter().filter(|(paired_on, ..)| *paired_on == day) {
            let code =
                enrolments::add(engine, &sign_in(engine, "it-desk", PASSWORD, 2).await?, site, NewEnrolment::Code)
                    .await?
                    .secret;
            let exchange = CodeExchange {
                registration_code: code.expose().to_owned(),
                machine_id: name.to_owned(),
                version: Some("2.1.7".to_owned()),
            };
            enrolments::enrol_by_code(engine, &from(40), &exchange).await?;
        }
    }
    let (admin, mut phrases) = (sign_in(engine, "it-desk", PASSWORD, 2).await?, Vec::new());
    for site in sites {
        let phrase = NewEnrolment::Phrase { uses: None, expires_in: Some(3600) };
        phrases.push(enrolments::add(engine, &admin, site, phrase).await?.secret.expose().to_owned());
    }
    Ok(phrases)
}

async fn set_up(engine: &Engine) -> Result<()> {
    let things = [
        (Kind::Site, json!({ "id": "lisbon-lab", "name": "Lisbon lab" })),
        (Kind::Site, json!({ "id": "porto-office", "name": "Porto office" })),
        (Kind::Site, json!({ "id": "eu-west", "name": "Cloud, EU west" })),
        (
            Kind::Service,
            json!({ "slug": "dashboards", "name": "Dashboards", "redirect_uris": ["https://dashboards.example.com/callback"] }),
        ),
        (Kind::Service, json!({ "slug": "git", "name": "Git", "redirect_uris": ["https://git.example.com/callback"] })),
        (
            Kind::Service,
            json!({ "slug": "wiki", "name": "Team wiki", "proxy_hosts": ["wiki.example.com"], "grant_types": [] }),
        ),
    ];
    let declaration = |(kind, fields)| Ok(Declaration { kind, line: 0, fields: serde_json::from_value(fields)? });
    manifest::apply(
        engine,
        &Operator,
        things.into_iter().map(declaration).collect::<Result<_>>()?,
        ApplyOptions { is_dry_run: false, prunes: false },
    )
    .await?;

    let hash: String = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, PASSWORD.as_bytes())
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    let user = |(login, name, role, sites)| json!({ "email": format!("{login}@example.com"), "name": name, "role": role, "sites": sites, "password_hash": hash });
    let users: Vec<_> =
        [json!({ "email": OWNER, "name": "Owner", "role": "owner" })].into_iter().chain(USERS.map(user)).collect();
    let plan = import::plan(engine, &Operator, &serde_json::to_vec(&users)?, &ImportOptions::default()).await?;
    import::users(engine, &Operator, &plan, false, |_| {}).await?;
    Ok(())
}

/// An address from the range that is set aside for examples.
fn from(host: u8) -> RequestInfo {
    RequestInfo { address: Some([192, 0, 2, host].into()), ..RequestInfo::default() }
}

async fn sign_in(engine: &Engine, login: &str, password: &str, host: u8) -> Result<User> {
    let (name, client) = (&format!("{login}@example.com"), from(host));
    let admission = sign_in::with_password(
        engine,
        &client,
        PasswordSignIn { name, password, code: None, org: None, is_one_step: true },
    )
    .await?;
    Ok(sessions::find(engine, &client, &admission.session_id).await?.into_user()?)
}
