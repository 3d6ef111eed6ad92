//! Times: relative at a glance, exact on hover.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

/// A time, worded on the server so that browsers need no date library.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moment {
    rfc_3339: String,
    text: String,
}

#[component]
pub fn When(moment: Moment) -> impl IntoView {
    view! { <time datetime=moment.rfc_3339.clone() title=moment.rfc_3339>{moment.text}</time> }.into_any()
}

#[cfg(feature = "ssr")]
impl Moment {
    /// "5 minutes ago".
    pub fn ago(at: base::clock::Timestamp, now: base::clock::Timestamp) -> Self {
        Self { rfc_3339: at.to_string(), text: rules::numbers::ago(now.since(at).as_secs()) }
    }

    /// "in 5 minutes", for a time within a day or so.
    pub fn ahead(at: base::clock::Timestamp, now: base::clock::Timestamp) -> Self {
        let text = match at.since(now).as_secs().div_ceil(60) {
            minutes @ ..60 => super::counted(minutes, "minute"),
            minutes => super::counted((minutes + 30) / 60, "hour"),
        };
        Self { rfc_3339: at.to_string(), text: format!("in {text}") }
    }

    /// "3 March 2027".
    pub fn date(at: base::clock::Timestamp) -> Self {
        let date = at.to_utc();
        Self { rfc_3339: at.to_string(), text: format!("{} {} {}", date.day(), date.month(), date.year()) }
    }
}
