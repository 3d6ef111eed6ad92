//! Unattended installs: pre-authorised phrases and registration codes, and the people who make them.

mod redeeming;

use std::time::Duration;

use base::{
    Error, InField, Refusal, Result,
    clock::{hours, minutes},
    new_id,
    paging::{ListQuery, Page},
    secrets::{Hash, Secret},
};
use identity::{
    Core,
    access::{Owner, User},
    limits::{self, Bucket},
    refusals, sessions,
};
use macros::use_case;
use rand::Rng;
use rules::{
    limits::within,
    phrases::{LONG_WORD_COUNT, Phrase, WORD_COUNT},
    rate_limits::Limit,
};
pub use store::enrolments::{Enrolment, Kind, OpenCommand, OpenCommands};
use store::{audit::Action, enrolments::Issued};

use crate::sites;
pub use redeeming::enrol_by_code;
pub(crate) use redeeming::enrol_by_phrase;

/// The longest that a phrase of three words may last.
const SHORT_LIFETIME: Duration = minutes(10);
const MAX_LIFETIME: Duration = hours(24);
const MAX_USES: u64 = 100_000;
const MAX_OPEN_PER_USER: u64 = 1000;

pub enum NewEnrolment {
    /// By default, one use within 600 seconds.
    Phrase {
        uses: Option<i64>,
        expires_in: Option<i64>,
    },
    Code,
}

#[use_case]
pub async fn add(core: &Core, user: &User, site_id: &str, new: NewEnrolment) -> Result<Issued> {
    let (kind, uses, lifetime) = match new {
        NewEnrolment::Code => (Kind::Code, 1, MAX_LIFETIME),
        NewEnrolment::Phrase { uses, expires_in } => {
            let uses = within(rules::messages::the_number_of_uses(), uses.unwrap_or(1), MAX_USES).in_field("uses")?;
            let seconds =
                expires_in.map(|seconds| within(rules::messages::named("expiresIn"), seconds, MAX_LIFETIME.as_secs()));
            (Kind::Phrase, uses, seconds.transpose().in_field("expiresIn")?.map_or(SHORT_LIFETIME, Duration::from_secs))
        }
    };
    let event = user.event(Action::AddEnrolment);
    sites::site_of(core, user, site_id, &event).await?;
    // While someone is guessing at short phrases, none would be accepted.
    let is_short = uses == 1
        && lifetime <= SHORT_LIFETIME
        && limits::exceeded(core, None, &[short_phrase_budget()]).await?.is_none();
    let secret = match kind {
        Kind::Code => Secret::alphanumeric(""),
        Kind::Phrase => {
            let words = if is_short { WORD_COUNT } else { LONG_WORD_COUNT };
            Phrase::generate(words, |below| rand::rng().random_range(..below)).as_str().to_owned().into()
        }
    };

    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    let site = match store::enrolments::check_maker(&mut tx, &account, site_id, uses).await? {
        Ok(site) => site,
        Err(refusal) => {
            drop(tx);
            return Err(refusals::refuse(core, &event, refusal).await);
        }
    };
    if store::enrolments::count_open(&mut tx, &account.id).await? >= MAX_OPEN_PER_USER {
        return Err(Refusal::TooManyEnrolments.into());
    }
    let issued = Issued { id: new_id(), secret, uses, lifetime };
    let hash = enrolment_hash(core, kind, issued.secret.expose());
    if !store::enrolments::insert(&mut tx, kind, &issued, &hash, &site.id, &account.id).await? {
        return Err(Error::internal("a new phrase is already in use"));
    }
    let detail = format!("{} for {site_id} (uses: {uses})", <&str>::from(kind));
    tx.commit(event.target(&issued.id).org(&site.org).detail(detail)).await?;
    Ok(issued)
}

/// Those that can still be used, newest first: all of the site's for its admins, and a member's own.
#[use_case]
pub async fn list(core: &Core, user: &User, site_id: &str, kind: Kind, query: &ListQuery) -> Result<Page<Enrolment>> {
    let site = sites::own(core, user, site_id).await?;
    let maker =
        (!store::enrolments::administers(core.read(), user.account(), &site).await?).then_some(&user.account().id);
    Ok(query.page(store::enrolments::open(core.read(), site_id, kind, maker, core.now(), query).await?, |enrolment| {
        &enrolment.id
    }))
}

/// The same, of both kinds and on all the user's sites.
#[use_case]
pub async fn newest(core: &Core, user: &User, max: u32) -> Result<Vec<Enrolment>> {
    store::enrolments::newest_open(core.read(), user.account(), core.now(), max).await
}

#[use_case]
pub async fn open_commands(core: &Core, _owner: &Owner<'_>, site_id: &str) -> Result<OpenCommands> {
    store::enrolments::open_on_site(core.read(), site_id, core.now()).await
}

/// Machines that it has enrolled stay paired.
#[use_case]
pub async fn cancel(core: &Core, user: &User, site_id: &str, id: &str) -> Result<()> {
    let event = user.event(Action::CancelEnrolment);
    sites::site_of(core, user, site_id, &event).await?;
    let (mut tx, account) = sessions::change_account(core, user).await?;
    let site = store::enrolments::check_maker(&mut tx, &account, site_id, 1).await??;
    let maker = (!store::enrolments::administers(tx.read(), &account, &site).await?).then_some(&account.id);
    if !store::enrolments::cancel(&mut tx, site_id, id, maker).await? {
        return Err(Refusal::NoSuchEnrolment.into());
    }
    tx.commit(event.target(id).org(&site.org)).await
}

fn enrolment_hash(core: &Core, kind: Kind, secret: &str) -> Hash {
    match kind {
        Kind::Phrase => core.key.hash("pre-authorised phrase", secret),
        Kind::Code => core.key.hash("registration code", secret),
    }
}

fn short_phrase_budget() -> Bucket {
    Bucket::new(Limit::WrongShortPhrases, "instance")
}
