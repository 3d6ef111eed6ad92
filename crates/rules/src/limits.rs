//! The arithmetic of rate limits and locks.

use std::time::Duration;

/// Checks a count or a number of seconds. `what` opens the sentence of an error.
pub fn within(what: crate::Message, number: i64, max: u64) -> Result<u64, crate::Invalid> {
    u64::try_from(number)
        .ok()
        .filter(|number| (1..=max).contains(number))
        .ok_or(crate::Invalid::OutOfRange { what, max })
}

/// At most `count` events within `window`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rule {
    pub count: usize,
    pub window: Duration,
    /// How long the event that reaches the limit locks for. Without a lock,
    /// room returns as events leave the window.
    pub lock: Option<Duration>,
}

impl Rule {
    pub const fn rate(count: usize, window_seconds: u64) -> Self {
        Self { count, window: Duration::from_secs(window_seconds), lock: None }
    }

    pub const fn locking_for(self, seconds: u64) -> Self {
        Self { lock: Some(Duration::from_secs(seconds)), ..self }
    }

    /// How long until another event is allowed, given the ages of past events, youngest first.
    pub fn wait(&self, ages: &[Duration]) -> Option<Duration> {
        let youngest = *ages.first()?;
        let oldest = *ages.get(self.count.checked_sub(1)?)?;
        let wait = match self.lock {
            None => self.window.saturating_sub(oldest),
            Some(lock) if oldest.saturating_sub(youngest) < self.window => lock.saturating_sub(youngest),
            Some(_) => Duration::ZERO,
        };
        Some(wait).filter(|wait| !wait.is_zero())
    }

    /// How long an event can still matter.
    pub fn memory(&self) -> Duration {
        self.window + self.lock.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::the_number_of_uses as uses;

    fn wait(rule: Rule, ages: &[u64]) -> Option<u64> {
        let ages: Vec<_> = ages.iter().copied().map(Duration::from_secs).collect();
        rule.wait(&ages).map(|wait| wait.as_secs())
    }

    #[test]
    fn a_rate_frees_up_as_events_age() {
        let rule = Rule::rate(3, 60);
        assert_eq!(wait(rule, &[]), None);
        assert_eq!(wait(rule, &[0, 0]), None);
        assert_eq!(wait(rule, &[0, 10, 59]), Some(1));
        assert_eq!(wait(rule, &[0, 10, 60]), None);
    }

    #[test]
    fn a_lock_runs_from_the_event_that_set_it() {
        let rule = Rule::rate(3, 60).locking_for(900);
        assert_eq!(wait(rule, &[0, 30, 59]), Some(900));
        assert_eq!(wait(rule, &[899, 900, 958]), Some(1));
        assert_eq!(wait(rule, &[900, 901, 902]), None);
        assert_eq!(wait(rule, &[0, 30, 60]), None, "too far apart to lock");
    }

    #[test]
    fn an_event_matters_for_its_window_and_the_lock_after_it() {
        let rule = Rule::rate(3, 60);
        assert_eq!([rule, rule.locking_for(900)].map(|rule| rule.memory().as_secs()), [60, 960]);
    }

    #[test]
    fn a_count_runs_from_one_to_its_most() {
        let refused = || Err(crate::Invalid::OutOfRange { what: uses(), max: 5 });
        assert_eq!(
            [-1, 0, 1, 5, 6].map(|count| within(uses(), count, 5)),
            [refused(), refused(), Ok(1), Ok(5), refused()]
        );
    }
}
