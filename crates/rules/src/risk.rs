//! Scoring a sign-in, and what an organization makes of the score.

use std::time::Duration;

use serde::{Deserialize, Serialize};

const EARTH_RADIUS_KM: f64 = 6371.0;
const NEAR_KM: f64 = 500.0;
const AIRLINER_KM_PER_HOUR: f64 = 900.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct Signals {
    pub is_trusted_device: bool,
    pub is_impossible_travel: bool,
    pub is_busy_address: bool,
}

impl Signals {
    pub fn score(self) -> i64 {
        let device = if self.is_trusted_device { -20 } else { 20 };
        device + 50 * i64::from(self.is_impossible_travel) + 30 * i64::from(self.is_busy_address)
    }
}

/// Somewhere in a circle, whose centre is in degrees.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub latitude: f64,
    pub longitude: f64,
    pub radius_km: f64,
}

impl Place {
    /// Along a great circle.
    fn kilometres_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let chord = haversine(other.latitude - self.latitude) + narrowing * haversine(other.longitude - self.longitude);
        2.0 * EARTH_RADIUS_KM * chord.sqrt().min(1.0).asin()
    }

    /// Even between the nearest edges of the two circles.
    pub fn is_out_of_reach(self, from: Self, within: Duration) -> bool {
        let distance = from.kilometres_to(self) - from.radius_km - self.radius_km;
        distance > NEAR_KM && distance > AIRLINER_KM_PER_HOUR * within.as_secs_f64() / 3600.0
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum RiskMode {
    /// Scores go to the audit log and change nothing.
    LogOnly,
    Enforce,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct RiskPolicy {
    pub mode: RiskMode,
    /// From this score, a second factor is asked for.
    pub mfa_threshold: i64,
    /// From this score, the sign-in is refused.
    pub block_threshold: i64,
}

/// From mildest to strictest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Allow,
    AskForSecondFactor,
    Block,
}

impl RiskPolicy {
    pub fn verdict(self, score: i64) -> Verdict {
        match self.mode {
            RiskMode::Enforce if score >= self.block_threshold => Verdict::Block,
            RiskMode::Enforce if score >= self.mfa_threshold => Verdict::AskForSecondFactor,
            RiskMode::Enforce | RiskMode::LogOnly => Verdict::Allow,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_start_at_their_own_score() {
        let policy = RiskPolicy { mode: RiskMode::Enforce, mfa_threshold: 30, block_threshold: 70 };
        let expected = [Verdict::Allow, Verdict::AskForSecondFactor, Verdict::AskForSecondFactor, Verdict::Block];
        assert_eq!([29, 30, 69, 70].map(|score| policy.verdict(score)), expected);
        assert_eq!(RiskPolicy { mode: RiskMode::LogOnly, ..policy }.verdict(100), Verdict::Allow);
    }

    #[test]
    fn travel_is_impossible_only_when_both_far_and_fast() {
        let on_equator = |longitude| Place { latitude: 0.0, longitude, radius_km: 0.0 };
        let is_out_of_reach = |from, to, minutes: u64| {
            on_equator(to).is_out_of_reach(on_equator(from), Duration::from_secs(60 * minutes))
        };
        // A degree of the equator is 111.2 km.
        assert!(!is_out_of_reach(0.0, 4.49, 0) && is_out_of_reach(0.0, 4.51, 0));
        assert!(is_out_of_reach(0.0, 9.0, 66) && !is_out_of_reach(0.0, 9.0, 67));
        assert!(!is_out_of_reach(179.0, -179.0, 0));
    }

    #[test]
    fn travel_is_measured_between_the_edges_of_two_places() {
        // The centres are 1,001 km apart.
        let is_out_of_reach = |one, other| {
            let place = |longitude, radius_km| Place { latitude: 0.0, longitude, radius_km };
            place(0.0, one).is_out_of_reach(place(9.0, other), Duration::ZERO)
        };
        assert!(is_out_of_reach(200.0, 300.0));
        assert!(!is_out_of_reach(201.0, 300.0) && !is_out_of_reach(200.0, 301.0) && !is_out_of_reach(1000.0, 1000.0));
    }

    #[test]
    fn distance_follows_the_globe() {
        let place = |latitude, longitude| Place { latitude, longitude, radius_km: 0.0 };
        // Over the pole, along a meridian, and a quarter of the way round.
        for (from, to, degrees) in [
            (place(60.0, 10.0), place(70.0, -170.0), 50.0_f64),
            (place(-20.0, 5.0), place(50.0, 5.0), 70.0),
            (place(0.0, 30.0), place(45.0, 120.0), 90.0),
        ] {
            assert_eq!(from.kilometres_to(to).round(), (degrees.to_radians() * EARTH_RADIUS_KM).round());
        }
    }

    #[test]
    fn signals_add_up() {
        let score = |is_trusted_device, is_impossible_travel, is_busy_address| {
            Signals { is_trusted_device, is_impossible_travel, is_busy_address }.score()
        };
        assert_eq!([score(true, false, false), score(false, false, false)], [-20, 20]);
        assert_eq!([score(false, true, false), score(false, false, true), score(true, true, true)], [70, 50, 60]);
    }
}
