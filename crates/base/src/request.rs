//! What is known of a request before anyone is signed in.

use std::net::IpAddr;

use crate::secrets::Secret;

/// Where a request came from. The default is the operator's command line.
#[derive(Clone, Default)]
pub struct RequestInfo {
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// The `device_token` cookie.
    pub device_token: Option<Secret>,
    /// The cookie that a browser gets from the page of a one-time link.
    pub link_mark: Option<Secret>,
    /// The cookie that a browser gets for registering.
    pub registration_mark: Option<Secret>,
    pub proof: Option<std::sync::Arc<SentProof>>,
}

impl RequestInfo {
    /// What a browser keeps when it opens a link's page: the mark that it has, or a new one.
    pub fn link_mark_to_keep(&self) -> Secret {
        self.link_mark.clone().unwrap_or_else(Secret::random)
    }
}

/// A proof as it arrived, and the request that it came with.
pub struct SentProof {
    pub jwt: String,
    pub method: String,
    pub host: Option<String>,
    /// On this server, or else a whole address.
    pub path: String,
}

impl SentProof {
    /// The same proof, as it came with a request to a proxied application.
    pub fn for_request(&self, method: &str, url: &str) -> Self {
        Self { jwt: self.jwt.clone(), method: method.to_owned(), host: None, path: url.to_owned() }
    }
}
