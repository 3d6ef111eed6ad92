//! The parts that only a whole instance has.

use std::{
    net::IpAddr,
    ops::Deref,
    sync::{Arc, OnceLock},
};

use base::quota::Quota;
use identity::Core;
use store::{proven_time::Doubt, readiness::Storage};

use crate::socket_registry::Registry;

/// One Doorward instance, as seen from this process. Whatever takes a [`Core`] takes this too.
pub struct Engine {
    pub core: Arc<Core>,
    pub(crate) doubt: Doubt,
    pub(crate) storage: Storage,
    /// Sockets and feeds, by whose they are.
    pub(crate) streams: Quota<String>,
    pub(crate) sockets: Registry,
    pub(crate) untrusted_proxy: OnceLock<IpAddr>,
}

impl Deref for Engine {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}
