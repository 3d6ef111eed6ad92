//! Reading bodies and queries, with errors that name the field and never quote its value.

use axum::{
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Request},
    http::request::Parts,
};
use base::Refusal;
use doorward_http::Failure;
use serde::de::DeserializeOwned;
use serde_ignored::Path;
use serde_json::Value;

use crate::ignored_fields;

/// A JSON object, whatever the `Content-Type` says. No body at all reads as `{}`.
///
/// `T` must have no flattened field, behind which serde drops unknown ones unseen.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &S) -> Result<Self, Failure> {
        let bytes = Bytes::from_request(request, state).await.map_err(|_| Refusal::BodyTooLarge)?;
        Ok(Self(parse_noting_ignored(&bytes, &[])?))
    }
}

/// Also notes the fields that `T` does not have, except those that another reading of the body takes.
pub fn parse_noting_ignored<T: DeserializeOwned>(bytes: &[u8], taken_elsewhere: &[&str]) -> Result<T, Refusal> {
    let mut ignored = Vec::new();
    let mut note = |path: Path<'_>| ignored.push(field_name(&path));
    let read = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(object(bytes)?, &mut note));
    ignored.retain(|name| !taken_elsewhere.contains(&name.as_str()));
    ignored_fields::note(ignored);
    read.map_err(|error| base::text::field_refusal(&error))
}

/// As in `risk.mode`.
fn field_name(path: &Path<'_>) -> String {
    let (parent, name) = match path {
        Path::Root => return String::new(),
        Path::Map { parent, key } => (parent, key.clone()),
        Path::Seq { parent, index } => (parent, index.to_string()),
        Path::Some { parent } | Path::NewtypeStruct { parent } | Path::NewtypeVariant { parent } => {
            return field_name(parent);
        }
    };
    // A long key above many fields must not be copied for each.
    let parent: String = field_name(parent).chars().take(ignored_fields::MAX_CHARACTERS_OF_A_NAME).collect();
    if parent.is_empty() { name } else { format!("{parent}.{name}") }
}

pub fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Refusal> {
    base::text::from_fields(object(bytes)?)
}

fn object(bytes: &[u8]) -> Result<Value, Refusal> {
    // PowerShell and Notepad begin UTF-8 with a byte order mark.
    let bytes = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes).trim_ascii_end();
    let json: Value = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes })
        .map_err(|error| Refusal::malformed(base::messages::body_not_json(error.to_string())))?;
    if !json.is_object() {
        return Err(Refusal::malformed(base::messages::body_not_object()));
    }
    Ok(json)
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Failure> {
        let pairs = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let query = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs));
        Ok(Self(query.map_err(|error| base::text::field_refusal(&error))?))
    }
}

/// An OAuth request's body: a form, or a JSON object.
pub struct Fields(pub rules::parameters::Parameters);

impl<S: Send + Sync> FromRequest<S> for Fields {
    type Rejection = doorward_http::OauthFailure;

    async fn from_request(request: Request, state: &S) -> Result<Self, Self::Rejection> {
        let known = oauth_fields(request.uri().path());
        let bytes = Bytes::from_request(request, state).await.map_err(|_| Refusal::BodyTooLarge)?;
        if !bytes.trim_ascii_start().starts_with(b"{") {
            return Ok(Self(rules::parameters::Parameters::from_form(bytes.trim_ascii_end())));
        }
        let object: serde_json::Map<String, Value> = parse(&bytes)?;
        let is_known = |name: &String| {
            // A misspelt name that is read as the right one is not ignored.
            let read: rules::parameters::Parameters = std::iter::once((name.clone(), "given".to_owned())).collect();
            known.is_none_or(|known| known.split(' ').any(|known| read.has(known)))
        };
        let ignored = object.keys().filter(|name| !is_known(name)).take(ignored_fields::MORE_THAN_FIT);
        ignored_fields::note(ignored.cloned().collect());
        let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        Ok(Self(
            object.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name, text(value))).collect(),
        ))
    }
}

/// What each route that takes [`Fields`] reads, or its RFC lets it pass over. No type says so.
fn oauth_fields(path: &str) -> Option<&'static str> {
    Some(match path {
        "/auth/token" => {
            "client_id client_secret grant_type code redirect_uri code_verifier refresh_token device_code scope"
        }
        "/auth/device/code" => "client_id client_secret scope org service",
        "/auth/device/verify" => "user_code",
        "/auth/device/approve" => "user_code approve",
        "/oauth/introspect" | "/oauth/revoke" => "client_id client_secret token token_type_hint",
        "/oauth/userinfo" => "access_token",
        _ => return None,
    })
}

pub fn header<'a>(headers: &'a axum::http::HeaderMap, name: &str) -> Option<&'a str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub fn wants_page(headers: &axum::http::HeaderMap) -> bool {
    header(headers, "accept").is_some_and(|types| types.contains("text/html"))
}
