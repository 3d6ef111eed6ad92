//! Making organizations, sites and services match a description, in one transaction.

use std::borrow::Borrow;

use base::{Error, Refusal, Result, request::RequestInfo, text};
use identity::orgs;
use machines::sites::{self, NewSite, SiteChange};
use macros::use_case;
use serde::Serialize;
use serde_json::{Map, Value};
use sso::services;
use store::{
    Operator, Tx,
    audit::{Action, Event},
    cascade,
    orgs::{DEFAULT_ORG, Organization},
    services::ServiceSettings,
};

use crate::{Engine, policies::OrganizationChange};

/// In the order in which they depend on each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    Organization,
    Site,
    Service,
}

/// One thing, with the fields that the API takes for it. What is left out stays as it is.
pub struct Declaration {
    pub kind: Kind,
    pub line: usize,
    pub fields: Map<String, Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Added,
    Changed,
    Unchanged,
    Deleted,
}

#[derive(Serialize)]
pub struct Outcome {
    pub kind: Kind,
    pub org: String,
    /// Its slug or id.
    pub id: String,
    pub effect: Effect,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// Of a new service. It is shown this once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<String>,
    /// Of a deleted site: how many machines' tokens go with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revoked_machines: Option<usize>,
    /// Of a deleted service: how many sign-ins to it end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revoked_grants: Option<u64>,
}

#[derive(Clone, Copy)]
pub struct ApplyOptions {
    pub is_dry_run: bool,
    /// Deletes the sites and services that are not declared, in the organizations that are mentioned.
    pub prunes: bool,
}

impl Kind {
    fn known_fields(self) -> Result<Vec<String>> {
        let names = match self {
            Self::Organization => "slug name status open_signup require_mfa risk branding allow_private_addresses",
            Self::Site => "id org name require_key_binding token_lifetime",
            Self::Service => "slug org",
        };
        let settings: Map<String, Value> = serde_json::from_value(serde_json::to_value(ServiceSettings::default())?)?;
        Ok(names
            .split(' ')
            .map(str::to_owned)
            .chain(settings.into_iter().map(|(name, _)| name).filter(|_| self == Self::Service))
            .collect())
    }
}

impl Declaration {
    /// Which thing it is about, once its fields are known to be that thing's.
    fn subject(&self, earlier: &[Outcome]) -> Result<Outcome> {
        let Self { kind, fields, .. } = self;
        check_names(fields, &kind.known_fields()?)?;
        for (table, known) in
            [("risk", &["mode", "mfa_threshold", "block_threshold"][..]), ("branding", &["color", "logo"])]
        {
            fields.get(table).and_then(Value::as_object).map_or(Ok(()), |fields| check_names(fields, known))?;
        }
        let id = text(fields, if *kind == Kind::Site { "id" } else { "slug" }, None)?;
        let org = if *kind == Kind::Organization { id.clone() } else { text(fields, "org", Some(DEFAULT_ORG))? };
        if earlier.iter().any(|outcome| outcome.is(*kind, &org, &id)) {
            return Err(Refusal::malformed(base::messages::declared_twice(kind.to_string(), id)).into());
        }
        Ok(Outcome::new(*kind, &org, &id, Effect::Unchanged))
    }
}

fn check_names(fields: &Map<String, Value>, known: &[impl Borrow<str>]) -> Result<(), Refusal> {
    match fields.keys().find(|name| known.iter().all(|known| known.borrow() != name.as_str())) {
        Some(unknown) => Err(Refusal::malformed(base::messages::unknown_field(unknown.as_str(), known.join(", ")))),
        None => Ok(()),
    }
}

fn text(fields: &Map<String, Value>, name: &str, default: Option<&str>) -> Result<String, Refusal> {
    let value = fields.get(name).map_or(default, Value::as_str).map(|text| text.trim().to_owned());
    value.ok_or_else(|| Refusal::malformed(base::messages::text_required(name)))
}

fn on_line(line: usize) -> impl Fn(Error) -> Error {
    move |error| match error {
        Error::Refused(refusal) => Refusal::malformed(base::messages::on_line(line as u64, refusal.message())).into(),
        fault => fault,
    }
}

impl Outcome {
    fn new(kind: Kind, org: &str, id: &str, effect: Effect) -> Self {
        Self {
            kind,
            org: org.to_owned(),
            id: id.to_owned(),
            effect,
            client_id: None,
            client_secret: None,
            revoked_machines: None,
            revoked_grants: None,
        }
    }

    fn is(&self, kind: Kind, org: &str, id: &str) -> bool {
        (self.kind, self.org.as_str(), self.id.as_str()) == (kind, org, id)
    }
}

fn entry(action: Action) -> Event {
    action.from(&RequestInfo::default())
}

fn noting<T>(events: &mut Vec<Event>, (outcome, event): (T, Event)) -> T {
    events.push(event);
    outcome
}

fn effect(is_new: bool, is_different: bool) -> Effect {
    match (is_new, is_different) {
        (true, _) => Effect::Added,
        (false, true) => Effect::Changed,
        (false, false) => Effect::Unchanged,
    }
}

/// If any declaration is refused, nothing changes.
#[use_case]
pub async fn apply(
    engine: &Engine,
    operator: &Operator,
    mut declarations: Vec<Declaration>,
    options: ApplyOptions,
) -> Result<Vec<Outcome>> {
    declarations.sort_by_key(|declaration| declaration.kind);
    let mut outcomes: Vec<Outcome> = Vec::new();
    for declaration in &declarations {
        outcomes.push(declaration.subject(&outcomes).map_err(on_line(declaration.line))?);
    }
    let (mut tx, mut events) = (engine.begin_policy_change(&operator.actor()).await?, Vec::new());
    // First, so that what goes frees its hosts, and nothing that stays can refer to it.
    let deleted = if options.prunes { prune(&mut tx, &mut events, &outcomes).await? } else { Vec::new() };
    for (Declaration { line, fields, .. }, outcome) in declarations.into_iter().zip(&mut outcomes) {
        outcome.effect = apply_one(engine, &mut tx, &mut events, fields, outcome).await.map_err(on_line(line))?;
    }
    outcomes.extend(deleted);
    if options.is_dry_run {
        outcomes
            .iter_mut()
            .filter(|outcome| outcome.effect == Effect::Added)
            .for_each(|outcome| (outcome.client_id, outcome.client_secret) = (None, None));
    } else {
        tx.commit_if_any(events).await?;
    }
    Ok(outcomes)
}

async fn apply_one(
    engine: &Engine,
    tx: &mut Tx,
    events: &mut Vec<Event>,
    fields: Map<String, Value>,
    outcome: &mut Outcome,
) -> Result<Effect> {
    let (org, id) = (outcome.org.clone(), outcome.id.clone());
    let name = text(&fields, "name", Some(&id))?;
    match (outcome.kind, store::orgs::by_slug(tx.read(), &org).await?) {
        (Kind::Organization, found) => {
            apply_organization(tx, events, found, (&id, &name), text::from_fields(fields.into())?).await
        }
        (_, None) => Err(Refusal::NoSuchOrganization.into()),
        (Kind::Site, _) => {
            apply_site(tx, events, &org, NewSite { id: Some(&id), name: &name }, text::from_fields(fields.into())?)
                .await
        }
        (Kind::Service, _) => apply_service(engine, tx, events, outcome, name, fields).await,
    }
}

async fn apply_service(
    engine: &Engine,
    tx: &mut Tx,
    events: &mut Vec<Event>,
    outcome: &mut Outcome,
    name: String,
    fields: Map<String, Value>,
) -> Result<Effect> {
    let Some(before) = store::services::by_slug(tx.read(), &outcome.org, &outcome.id).await? else {
        let settings = ServiceSettings { name, ..ServiceSettings::default() }.with(fields)?;
        let (added, event) =
            services::create(engine, tx, (&outcome.org, &outcome.id), settings, true, entry(Action::AddService))
                .await?;
        (outcome.client_id, outcome.client_secret) = (Some(added.service.client_id.into()), added.client_secret);
        events.push(event);
        return Ok(Effect::Added);
    };
    let (after, event) = services::update(engine, tx, &before, fields, true, entry(Action::ChangeService)).await?;
    events.extend(event);
    outcome.client_id = Some(after.client_id.into());
    Ok(effect(false, after.settings != before.settings))
}

async fn apply_organization(
    tx: &mut Tx,
    events: &mut Vec<Event>,
    found: Option<Organization>,
    (slug, name): (&str, &str),
    mut change: OrganizationChange,
) -> Result<Effect> {
    let is_new = found.is_none();
    let before = match found {
        Some(org) => org,
        None => noting(events, orgs::create(tx, slug, name, entry(Action::AddOrganization)).await?),
    };
    // A colour here leaves an uploaded logo alone.
    if let (Some(Some(declared)), Some(kept)) = (&mut change.branding, before.branding.clone()) {
        (declared.color, declared.logo) = (declared.color.take().or(kept.color), declared.logo.take().or(kept.logo));
    }
    let after = change.applied_to(&before)?;
    if after != before {
        events.push(orgs::save(tx, &before, &after, entry(Action::ChangeOrganization)).await?);
    }
    Ok(effect(is_new, after != before))
}

async fn apply_site(
    tx: &mut Tx,
    events: &mut Vec<Event>,
    org: &str,
    new: NewSite<'_>,
    mut change: SiteChange,
) -> Result<Effect> {
    let id = new.id.unwrap_or_default();
    let found = store::sites::by_id(tx.read(), id).await?.filter(|site| site.org == org);
    let is_new = found.is_none();
    let before = match found {
        Some(site) => site,
        None => noting(events, sites::create(tx, org, &new, entry(Action::AddSite)).await?),
    };
    // TOML has no null.
    change.token_lifetime = change.token_lifetime.map(|seconds| seconds.filter(|seconds| *seconds != 0));
    let after = change.applied_to(&before)?;
    if after != before {
        events.push(sites::save(tx, &before, &after, entry(Action::ChangeSite)).await?);
    }
    Ok(effect(is_new, after != before))
}

async fn prune(tx: &mut Tx, events: &mut Vec<Event>, declared: &[Outcome]) -> Result<Vec<Outcome>> {
    let is_declared = |kind, org: &str, id: &str| declared.iter().any(|outcome| outcome.is(kind, org, id));
    let mut deleted = Vec::new();
    for org in declared.iter().map(|outcome| &outcome.org).collect::<std::collections::BTreeSet<_>>() {
        for service in store::services::all_of(tx.read(), org).await? {
            if !is_declared(Kind::Service, org, &service.slug) {
                let now = tx.now;
                let revoked_grants = Some(store::grants::count_at(tx.read(), &service.client_id, now).await?);
                cascade::delete_service(tx, &service).await?;
                events.push(entry(Action::DeleteService).target(&service.client_id).org(org).detail(&service.slug));
                deleted.push(Outcome {
                    revoked_grants,
                    ..Outcome::new(Kind::Service, org, &service.slug, Effect::Deleted)
                });
            }
        }
        for id in store::sites::ids_of(tx.read(), org).await? {
            if let Some(site) =
                store::sites::by_id(tx.read(), &id).await?.filter(|_| !is_declared(Kind::Site, org, &id))
            {
                let revoked_machines =
                    Some(noting(events, cascade::delete_site(tx, &site, entry(Action::DeleteSite)).await?));
                deleted.push(Outcome { revoked_machines, ..Outcome::new(Kind::Site, org, &id, Effect::Deleted) });
            }
        }
    }
    Ok(deleted)
}
