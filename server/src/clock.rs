//! The system's clock, watched for jumps against one that cannot be set.

use std::time::Duration;

use base::clock::{Clock, MIN_STEP, STEP_DOUBTED_FOR, STEP_PROVEN_AFTER, SystemClock, Timestamp};
use parking_lot::Mutex;

pub struct WatchedClock(Mutex<Watch>);

impl WatchedClock {
    pub fn start() -> Self {
        Self(Mutex::new(Watch { origin: SystemClock.now() - uptime(), step: None }))
    }
}

impl Clock for WatchedClock {
    fn now(&self) -> Timestamp {
        self.0.lock().trusted_time(SystemClock.now(), uptime())
    }

    fn last_step(&self) -> Option<Duration> {
        self.0.lock().observe(SystemClock.now(), uptime())
    }
}

/// A clock's origin is its time less the uptime, and moves only when the clock is set.
struct Watch {
    origin: Timestamp,
    /// The origin since a jump, and the uptime at which that was first seen.
    step: Option<(Timestamp, Duration)>,
}

impl Watch {
    /// While a jump is in doubt, the time without it, so that work already under way neither ends nor revives anything.
    fn trusted_time(&mut self, now: Timestamp, uptime: Duration) -> Timestamp {
        match self.observe(now, uptime) {
            Some(age) if age < STEP_DOUBTED_FOR => self.origin + uptime,
            _ => now,
        }
    }

    fn observe(&mut self, now: Timestamp, uptime: Duration) -> Option<Duration> {
        let origin = now - uptime;
        let is_near = |other: Timestamp| origin.since(other).max(other.since(origin)) < MIN_STEP;
        if !is_near(self.origin) {
            self.step = self.step.filter(|(stepped_to, _)| is_near(*stepped_to));
            let (_, seen_at) = self.step.get_or_insert_with(|| {
                tracing::warn!("the system's clock has jumped to {now}; if that is right, a restart serves at once");
                (origin, uptime)
            });
            let age = uptime.saturating_sub(*seen_at);
            if age < STEP_PROVEN_AFTER {
                return Some(age);
            }
        }
        *self = Self { origin, step: None };
        None
    }
}

/// It runs on while the machine is suspended, which `Instant` does not, so that waking up is no jump.
#[cfg(unix)]
fn uptime() -> Duration {
    #[cfg(target_os = "linux")]
    let clock = rustix::time::ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    let clock = rustix::time::ClockId::Monotonic;
    rustix::time::clock_gettime(clock).try_into().unwrap_or_default()
}

#[cfg(not(unix))]
fn uptime() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

#[cfg(test)]
mod tests {
    use base::clock::{days, hours, minutes};

    use super::*;

    const ORIGIN: Timestamp = Timestamp::from_millis(1_800_000_000_000);

    #[test]
    fn a_jump_either_way_is_known_until_it_is_undone() {
        for stepped in [ORIGIN + hours(1), ORIGIN - hours(1)] {
            let mut watch = Watch { origin: ORIGIN, step: None };
            assert_eq!(watch.observe(stepped + minutes(1), minutes(1)), Some(Duration::ZERO));
            assert_eq!(watch.observe(stepped + minutes(8), minutes(8)), Some(minutes(7)));
            assert_eq!(watch.observe(stepped + days(9), minutes(9)), Some(Duration::ZERO), "another jump");
            assert_eq!(watch.observe(ORIGIN + minutes(10), minutes(10)), None);
        }
    }

    #[test]
    fn the_time_ignores_a_jump_until_it_has_stood_for_five_minutes() {
        for stepped in [ORIGIN + days(400), ORIGIN - days(400)] {
            let mut watch = Watch { origin: ORIGIN, step: None };
            assert_eq!(watch.trusted_time(stepped + minutes(1), minutes(1)), ORIGIN + minutes(1));
            assert_eq!(watch.trusted_time(stepped + minutes(5), minutes(5)), ORIGIN + minutes(5));
            assert_eq!(watch.trusted_time(stepped + minutes(6), minutes(6)), stepped + minutes(6));
        }
    }

    #[test]
    fn corrections_do_not_add_up_and_a_jump_that_stands_for_a_day_is_forgotten() {
        let mut watch = Watch { origin: ORIGIN, step: None };
        for count in 1..4 {
            assert_eq!(watch.observe(ORIGIN + minutes(59 * count), Duration::ZERO), None);
        }
        assert_eq!(watch.observe(ORIGIN + days(9), Duration::ZERO), Some(Duration::ZERO));
        assert_eq!(watch.observe(ORIGIN + days(10), days(1)), None);
        assert_eq!(watch.observe(ORIGIN + days(1), days(1)), Some(Duration::ZERO));
    }
}
