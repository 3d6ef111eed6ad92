//! Where an address is.

use std::{net::IpAddr, path::Path};

use base::Result;
use maxminddb::{PathElement::Key, Reader};
use rules::risk::Place;
use serde::de::IgnoredAny;
use serde_json::Value;

/// Where addresses are, from a file in MaxMind's format that has cities.
pub struct GeoIp(Reader<Vec<u8>>);

impl GeoIp {
    pub fn open(path: &Path) -> Result<Self, String> {
        Reader::open_readfile(path)
            .map(Self)
            .map_err(|why| format!("{} is not a MaxMind DB file: {why}", path.display()))
    }

    pub(crate) fn locate(&self, address: IpAddr) -> Option<Location> {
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

pub(crate) struct Location {
    pub place: Place,
    country: Option<Value>,
    is_whole_country: bool,
}

impl Location {
    /// A large country reaches far past the radius that its record has.
    pub fn contains(&self, other: &Self) -> bool {
        self.is_whole_country && self.country.is_some() && self.country == other.country
    }
}
