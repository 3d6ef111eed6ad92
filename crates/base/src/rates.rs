//! Limits that this process counts alone, so that a check is never a write.

use std::{collections::HashMap, time::Duration};

use parking_lot::Mutex;
use rules::limits::Rule;

use crate::clock::Timestamp;

/// It opens with a subject's first request.
struct Window {
    ends_at: Timestamp,
    requests: usize,
}

#[derive(Default)]
pub struct Rates(Mutex<HashMap<String, Window>>);

impl Rates {
    /// Counts a request. If it is one too many, gives the time to wait.
    pub fn take(&self, subject: &str, rule: Rule, now: Timestamp) -> Option<Duration> {
        let mut windows = self.0.lock();
        // One that ends too late began before the clock was set back.
        match windows.get_mut(subject).filter(|window| now < window.ends_at && window.ends_at <= now + 2 * rule.window)
        {
            Some(window) if window.requests >= rule.count => return Some(window.ends_at.since(now)),
            Some(window) => window.requests += 1,
            None => drop(windows.insert(subject.to_owned(), Window { ends_at: now + rule.window, requests: 1 })),
        }
        None
    }

    pub fn prune(&self, now: Timestamp) {
        self.0.lock().retain(|_, window| now < window.ends_at);
    }
}
