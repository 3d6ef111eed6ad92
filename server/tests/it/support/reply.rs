use std::collections::BTreeMap;

use axum::{
    http::{HeaderMap, header},
    response::Response,
};
use base::Refusal;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use serde_json::Value;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
    headers: HeaderMap,
    /// The private cause, which a client never sees.
    refusal: Option<Refusal>,
}

impl Reply {
    pub(super) async fn read(response: Response) -> Self {
        let (parts, body) = response.into_parts();
        let body = String::from_utf8_lossy(&axum::body::to_bytes(body, usize::MAX).await.unwrap()).into_owned();
        Self { status: parts.status.as_u16(), body, refusal: parts.extensions.get().cloned(), headers: parts.headers }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn set_cookies(&self) -> Vec<&str> {
        self.headers.get_all(header::SET_COOKIE).iter().map(|value| value.to_str().unwrap()).collect()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The cause of a refusal, or else the status.
    pub fn outcome(&self) -> String {
        self.refusal.as_ref().map_or_else(|| self.status.to_string(), |refusal| refusal.cause().to_owned())
    }

    #[track_caller]
    pub fn status(&self, status: u16) -> &Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.status(200).json()
    }

    #[track_caller]
    pub fn goes_to(&self, location: &str) {
        assert_eq!(self.status(303).header("location"), Some(location));
    }

    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.body.contains(text), "{text:?} is not in {self:?}");
        self
    }

    #[track_caller]
    pub fn omits(&self, text: &str) -> &Self {
        assert!(!self.body.contains(text), "{text:?} is in {self:?}");
        self
    }

    /// Asserts the status, the private cause, and that the caller was given the cause's sentence.
    #[track_caller]
    pub fn refused(&self, status: u16, cause: &str) -> &Self {
        assert_eq!((self.status, self.outcome().as_str()), (status, cause), "{self:?}");
        let message = self.refusal.as_ref().unwrap().message().to_string();
        if self.header("content-type").unwrap().starts_with("text/html") {
            return self.says(&message);
        }
        let error = self.json();
        assert_eq!(error["error"], message);
        assert!(message.ends_with('.') && error.text("timestamp").ends_with('Z'), "{error}");
        self
    }

    #[track_caller]
    pub fn code(&self, error_code: &str) -> &Self {
        assert_eq!(self.json()["error_code"], error_code);
        self
    }

    /// Asserts an OAuth error: its status, its RFC's code and its private cause.
    #[track_caller]
    pub fn oauth(&self, status: u16, error: &str, cause: &str) -> &Self {
        let body = self.json();
        assert_eq!((self.status, body.text("error"), self.outcome().as_str()), (status, error, cause), "{self:?}");
        assert_eq!(body["error_description"], self.refusal.as_ref().unwrap().message().to_string());
        self
    }

    /// Where a 302 leads.
    #[track_caller]
    pub fn found(&self) -> &str {
        self.status(302).header("location").unwrap()
    }

    /// Asserts a 429 by the named limit, and how many seconds it asks to wait.
    #[track_caller]
    pub fn limited(&self, name: &str, retry_after: u64) {
        self.refused(429, "limited");
        assert!(matches!(self.refusal, Some(Refusal::Limited { limit, .. }) if limit.name() == name), "{self:?}");
        assert_eq!(self.header("retry-after"), Some(retry_after.to_string().as_str()));
    }
}

/// How racing requests ended, as in `200 ×1, already_decided ×7`.
pub fn tally(replies: &[Reply]) -> String {
    let mut counts = BTreeMap::<String, usize>::new();
    replies.iter().for_each(|reply| *counts.entry(reply.outcome()).or_default() += 1);
    counts.iter().map(|(outcome, count)| format!("{outcome} ×{count}")).collect::<Vec<_>>().join(", ")
}

pub trait Json {
    fn text(&self, field: &str) -> &str;
    fn texts(&self, field: &str) -> Vec<String>;
    /// One field of each object in an array.
    fn each(&self, field: &str) -> Vec<Value>;
    /// The claims of the JWT in a field, unverified.
    fn claims(&self, field: &str) -> Value;
}

impl Json for Value {
    #[track_caller]
    fn text(&self, field: &str) -> &str {
        self[field].as_str().unwrap_or_else(|| panic!("no text at {field} in {self}"))
    }

    fn texts(&self, field: &str) -> Vec<String> {
        serde_json::from_value(self[field].clone()).unwrap()
    }

    fn each(&self, field: &str) -> Vec<Value> {
        self.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    }

    fn claims(&self, field: &str) -> Value {
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(self.text(field).split('.').nth(1).unwrap()).unwrap())
            .unwrap()
    }
}
