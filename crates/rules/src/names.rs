//! Emails, usernames and the other names that people and machines supply.

use unicode_normalization::UnicodeNormalization;

use crate::{Invalid, Message, messages};

/// The most characters that any name may have.
pub const MAX_NAME_CHARS: usize = 255;
const MAX_SITE_ID_CHARS: usize = 64;

/// Trims a one-line text and checks that it shows as what it is.
///
/// `what` opens the sentence of an error, as in "A name".
pub fn label(what: Message, typed: &str) -> Result<&str, Invalid> {
    let text = typed.trim();
    if text.is_empty() {
        Err(Invalid::Missing(what))
    } else if text.chars().count() > MAX_NAME_CHARS {
        Err(Invalid::TooLong { what, max: MAX_NAME_CHARS })
    } else if text.chars().any(is_hidden) {
        Err(Invalid::HiddenCharacter(what))
    } else {
        Ok(text)
    }
}

/// Like [`label`], for a text that may be absent or blank.
pub fn optional_label(what: Message, typed: Option<&str>) -> Result<Option<&str>, Invalid> {
    non_blank(typed).map(|text| label(what, text)).transpose()
}

/// Treats an absent and a blank value alike, as forms send the second for the first.
pub fn non_blank(typed: Option<&str>) -> Option<&str> {
    typed.filter(|text| !text.trim().is_empty())
}

/// Control characters, and those that reorder or hide text. Joiners are left
/// alone: Persian and emoji need them.
fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c,
            '\u{200B}' | '\u{2028}'..='\u{202E}' | '\u{2060}'..='\u{2069}' | '\u{FEFF}')
}

/// What a domain's ASCII form leaves out, or reads as a dot.
fn disguises_a_domain(c: char) -> bool {
    matches!(c,
        '\u{AD}' | '\u{34F}' | '\u{115F}' | '\u{1160}' | '\u{17B4}' | '\u{17B5}' | '\u{180B}'..='\u{180F}'
        | '\u{206A}'..='\u{206F}' | '\u{3002}' | '\u{FE00}'..='\u{FE0F}' | '\u{1BCA0}'..='\u{1BCA3}'
        | '\u{1D173}'..='\u{1D17A}' | '\u{E0100}'..='\u{E01EF}')
}

/// The spelling under which two names count as the same.
pub fn fold(name: &str) -> String {
    name.trim().nfkc().collect::<String>().to_lowercase()
}

/// An email address, trimmed and in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Email(String);

impl Email {
    pub fn parse(typed: &str) -> Result<Self, Invalid> {
        let address = fold(label(messages::an_email(), typed)?);
        let (local, domain) = address.split_once('@').ok_or(Invalid::Email)?;
        let is_atom = |part: &str, punctuation: &str| {
            !part.is_empty()
                && part.chars().all(|c| !c.is_whitespace() && (!c.is_ascii_punctuation() || punctuation.contains(c)))
        };
        let well_formed = local.split('.').all(|part| is_atom(part, "!#$%&'*+-/=?^_`{|}~"))
            && domain.split('.').all(|part| is_atom(part, "-"))
            && !domain.chars().any(disguises_a_domain);
        if well_formed { Ok(Self(address)) } else { Err(Invalid::Email) }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A username. It shows as its holder typed it and matches in any case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Username(String);

impl Username {
    pub fn parse(typed: &str) -> Result<Self, Invalid> {
        let name = label(messages::a_username(), typed)?;
        // Folded, because a full-width "＠" would match as an email.
        if fold(name).contains('@') {
            return Err(Invalid::UsernameWithAt);
        }
        Ok(Self(name.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn key(&self) -> String {
        fold(&self.0)
    }
}

/// What someone types to say who they are: an email or a username, folded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SignInName(String);

impl SignInName {
    pub fn parse(typed: &str) -> Result<Self, Invalid> {
        label(messages::an_email_or_username(), typed).map(|name| Self(fold(name)))
    }

    pub fn key(&self) -> &str {
        &self.0
    }
}

/// A machine's host name. It shows as sent and matches in any case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MachineId(String);

impl MachineId {
    pub fn parse(sent: &str) -> Result<Self, Invalid> {
        label(messages::a_machine_id(), sent).map(|name| Self(name.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn key(&self) -> String {
        self.0.to_lowercase()
    }
}

/// A site's id: a slug that is safe in a path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SiteId(String);

impl SiteId {
    pub fn parse(typed: &str) -> Result<Self, Invalid> {
        let id = typed.trim();
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
        let well_formed = id.len() <= MAX_SITE_ID_CHARS
            && id.starts_with(is_plain)
            && id.chars().all(|c| is_plain(c) || c == '-' || c == '_');
        if well_formed { Ok(Self(id.to_owned())) } else { Err(Invalid::SiteId) }
    }

    /// For a form whose slug may be left empty. The result is still to be parsed.
    pub fn typed_or_from_name(typed: Option<&str>, name: &str) -> String {
        non_blank(typed).map(str::to_owned).or_else(|| Some(Self::from_name(name)?.0)).unwrap_or_default()
    }

    /// The id for a site of this name, if the name has any Latin letters or digits.
    pub fn from_name(name: &str) -> Option<Self> {
        let unaccented: String = name.nfkd().filter(|c| !unicode_normalization::char::is_combining_mark(*c)).collect();
        let words: Vec<&str> =
            unaccented.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let mut slug = words.join("-").to_ascii_lowercase();
        slug.truncate(MAX_SITE_ID_CHARS);
        Self::parse(slug.trim_end_matches('-')).ok()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_email_matches_whatever_its_case_and_padding() {
        assert_eq!(Email::parse("Ana@Example.COM ").unwrap().as_str(), "ana@example.com");
        assert_eq!(SignInName::parse(" ANA@example.com").unwrap().key(), "ana@example.com");
    }

    #[test]
    fn unusual_but_real_emails_pass() {
        for address in ["o'neil+tag@example.co.uk", "zoë@bücher.example", "root@localhost"] {
            assert_eq!(Email::parse(address).unwrap().as_str(), address);
        }
    }

    #[test]
    fn malformed_emails_are_refused() {
        for typed in ["ana", "@example.com", "ana@", "a@b@c", "a b@c.d", "a@b..c", "<a@b.c>", "a,b@c.d"] {
            assert_eq!(Email::parse(typed), Err(Invalid::Email), "{typed}");
        }
    }

    #[test]
    fn a_username_keeps_its_spelling_and_matches_folded() {
        let name = Username::parse(" Zoe\u{308} 山田 ").unwrap();
        assert_eq!(name.as_str(), "Zoe\u{308} 山田");
        assert_eq!(name.key(), SignInName::parse("ZOË 山田").unwrap().key());
    }

    #[test]
    fn a_username_cannot_pass_for_an_email() {
        for typed in ["ana@example.com", "ana＠example.com"] {
            assert_eq!(Username::parse(typed), Err(Invalid::UsernameWithAt));
        }
    }

    #[test]
    fn labels_are_bounded_and_visible() {
        assert_eq!(label(messages::a_name(), &"é".repeat(255)).map(str::len), Ok(510));
        assert_eq!(
            label(messages::a_name(), &"é".repeat(256)),
            Err(Invalid::TooLong { what: messages::a_name(), max: 255 })
        );
        assert_eq!(label(messages::a_name(), " \t"), Err(Invalid::Missing(messages::a_name())));
        for typed in ["a\0b", "a\nb", "a\u{202E}b", "a\u{200B}b", "a\u{1b}[2Jb"] {
            assert_eq!(label(messages::a_name(), typed), Err(Invalid::HiddenCharacter(messages::a_name())));
        }
    }

    #[test]
    fn site_ids_are_slugs() {
        assert!(SiteId::parse("lisbon-lab_2").is_ok());
        assert!(SiteId::parse(&"a".repeat(64)).is_ok());
        for typed in ["", "-a", "Lisbon", "a b", "a/b", "..", &"a".repeat(65)] {
            assert_eq!(SiteId::parse(typed), Err(Invalid::SiteId), "{typed}");
        }
    }

    #[test]
    fn a_site_id_follows_from_a_name() {
        assert_eq!(SiteId::from_name(" São Paulo — Lab 2!").unwrap().as_str(), "sao-paulo-lab-2");
        assert_eq!(SiteId::from_name("東京"), None);
    }

    #[test]
    fn a_typed_slug_comes_before_one_from_the_name() {
        let slugs = [Some("lab"), Some(" "), None].map(|typed| SiteId::typed_or_from_name(typed, "Porto Lab"));
        assert_eq!(slugs, ["lab", "porto-lab", "porto-lab"]);
    }

    #[test]
    fn an_optional_label_may_be_blank_but_not_wrong() {
        let read = [None, Some(" "), Some(" a "), Some("a\0b")].map(|typed| optional_label(messages::a_name(), typed));
        assert_eq!(read, [Ok(None), Ok(None), Ok(Some("a")), Err(Invalid::HiddenCharacter(messages::a_name()))]);
    }

    #[test]
    fn a_machine_keeps_its_spelling_and_matches_in_any_case() {
        let machine = MachineId::parse(" Kiosk-7 ").unwrap();
        assert_eq!((machine.as_str(), machine.key().as_str()), ("Kiosk-7", "kiosk-7"));
    }
}
