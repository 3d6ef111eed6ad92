//! Unattended installs: pre-authorised phrases and registration codes, and the people who make them.

mod queries;
mod redeeming;

use std::time::Duration;

pub(crate) use queries::{cancel_all, cancel_open, open_on_site};
use rand::Rng;
use rules::{
    limits::within,
    phrases::{LONG_WORD_COUNT, Phrase, WORD_COUNT},
    roles::Permission,
};
use serde::Serialize;

use crate::{
    Engine, Error, Refusal, Result,
    access::{Owner, User},
    audit::Action,
    clock::{Timestamp, hours, minutes},
    db::{Reader, Writer},
    error::InField,
    limits::{Bucket, Limit},
    orgs,
    paging::{ListQuery, Page},
    secrets::{Hash, Secret},
    sites::{self, Site},
    users::{self, Account},
};

/// The longest that a phrase of three words may last.
const SHORT_LIFETIME: Duration = minutes(10);
const LONGEST_LIFETIME: Duration = hours(24);
const MOST_USES: u64 = 100_000;
const MOST_OPEN_PER_USER: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Phrase,
    Code,
}

pub enum NewEnrolment {
    /// By default, one use within 600 seconds.
    Phrase {
        uses: Option<i64>,
        expires_in: Option<i64>,
    },
    Code,
}

/// A phrase or a code, as it is shown this once.
pub struct Issued {
    pub id: String,
    pub secret: Secret,
    pub uses: u64,
    pub lifetime: Duration,
}

/// A phrase or a code, without its secret.
#[derive(Debug, Clone, Serialize, sqlx::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Enrolment {
    pub id: String,
    pub site_id: String,
    pub uses: i64,
    pub uses_left: i64,
    /// The id of the user who made it.
    pub created_by: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// The phrases and codes that can still pair a machine on one site.
#[derive(Debug, Clone)]
pub struct OpenCommands {
    pub count: u64,
    /// At most 100.
    pub newest: Vec<OpenCommand>,
}

#[derive(Debug, Clone, Serialize, sqlx::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct OpenCommand {
    pub id: String,
    /// `phrase` or `code`.
    pub kind: String,
    pub uses_left: i64,
    /// The id of the user who made it.
    pub created_by: String,
    pub created_by_name: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

impl Engine {
    pub async fn add_enrolment(&self, user: &User, site_id: &str, new: NewEnrolment) -> Result<Issued> {
        let (kind, uses, lifetime) = match new {
            NewEnrolment::Code => (Kind::Code, 1, LONGEST_LIFETIME),
            NewEnrolment::Phrase { uses, expires_in } => {
                let uses = within("The number of uses", uses.unwrap_or(1), MOST_USES).in_field("uses")?;
                let seconds = expires_in.map(|seconds| within("`expiresIn`", seconds, LONGEST_LIFETIME.as_secs()));
                (
                    Kind::Phrase,
                    uses,
                    seconds.transpose().in_field("expiresIn")?.map_or(SHORT_LIFETIME, Duration::from_secs),
                )
            }
        };
        let entry = Action::AddEnrolment.by(user);
        self.site_of(user, site_id, &entry).await?;
        // While someone is guessing at short phrases, none would be accepted.
        let is_short =
            uses == 1 && lifetime <= SHORT_LIFETIME && self.exceeded(None, &[short_phrase_budget()]).await?.is_none();
        let secret = match kind {
            Kind::Code => Secret::alphanumeric(""),
            Kind::Phrase => {
                let words = if is_short { WORD_COUNT } else { LONG_WORD_COUNT };
                Phrase::generate(words, |below| rand::rng().random_range(..below)).as_str().to_owned().into()
            }
        };

        let (mut tx, account) = self.add_to_account(user).await?;
        let site = match check_maker(&mut tx, &account, site_id, uses).await? {
            Ok(site) => site,
            Err(refusal) => {
                drop(tx);
                return Err(self.refuse(&entry, refusal).await);
            }
        };
        if queries::count_open(&mut tx, &account.id).await? >= MOST_OPEN_PER_USER {
            return Err(Refusal::TooManyEnrolments.into());
        }
        let issued = Issued { id: crate::new_id(), secret, uses, lifetime };
        let hash = self.enrolment_hash(kind, issued.secret.expose());
        if !queries::insert(&mut tx, kind, &issued, &hash, &site.id, &account.id).await? {
            return Err(Error::internal("a new phrase is already in use"));
        }
        let detail = format!("{} for {site_id} (uses: {uses})", <&str>::from(kind));
        tx.commit_as(entry.target(&issued.id).org(&site.org).detail(detail)).await?;
        Ok(issued)
    }

    /// Those that can still be used, newest first: all of the site's for its admins, and a member's own.
    pub async fn enrolments(
        &self,
        user: &User,
        site_id: &str,
        kind: Kind,
        query: &ListQuery,
    ) -> Result<Page<Enrolment>> {
        let site = self.own_site(user, site_id).await?;
        let maker = (!administers(self.read(), &user.account, &site).await?).then_some(user.account.id.as_str());
        Ok(query.page(queries::open(self.read(), site_id, kind, maker, self.now(), query).await?, |enrolment| {
            &enrolment.id
        }))
    }

    /// The same, of both kinds and on all the user's sites.
    pub async fn newest_enrolments(&self, user: &User, most: u32) -> Result<Vec<Enrolment>> {
        queries::newest_open(self.read(), &user.account, self.now(), most).await
    }

    pub async fn open_commands(&self, _owner: &Owner<'_>, site_id: &str) -> Result<OpenCommands> {
        open_on_site(self.read(), site_id, self.now()).await
    }

    /// Machines that it has enrolled stay paired.
    pub async fn cancel_enrolment(&self, user: &User, site_id: &str, id: &str) -> Result<()> {
        let entry = Action::CancelEnrolment.by(user);
        self.site_of(user, site_id, &entry).await?;
        let (mut tx, account) = self.change_account(user).await?;
        let site = check_maker(&mut tx, &account, site_id, 1).await??;
        let maker = (!administers(tx.read(), &account, &site).await?).then_some(account.id.as_str());
        if !queries::cancel(&mut tx, site_id, id, maker).await? {
            return Err(Refusal::NoSuchEnrolment.into());
        }
        tx.commit_as(entry.target(id).org(&site.org)).await
    }

    fn enrolment_hash(&self, kind: Kind, secret: &str) -> Hash {
        match kind {
            Kind::Phrase => self.key.hash("pre-authorised phrase", secret),
            Kind::Code => self.key.hash("registration code", secret),
        }
    }
}

fn short_phrase_budget() -> Bucket {
    Bucket::new(Limit::WrongShortPhrases, "instance")
}

async fn administers(db: Reader<'_>, account: &Account, site: &Site) -> Result<bool> {
    Ok(orgs::queries::role_in(db, account, &site.org).await?.is_ok_and(|role| role.may(Permission::ManageOrganization)))
}

/// The site, if this user may let so many machines onto it.
async fn check_maker(tx: &mut Writer, account: &Account, site_id: &str, uses: u64) -> Result<Result<Site, Refusal>> {
    Ok(match sites::queries::one_of_user(tx.read(), &account.id, site_id).await? {
        None => Err(Refusal::NotTheirSite),
        Some(site) if uses > 1 && !administers(tx.read(), account, &site).await? => Err(Refusal::NotAnAdmin),
        Some(site) => Ok(site),
    })
}

/// Cancels those that their maker could not make today, so that none comes back with the access.
pub(crate) async fn cancel_beyond_access(tx: &mut Writer, user_id: &str) -> Result<()> {
    let account = users::lock(tx, user_id).await?;
    for enrolment in queries::made_by(tx.read(), user_id).await? {
        if check_maker(tx, &account, &enrolment.site_id, enrolment.uses.unsigned_abs()).await?.is_err() {
            queries::cancel(tx, &enrolment.site_id, &enrolment.id, None).await?;
        }
    }
    Ok(())
}
