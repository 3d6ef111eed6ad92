//! One user as a file has them, and the names that files give to their fields.

use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Field {
    Email,
    Username,
    DisplayName,
    FirstName,
    LastName,
    PasswordHash,
    TotpSecret,
    Role,
    Sites,
    Verified,
    Disabled,
    Enabled,
    /// A time that is empty until the email is verified.
    VerifiedAt,
    /// The same, under a name that does not say what was confirmed.
    ConfirmedAt,
    DeletedAt,
    BannedUntil,
    Anonymous,
    /// Supabase's JSON, which may hold a name.
    Metadata,
}

/// In lower case, without spaces or punctuation. Of two columns for one field, the earlier spelling here wins.
const SPELLINGS: [(Field, &str); 18] = [
    (
        Field::Email,
        "email emailaddress mail primaryemail useremail workemail mailaddress emailid emails courriel correo",
    ),
    (Field::Username, "username login loginname preferredusername samaccountname accountname handle user"),
    (Field::DisplayName, "displayname fullname realname name"),
    (Field::FirstName, "firstname givenname forename"),
    (Field::LastName, "lastname familyname surname"),
    (Field::PasswordHash, "passwordhash hashedpassword passworddigest encryptedpassword pwhash passhash hash password"),
    (Field::TotpSecret, "totpsecret otpsecret mfasecret 2fasecret twofactorsecret totpkey totpseed totp otp otpauth"),
    (Field::Role, "role userrole roles"),
    (Field::Sites, "sites siteids site siteid sitenames sitename"),
    (Field::Verified, "emailverified verified isverified emailconfirmed"),
    (Field::Disabled, "disabled isdisabled blocked suspended"),
    (Field::Enabled, "enabled isenabled active isactive"),
    (Field::VerifiedAt, "emailconfirmedat emailverifiedat"),
    (Field::ConfirmedAt, "confirmedat verifiedat"),
    (Field::DeletedAt, "deletedat"),
    (Field::BannedUntil, "banneduntil"),
    (Field::Anonymous, "isanonymous"),
    (Field::Metadata, "rawusermetadata usermetadata"),
];

impl Field {
    /// The field of a header or a key, and how good a spelling that is: lower is better.
    pub fn named(header: &str) -> Option<(Self, usize)> {
        // A remark such as "(optional)" is no part of the name.
        let name = header.split('(').next().unwrap_or_default();
        let key: String = rules::names::fold(name).chars().filter(|c| c.is_alphanumeric()).collect();
        SPELLINGS.iter().find_map(|(field, names)| Some((*field, names.split(' ').position(|name| name == key)?)))
    }
}

#[derive(Default)]
pub(super) struct Entry {
    fields: BTreeMap<Field, String>,
    /// What this user loses, each as the start of a note that counts such users.
    pub losses: Vec<&'static str>,
}

impl Entry {
    /// A blank value, or a database's word for one, sets nothing.
    pub fn set(&mut self, field: Field, value: &str) {
        let value = value.trim_matches(|c: char| c.is_whitespace() || c == '\u{200B}');
        let is_blank = ["", "NULL", "null", "\\N", "N/A", "#N/A"].contains(&value);
        let is_no_time = is_blank || value.starts_with("0000-") || ["0", "false"].contains(&value);
        let value = match field {
            Field::VerifiedAt | Field::ConfirmedAt => Some(if is_no_time { "false" } else { "true" }),
            Field::DeletedAt | Field::BannedUntil => (!is_no_time).then_some(value),
            _ => (!is_blank).then_some(value),
        };
        self.fields.extend(value.map(|value| (field, value.to_owned())));
    }

    pub fn clear(&mut self, field: Field) {
        self.fields.remove(&field);
    }

    /// For a system that leaves out what is false.
    pub fn unverified_unless_said(&mut self) {
        self.fields.entry(Field::ConfirmedAt).or_insert_with(|| "false".to_owned());
    }

    /// `None` if the file does not say.
    pub fn is_verified(&self) -> Result<Option<bool>, String> {
        let by_time = self.get(Field::VerifiedAt).or(self.get(Field::ConfirmedAt)).map(|is_set| is_set == "true");
        Ok(self.flag(Field::Verified, "`email_verified`")?.or(by_time))
    }

    /// `today` is as in `2027-03-01`. A ban whose end cannot be read has not ended.
    pub fn is_banned(&self, today: &str) -> bool {
        let has_ended = |until: &str| until.get(..10).is_some_and(|day| day.find('-') == Some(4) && day < today);
        self.get(Field::BannedUntil).is_some_and(|until| !has_ended(until))
    }

    /// Why this is nobody to import, as the start of a note that counts such rows.
    pub fn why_left_out(&self) -> Option<&'static str> {
        match () {
            () if self.get(Field::DeletedAt).is_some() => Some("Deleted users are left out"),
            () if self.flag(Field::Anonymous, "") == Ok(Some(true)) => Some("Anonymous users are left out"),
            () => None,
        }
    }

    pub fn get(&self, field: Field) -> Option<&str> {
        self.fields.get(&field).map(String::as_str)
    }

    /// `what` names the field in an error.
    pub fn flag(&self, field: Field, what: &str) -> Result<Option<bool>, String> {
        let read = |text: &str| match text.to_lowercase().as_str() {
            "true" | "yes" | "y" | "t" | "1" | "x" | "on" | "wahr" | "vrai" | "verdadero" | "verdadeiro" => Ok(true),
            "false" | "no" | "n" | "f" | "0" | "off" | "falsch" | "faux" | "falso" => Ok(false),
            _ => Err(format!("{what} must be true or false.")),
        };
        self.get(field).map(read).transpose()
    }
}
