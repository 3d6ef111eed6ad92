//! Supabase's `auth.users`, as CSV or JSON, and the users that its admin API lists.

use serde_json::Value;

use super::entry::{Entry, Field};

pub(super) const FORMAT: &str = "Supabase";
pub(super) const NOTE: &str = "Supabase's roles, phone numbers, second factors and links to providers are left out.";

/// By a name that only its columns have, or else by the role that it gives everyone.
pub(super) fn recognises<'a>(mut names: impl Iterator<Item = &'a str>, entry: &Entry) -> bool {
    let own = ["aud", "raw_user_meta_data", "raw_app_meta_data", "is_sso_user"];
    entry.get(Field::Role) == Some("authenticated") || names.any(|name| own.contains(&name))
}

pub(super) fn complete(entry: &mut Entry) {
    // It is a role of the database, and says nothing of what someone may do here.
    entry.clear(Field::Role);
    // A phone number sets this one too.
    entry.clear(Field::ConfirmedAt);
    entry.unverified_unless_said();
    let metadata: Value = serde_json::from_str(entry.get(Field::Metadata).unwrap_or_default()).unwrap_or_default();
    let keys = [
        (Field::DisplayName, "display_name"),
        (Field::DisplayName, "full_name"),
        (Field::DisplayName, "name"),
        (Field::FirstName, "first_name"),
        (Field::LastName, "last_name"),
    ];
    for (field, key) in keys {
        // Users write their own metadata, so nothing in it makes their row bad.
        let name = metadata[key].as_str().filter(|name| rules::names::label(rules::messages::a_name(), name).is_ok());
        if let (None, Some(name)) = (entry.get(field), name) {
            entry.set(field, name);
        }
    }
}
