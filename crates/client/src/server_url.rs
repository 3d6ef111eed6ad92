use std::fmt;

use serde::{Deserialize, Serialize};
use url::{Host, Url};

/// A server's origin in its one spelling, under which its credentials are kept.
///
/// It is https, unless its host is loopback. A bare host name means https.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct ServerUrl(String);

impl ServerUrl {
    /// The origin, without a trailing slash.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn join(&self, path: &str) -> String {
        format!("{}{path}", self.0)
    }

    /// The whole address of the text that this was parsed from, which may lack its scheme.
    pub(crate) fn resolve(&self, text: &str) -> String {
        let rest = text.trim().split_once("://").map_or(text.trim(), |(_, rest)| rest);
        let url = self.join(rest.find(['/', '?']).map_or("", |start| &rest[start..]));
        Url::parse(&url).map_or(url, String::from)
    }

    pub(crate) fn is_loopback(&self) -> bool {
        Url::parse(&self.0).is_ok_and(|url| is_loopback(&url))
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

impl ServerUrl {
    /// An error is the sentence of an `Error::BadUrl`.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let with_scheme = |scheme: &str| Url::parse(&format!("{scheme}://{text}")).ok();
        let url = match text.contains("://") {
            true => Url::parse(text).ok(),
            false => with_scheme("http").filter(is_loopback).or_else(|| with_scheme("https")),
        };
        match url {
            Some(url) if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) => {
                Ok(Self(url.origin().ascii_serialization()))
            }
            Some(url) if url.scheme() == "http" => Err(format!("{text} would send tokens in the clear. Use https://.")),
            _ => Err(format!("{text:?} is not a server's address, such as https://id.example.com.")),
        }
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_has_one_spelling() {
        for text in ["https://ID.example.com:443/", " id.example.com ", "https://id.example.com/add?code=x"] {
            assert_eq!(text.parse::<ServerUrl>().unwrap().as_str(), "https://id.example.com");
        }
        assert_eq!("localhost:3000".parse::<ServerUrl>().unwrap().as_str(), "http://localhost:3000");
    }

    #[test]
    fn plain_http_is_for_loopback_alone() {
        let refusal = |text: &str| text.parse::<ServerUrl>().unwrap_err().to_string();
        assert!(refusal("http://id.example.com").contains("in the clear"));
        assert!(refusal("ftp://id.example.com").contains("not a server's address"));
        assert!(refusal("").contains("not a server's address"));
    }
}
