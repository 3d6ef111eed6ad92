//! Checking every row of a file, and finding those that are new.

use std::collections::{BTreeMap, HashMap};

use base::{Error, Refusal, Result, passwords, text, totp::TotpSecret};
use identity::Core;
use macros::use_case;
use rules::{
    names::{self, Email, Username},
    roles::Role,
};
use serde::{Deserialize, Serialize};
use store::{Operator, import::ImportedUser, orgs::DEFAULT_ORG};

use super::{
    ImportOptions,
    destination::Destination,
    entry::{Entry, Field},
    json::FORMAT,
};

#[derive(Debug, Clone, Serialize)]
pub struct Problem {
    pub line: usize,
    pub cause: String,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Summary {
    /// Added, or to be added.
    pub new: u64,
    /// Those who have an account, which is left alone.
    pub existing: u64,
    pub invalid: u64,
}

/// What importing a file would do.
pub struct Plan {
    pub format: &'static str,
    /// What was guessed or left out.
    pub notes: Vec<String>,
    pub new: Vec<ImportedUser>,
    /// In the order of their lines.
    pub problems: Vec<Problem>,
    existing: u64,
    /// The slug of the organization that the users join.
    pub org: String,
    pub org_name: String,
}

fn check_entry(line: usize, entry: &Entry, destination: &Destination) -> Result<ImportedUser, String> {
    let message = |problem: rules::Invalid| problem.to_string();
    let (email, username) = match (entry.get(Field::Email), entry.get(Field::Username)) {
        (None, None) => return Err("It has neither an email nor a username.".to_owned()),
        // Other systems let an address be the username.
        (email, Some(address)) if address.contains('@') => (email.or(Some(address)), None),
        both => both,
    };
    let email = email
        .map(|email| Email::parse(email).map_err(|problem| format!("{:?} is not an email. {problem}", shown(email))))
        .transpose()?;
    let both_names = [Field::FirstName, Field::LastName].map(|field| entry.get(field).unwrap_or_default()).join(" ");
    let name = names::optional_label(
        rules::messages::a_display_name(),
        Some(entry.get(Field::DisplayName).unwrap_or(&both_names)),
    );
    let role = entry.get(Field::Role).filter(|role| !role.eq_ignore_ascii_case("user"));
    let role = role.map_or(Ok(Role::Member), str::parse).map_err(message)?;
    // In an organization's own list, the word means no more than its admin.
    if role == Role::Owner && destination.org != DEFAULT_ORG {
        return Err("An owner runs the whole instance. For this organization alone, write admin.".to_owned());
    }
    let is_verified = entry.is_verified()?.unwrap_or(true);
    if role == Role::Owner && email.is_some() && !is_verified {
        return Err("An owner's email must be verified.".to_owned());
    }
    let sites = destination.sites(entry.get(Field::Sites).unwrap_or_default())?;
    // Django's mark for a user who has no password.
    let hash = entry.get(Field::PasswordHash).filter(|hash| !hash.starts_with('!'));
    Ok(ImportedUser {
        username: username.map(Username::parse).transpose().map_err(message)?,
        display_name: name.map_err(message)?.map(str::to_owned),
        is_disabled: entry.flag(Field::Disabled, "`disabled`")? == Some(true)
            || entry.flag(Field::Enabled, "`enabled`")? == Some(false)
            || entry.is_banned(&destination.today),
        password_hash: hash.map(passwords::import_hash).transpose().map_err(|why| why.to_string())?,
        totp: entry.get(Field::TotpSecret).map(TotpSecret::import).transpose()?,
        line,
        email,
        role,
        sites,
        is_verified,
    })
}

/// Enough of a value to find it by. In a shifted column, it may be a secret.
pub(super) fn shown(value: &str) -> &str {
    &value[..value.floor_char_boundary(if value.contains('@') { 80 } else { 16 })]
}

impl Plan {
    /// Checks a file by itself, as if nobody had an account yet.
    pub fn of(text: &str, options: &ImportOptions, destination: Destination) -> Result<Self> {
        let (mut new, mut problems, mut first_lines) = (Vec::new(), Vec::new(), HashMap::new());
        let (mut counts, mut taken_as_verified) = (BTreeMap::<&str, u64>::new(), 0);
        let mut reading = super::read(text, options, &mut |line, mut entry| {
            if let Ok(entry) = &mut entry {
                if let Some(why) = entry.why_left_out() {
                    *counts.entry(why).or_default() += 1;
                    return;
                }
                if options.unverified_by_default {
                    entry.unverified_unless_said();
                }
                taken_as_verified += u64::from(entry.get(Field::Email).is_some() && entry.is_verified() == Ok(None));
                let ban = entry
                    .is_banned(&destination.today)
                    .then_some("Banned users, who stay disabled until someone enables them");
                entry.losses.iter().copied().chain(ban).for_each(|loss| *counts.entry(loss).or_default() += 1);
            }
            let unrepeated = |user: ImportedUser| {
                let keys = user.keys().into_iter().flatten();
                if let Some((key, first)) =
                    keys.clone().find_map(|key| first_lines.get(&key).map(|first| (key, *first)))
                {
                    return Err(format!("{key:?} is also on line {first}."));
                }
                first_lines.extend(keys.map(|key| (key, line)));
                Ok(user)
            };
            match entry.and_then(|entry| check_entry(line, &entry, &destination)).and_then(unrepeated) {
                Ok(user) => new.push(user),
                Err(cause) => problems.push(Problem { line, cause }),
            }
        })?;
        if new.is_empty() && problems.is_empty() {
            return Err(Refusal::malformed(base::messages::file_without_users()).into());
        }
        // It may be a vendor's that could not be told as one.
        if reading.format == FORMAT && taken_as_verified > 0 {
            counts.insert("Addresses that are taken as verified, since the file does not say", taken_as_verified);
        }
        reading.notes.extend(counts.into_iter().map(|(what, count)| format!("{what}: {count}.")));
        let Destination { org, org_name, .. } = destination;
        Ok(Self { format: reading.format, notes: reading.notes, new, problems, existing: 0, org, org_name })
    }

    /// How many of the new users have an email that is not verified.
    pub fn unverified(&self) -> u64 {
        self.new.iter().filter(|user| user.email.is_some() && !user.is_verified).count() as u64
    }

    /// Takes those emails as verified. It comes after the checks, so it makes no row an owner's that was refused.
    pub fn trust_emails(&mut self) {
        self.new.iter_mut().for_each(|user| user.is_verified = true);
    }

    pub fn summary(&self) -> Summary {
        Summary { new: self.new.len() as u64, existing: self.existing, invalid: self.problems.len() as u64 }
    }

    pub fn check(&self, skip_invalid: bool) -> Result<(), Refusal> {
        if skip_invalid || self.problems.is_empty() { Ok(()) } else { Err(Refusal::InvalidRows) }
    }
}

/// It writes nothing.
#[use_case]
pub async fn plan(core: &Core, _: &Operator, file: &[u8], options: &ImportOptions) -> Result<Plan> {
    let decoded = text::decode(file, options.encoding.as_deref()).map_err(Refusal::malformed)?;
    plan_text(core, decoded.text, decoded.guess, options).await
}

pub(super) async fn plan_text(core: &Core, text: String, guess: Option<&str>, options: &ImportOptions) -> Result<Plan> {
    let slug = names::non_blank(options.org.as_deref()).unwrap_or(DEFAULT_ORG);
    let org = store::orgs::by_slug(core.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
    let sites = store::import::sites(core.read(), &org.slug).await?;
    let destination = Destination::new(&org.slug, &org.name, sites, core.now());
    let options = options.clone();
    let read = tokio::task::spawn_blocking(move || Plan::of(&text, &options, destination));
    let mut plan = read.await.map_err(Error::internal)??;
    plan.notes.extend(guess.map(|name| {
        format!("The file is not Unicode, and was read as {name}. If names look wrong, name its encoding.")
    }));

    let taken = store::import::taken_names(&core.store, &plan.new).await?;
    plan.new.retain(|user| match user.keys().map(|key| key.map(|key| taken.contains(&key))) {
        [Some(true), _] | [None, Some(true)] => {
            plan.existing += 1;
            false
        }
        [_, Some(true)] => {
            plan.problems.push(Problem { line: user.line, cause: "Another user has that username.".to_owned() });
            false
        }
        _ => true,
    });
    plan.problems.sort_by_key(|problem| problem.line);
    let owners: Vec<String> = plan.new.iter().filter(|user| user.role == Role::Owner).map(ImportedUser::name).collect();
    if !owners.is_empty() {
        plan.notes.push(format!("These become owners, who run the whole instance: {}.", owners.join(", ")));
    }
    Ok(plan)
}
