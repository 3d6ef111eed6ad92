//! The quota of work in progress.

use std::net::IpAddr;

use base::{
    Fault,
    quota::{Full, Quota, Share, host_of},
};

const MAX_IN_FLIGHT: usize = 2048;
/// So that one address cannot take it all.
const MAX_FROM_ONE_ADDRESS: usize = 768;

/// Requests that are being worked on, and sockets whose token is being checked.
#[derive(Clone)]
pub struct InFlight(Quota<Option<IpAddr>>);

impl Default for InFlight {
    fn default() -> Self {
        Self(Quota::new(MAX_IN_FLIGHT, MAX_FROM_ONE_ADDRESS))
    }
}

impl InFlight {
    pub fn count(&self, address: Option<IpAddr>) -> Result<Share<Option<IpAddr>>, Fault> {
        self.0.take(address.map(host_of)).map_err(|full| match full {
            Full::ForHolder => Fault::Overloaded("too many requests at once from one address"),
            Full::ForAll => Fault::Overloaded("too many requests at once"),
        })
    }
}
