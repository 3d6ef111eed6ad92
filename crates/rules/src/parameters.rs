//! Reading OAuth parameters, and forgiving slips in their names.

use std::collections::HashSet;

use crate::{RequestError, messages, spelling};

/// Without one of these a request can succeed, and do less than was asked. So a slip in its name is forgiven.
const OPTIONAL: [&str; 13] = [
    "scope",
    "state",
    "nonce",
    "prompt",
    "max_age",
    "login_hint",
    "id_token_hint",
    "code_challenge",
    "code_challenge_method",
    "code_verifier",
    "dpop_jkt",
    "response_mode",
    "post_logout_redirect_uri",
];
/// A request that lacks one of these is told so.
const REQUIRED: [&str; 10] = [
    "grant_type",
    "client_id",
    "client_secret",
    "token",
    "code",
    "redirect_uri",
    "response_type",
    "refresh_token",
    "device_code",
    "user_code",
];
/// Names after this many are taken as they are, so that a long body costs little.
const MAX_RESPELT: usize = 100;

/// An OAuth request's parameters, from a query, a form or JSON. One that is empty counts as absent.
#[derive(Default)]
pub struct Parameters(Vec<(String, String)>);

/// A misspelt name stands in for the right one if that is absent. Scopes add up under any spelling.
impl FromIterator<(String, String)> for Parameters {
    fn from_iter<T: IntoIterator<Item = (String, String)>>(pairs: T) -> Self {
        let (mut kept, mut misspelt) = (Vec::new(), Vec::new());
        for (index, (name, value)) in pairs.into_iter().filter(|(_, value)| !value.is_empty()).enumerate() {
            match (index < MAX_RESPELT).then(|| meant_by(&name)).flatten() {
                Some(meant) if meant != name => misspelt.push((meant, value)),
                _ => kept.push((name, value)),
            }
        }
        for (meant, value) in misspelt {
            match kept.iter_mut().find(|(name, _)| name == meant) {
                Some((_, scope)) if meant == "scope" => scope.extend([" ", value.as_str()]),
                Some(_) => {}
                None => kept.push((meant.to_owned(), value)),
            }
        }
        Self(kept)
    }
}

fn meant_by(name: &str) -> Option<&'static str> {
    // What is left of `&amp;`, in an address that was escaped for HTML. And a list, as in `scope[0]`.
    let name = name.trim_start_matches("amp;").split('[').next().unwrap_or_default();
    let known = || REQUIRED.into_iter().chain(OPTIONAL);
    known()
        .find(|known| *known == name)
        .or_else(|| known().find(|known| spelling::is_same(name, known)))
        .or_else(|| OPTIONAL.into_iter().find(|known| spelling::is_near(name, known)))
}

fn repeated(name: &str) -> RequestError {
    // A stranger's text is never shown back.
    RequestError::Malformed(meant_by(name).map_or_else(messages::unknown_repeated, messages::repeated))
}

impl Parameters {
    pub fn from_form(bytes: &[u8]) -> Self {
        url::form_urlencoded::parse(bytes).into_owned().collect()
    }

    /// Gives `None` for one that is repeated, since nobody could say which was meant.
    pub fn get(&self, name: &str) -> Option<&str> {
        let mut values = self.0.iter().filter(|(given, _)| given == name);
        values.next().filter(|_| values.next().is_none()).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(given, _)| given == name)
    }

    pub fn require(&self, name: &str) -> Result<&str, RequestError> {
        let missing = || RequestError::Malformed(messages::required(name));
        self.get(name).ok_or_else(|| if self.has(name) { repeated(name) } else { missing() })
    }

    pub fn scope(&self) -> String {
        crate::scopes::normalise(self.get("scope").unwrap_or_default())
    }

    pub fn has_prompt(&self, prompt: &str) -> bool {
        spelling::words(self.get("prompt").unwrap_or_default()).any(|word| spelling::is_near(word, prompt))
    }

    /// Refuses what cannot be read in one way only. RFC 8707 lets `resource` repeat.
    pub fn check_readable(&self) -> Result<(), RequestError> {
        let mut seen = HashSet::new();
        if let Some((name, _)) = self.0.iter().find(|(name, _)| name != "resource" && !seen.insert(name)) {
            return Err(repeated(name));
        }
        for list in ["scope", "prompt"] {
            let parts = self.get(list).unwrap_or_default().split(['?', '&', ';', ',', ' ']);
            if let Some(name) = parts.filter_map(|part| part.split_once('=')).find_map(|(name, _)| meant_by(name)) {
                return Err(RequestError::Malformed(messages::parameter_inside(list, name)));
            }
        }
        Ok(())
    }

    /// As a query, without the parameters that `changes` names, and then with those that it has a value for.
    pub fn query_with(&self, changes: &[(&str, Option<&str>)]) -> String {
        let others = self.0.iter().filter(|(given, _)| changes.iter().all(|(name, _)| given != name));
        let changed = changes.iter().filter_map(|&(name, value)| Some((name, value?)));
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(others).extend_pairs(changed).finish()
    }
}
