//! JSON: a list of users, one user a line, or an export that has its users under `users`.

use std::collections::HashMap;

use base::Refusal;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Value, value::RawValue};

use super::{
    Reading, Sink,
    entry::{Entry, Field},
    supabase::{self, NOTE},
    vendors::{self, Firebase, Vendor},
};

pub(super) const FORMAT: &str = "JSON";

/// Users stay text until each is read, since a tree of the whole file would take ten times its size.
#[derive(Deserialize)]
struct Export<'a> {
    #[serde(borrow)]
    users: Option<Vec<&'a RawValue>>,
    realm: Option<IgnoredAny>,
}

pub(super) fn read(text: &str, firebase: &Firebase, sink: &mut Sink<'_>) -> Result<Reading, Refusal> {
    let mut users = Vec::new();
    for value in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let value = value.map_err(|error| Refusal::malformed(base::messages::file_not_json(error.to_string())))?;
        for item in serde_json::from_str(value.get()).unwrap_or(vec![value]) {
            match serde_json::from_str(item.get()) {
                Ok(Export { users: Some(listed), .. }) => users.extend(listed),
                // One of Keycloak's realms that has no users.
                Ok(Export { realm: Some(_), .. }) if !names_a_user(item) => {}
                _ => users.push(item),
            }
        }
    }
    let of_file = vendor_of(&users, text.trim_start().starts_with('['));
    let (mut format, mut service_accounts, mut with_other_credentials) = (FORMAT, 0, 0);
    let (mut line, mut counted_to) = (1, 0);
    for raw in users {
        let start = raw.get().as_ptr().addr() - text.as_ptr().addr();
        (line, counted_to) = (line + text[counted_to..start].matches('\n').count(), start);
        let user: Value = serde_json::from_str(raw.get()).unwrap_or_default();
        if user.get("serviceAccountClientId").is_some() {
            service_accounts += 1;
            continue;
        }
        with_other_credentials += usize::from(vendors::has_credential_that_stays(&user));
        let mut entry = plain_entry(&user);
        if let Ok(fields) = &mut entry {
            let keys: Vec<&str> = user.as_object().into_iter().flatten().map(|(key, _)| key.as_str()).collect();
            let vendor = supabase::recognises(keys.iter().copied(), fields).then_some(Vendor::Supabase);
            let completed;
            (format, completed) = match vendor.or(Vendor::of(&keys)).or(of_file) {
                Some(Vendor::Firebase) => ("Firebase", firebase.complete(fields, user["salt"].as_str())),
                Some(Vendor::Keycloak) => ("Keycloak", vendors::complete_keycloak(fields, &user)),
                Some(Vendor::Auth0) => ("Auth0", vendors::complete_auth0(fields, &user)),
                Some(Vendor::Supabase) => {
                    supabase::complete(fields);
                    (supabase::FORMAT, Ok(()))
                }
                None => (format, Ok(())),
            };
            entry = completed.and(entry);
        }
        sink(line, entry);
    }
    let counts = [
        ("Service accounts are left out", service_accounts),
        ("Users who lose a passkey or another credential that cannot be imported", with_other_credentials),
    ];
    let notes = counts.into_iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!("{what}: {count}."));
    let of_supabase = (format == supabase::FORMAT).then(|| NOTE.to_owned());
    Ok(Reading { format, notes: notes.chain(of_supabase).collect() })
}

/// Of the whole file, since a user with nothing but an email shows no sign of it.
fn vendor_of(users: &[&RawValue], is_array: bool) -> Option<Vendor> {
    let (mut fits_auth0, mut has_bcrypt) = (is_array, false);
    for raw in users {
        let fields: HashMap<String, &RawValue> = serde_json::from_str(raw.get()).unwrap_or_default();
        let keys: Vec<&str> = fields.keys().map(String::as_str).collect();
        if let Some(vendor) = Vendor::of(&keys) {
            return Some(vendor);
        }
        fits_auth0 &= vendors::fits_auth0(&keys);
        has_bcrypt |= fields.get("password_hash").is_some_and(|hash| hash.get().starts_with("\"$2"));
    }
    // The plainest file of Auth0's bulk format has no key of its own.
    (fits_auth0 && has_bcrypt).then_some(Vendor::Auth0)
}

fn names_a_user(item: &RawValue) -> bool {
    let fields: HashMap<String, IgnoredAny> = serde_json::from_str(item.get()).unwrap_or_default();
    fields.keys().filter_map(|key| Field::named(key)).any(|(field, _)| field <= Field::Username)
}

/// The fields that go by their usual names.
pub(super) fn plain_entry(user: &Value) -> Result<Entry, String> {
    let fields = user.as_object().ok_or("A user must be an object with an email or a username.")?;
    let mut named: Vec<_> = fields.iter().filter_map(|(key, value)| Some((Field::named(key)?, key, value))).collect();
    // The best spelling is set last.
    named.sort_by_key(|((_, rank), ..)| std::cmp::Reverse(*rank));
    let mut entry = Entry::default();
    for ((field, _), key, value) in named {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        match value {
            // Keycloak's says only whether there is a secret.
            Value::Bool(_) if field == Field::TotpSecret => {}
            Value::Object(_) if field != Field::Metadata => return Err(format!("`{key}` must be text.")),
            Value::Array(items) => {
                let separator = if field == Field::Sites { "\n" } else { " " };
                entry.set(field, &items.iter().map(text).collect::<Vec<_>>().join(separator));
            }
            _ => entry.set(field, &text(value)),
        }
    }
    Ok(entry)
}
