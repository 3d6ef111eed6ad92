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
        const DAY: u64 = 86_400;
        let seconds = now.since(at).as_secs();
        let units = [(365 * DAY, "year"), (30 * DAY, "month"), (DAY, "day"), (3600, "hour"), (60, "minute")];
        let text = match units.into_iter().find(|(length, _)| seconds >= *length) {
            Some((length, unit)) => format!("{} ago", super::counted(seconds / length, unit)),
            None => "just now".to_owned(),
        };
        Self { rfc_3339: at.to_string(), text }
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

#[cfg(all(test, feature = "ssr"))]
mod tests {
    use base::clock::Timestamp;

    use super::Moment;

    #[test]
    fn ages_use_their_largest_unit() {
        let ago = |seconds: i64| Moment::ago(Timestamp::from_millis(0), Timestamp::from_millis(seconds * 1000)).text;
        assert_eq!(
            [-5, 59, 60, 7199, 172_800, 40_000_000].map(ago),
            ["just now", "just now", "1 minute ago", "1 hour ago", "2 days ago", "1 year ago"]
        );
    }
}
