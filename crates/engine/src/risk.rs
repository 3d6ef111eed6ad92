//! Gathering the signals of a sign-in.

use std::{net::IpAddr, path::Path};

use maxminddb::{PathElement::Key, Reader};
use rules::risk::{Place, Signals, Verdict};
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::{
    Engine, Result,
    access::Client,
    db::Writer,
    devices,
    limits::{Bucket, Limit},
    orgs,
    users::Account,
};

/// Where addresses are, from a file in MaxMind's format that has cities.
pub struct GeoIp(Reader<Vec<u8>>);

impl GeoIp {
    pub fn open(path: &Path) -> Result<Self, String> {
        Reader::open_readfile(path)
            .map(Self)
            .map_err(|why| format!("{} is not a MaxMind DB file: {why}", path.display()))
    }

    fn locate(&self, address: IpAddr) -> Option<Location> {
        let found = self.0.lookup(address).ok()?;
        // As any value, since makers of these files differ in their types of number.
        let field = |group, name| found.decode_path::<Value>(&[Key(group), Key(name)]).ok().flatten();
        let number = |name| field("location", name)?.as_f64();
        let radius_km = number("accuracy_radius").unwrap_or(0.0);
        let has = |name| matches!(found.decode_path::<IgnoredAny>(&[Key(name)]), Ok(Some(_)));
        Some(Location {
            place: Place { latitude: number("latitude")?, longitude: number("longitude")?, radius_km },
            country: field("country", "iso_code"),
            is_whole_country: !has("city") && !has("subdivisions"),
        })
    }
}

struct Location {
    place: Place,
    country: Option<Value>,
    is_whole_country: bool,
}

impl Location {
    /// A large country reaches far past the radius that its record has.
    fn contains(&self, other: &Self) -> bool {
        self.is_whole_country && self.country.is_some() && self.country == other.country
    }
}

impl Engine {
    /// Counts the attempt and scores it. The verdict is the strictest of the user's organizations'.
    pub(crate) async fn assess(&self, tx: &mut Writer, account: &Account, client: &Client) -> Result<(i64, Verdict)> {
        let now = tx.now;
        let signals = Signals {
            is_trusted_device: devices::trusted(tx.read(), client, &account.id, now).await?.is_some(),
            is_impossible_travel: self.is_impossible_travel(tx, account, client).unwrap_or(false),
            is_busy_address: self.exceeded(Some(tx), &attempts_from(client)).await?.is_some(),
        };
        self.count(tx, &attempts_from(client)).await?;
        let score = signals.score();
        let orgs = orgs::queries::governing(tx.read(), &account.id).await?;
        Ok((score, orgs.iter().map(|org| org.risk.verdict(score)).max().unwrap_or(Verdict::Allow)))
    }

    fn is_impossible_travel(&self, tx: &Writer, account: &Account, client: &Client) -> Option<bool> {
        let (map, (last_address, last_time)) = (self.settings.geo_ip.as_ref()?, account.last_sign_in?);
        let (here, there) = (map.locate(client.address?)?, map.locate(last_address?)?);
        let may_be_one_place = here.contains(&there) || there.contains(&here);
        Some(!may_be_one_place && here.place.is_out_of_reach(there.place, tx.now.since(last_time)))
    }
}

/// Right and wrong ones alike. Filling it refuses nothing, and only adds to the score.
pub(crate) fn attempts_from(client: &Client) -> [Bucket; 1] {
    [Bucket::of_address(Limit::UnsuspiciousAttempts, client.address)]
}
