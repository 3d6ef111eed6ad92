//! Telling a program which fields of its JSON had no effect, since a misspelled one would otherwise pass in silence.

use std::{cell::Cell, collections::BTreeMap};

use axum::{
    http::{HeaderName, HeaderValue},
    response::Response,
};
use rules::return_url::query_value;
use serde::de::IgnoredAny;

pub const HEADER: HeaderName = HeaderName::from_static("doorward-ignored-fields");
pub const MAX_CHARACTERS_OF_A_NAME: usize = 64;
/// Proxies allow as little as 4 KiB for all of an answer's headers.
const MAX_BYTES: usize = 1000;
/// A number of names that overfills the header, however short they are.
pub const MORE_THAN_FIT: usize = MAX_BYTES / 3;
/// No encoded name has brackets.
const MORE: &str = "(more)";

tokio::task_local! {
    /// `None` until something has read the body.
    static IGNORED: Cell<Option<Vec<String>>>;
}

/// Whatever reads a body says here what it passed over, also if that is nothing.
pub fn note(names: Vec<String>) {
    let _ = IGNORED.try_with(|ignored| ignored.set(Some(names)));
}

/// Adds the header to the answer to a request that has `body`.
pub async fn name(body: &[u8], answer: impl Future<Output = Response>) -> Response {
    let (mut response, noted) =
        IGNORED.scope(Cell::new(None), async { (answer.await, IGNORED.with(Cell::take)) }).await;
    let names = match noted {
        Some(names) => names,
        // A route that takes no body has ignored all of it.
        None if response.status().is_success() => {
            let json = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
            serde_json::from_slice::<BTreeMap<String, IgnoredAny>>(json).unwrap_or_default().into_keys().collect()
        }
        None => Vec::new(),
    };
    if let Some(list) = list(&names) {
        response.headers_mut().insert(HEADER, list);
    }
    response
}

/// The names are the client's own text, and go into a header and the log.
fn list(names: &[String]) -> Option<HeaderValue> {
    let (mut listed, mut length) = (Vec::new(), 0);
    for name in names {
        let start: String = name.chars().take(MAX_CHARACTERS_OF_A_NAME).collect();
        let name = if start.is_empty() { "\"\"".to_owned() } else { query_value(&start) };
        length += name.len() + ", ".len();
        if length + MORE.len() > MAX_BYTES {
            listed.push(MORE.to_owned());
            break;
        }
        listed.push(name);
    }
    HeaderValue::from_str(&listed.join(", ")).ok().filter(|list| !list.is_empty())
}
