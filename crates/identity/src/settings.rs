//! How many of a thing there can be at once.

use std::{path::PathBuf, time::Duration};

use base::{
    Refusal,
    clock::{days, hours},
    mail::{Sender, Transport},
    secrets::Secret,
};
use rules::{public_url::PublicUrl, rate_limits::Limits};
use url::Url;

use crate::geo_ip::GeoIp;

pub struct Caps {
    /// Sockets and feeds of one process.
    pub streams: usize,
    /// Of those, for one user, machine or service.
    pub streams_each: usize,
    /// Of one user. A new one ends the least recently used.
    pub sessions: i64,
    /// Of one user at one service. A new one ends the least recently refreshed.
    pub grants: i64,
    /// Paired on one site by one member.
    pub members_machines: u64,
}

impl Default for Caps {
    fn default() -> Self {
        Self { streams: 50_000, streams_each: 1000, sessions: 1000, grants: 1000, members_machines: 10_000 }
    }
}

pub struct Settings {
    pub public_url: PublicUrl,
    /// Shown on pages, in passkey prompts and in authenticator apps.
    pub instance_name: String,
    /// Replaces the first-run token that is derived from the instance key.
    pub setup_token: Option<Secret>,
    pub access_token_ttl: Duration,
    pub bearer_token_ttl: Duration,
    pub audit_retention: Duration,
    pub limits: Limits,
    pub caps: Caps,
    pub is_registration_open: bool,
    pub mail: Transport,
    /// Without it, mail comes from `no-reply` at the public URL's host.
    pub mail_from: Option<Sender>,
    pub geo_ip: Option<GeoIp>,
    /// Where an admin's sign-in through a provider ends, in place of the admin area.
    pub admin_url: Option<Url>,
    /// The data folder, if the instance key is kept there. Without it, the next start would fail.
    pub key_folder: Option<PathBuf>,
}

impl Settings {
    pub fn new(public_url: PublicUrl, mail: Transport) -> Self {
        Self {
            public_url,
            instance_name: "Doorward".to_owned(),
            setup_token: None,
            access_token_ttl: hours(24),
            bearer_token_ttl: days(3650),
            audit_retention: days(365),
            limits: Limits::default(),
            caps: Caps::default(),
            is_registration_open: false,
            mail,
            mail_from: None,
            geo_ip: None,
            admin_url: None,
            key_folder: None,
        }
    }
}

impl Settings {
    /// What looks wrong in the settings alone.
    pub fn warnings(&self) -> Vec<String> {
        let limits = self
            .limits
            .are_off()
            .then(|| "DOORWARD_RATE_LIMITS is off, so passwords and codes can be guessed without end.".to_owned());
        let passkeys =
            self.public_url.host_name().is_none().then(|| Refusal::PasskeysNeedHostName.message().to_string());
        [limits, passkeys].into_iter().flatten().collect()
    }
}
