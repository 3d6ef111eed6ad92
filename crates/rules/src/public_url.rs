//! The instance's own address.

use std::{fmt, str::FromStr};

use url::{Host, Url};

/// The origin at which people reach this instance. It is also the issuer of its tokens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicUrl {
    url: Url,
    origin: String,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PublicUrlError {
    #[error("it must be a whole address, such as https://id.example.com")]
    Malformed,
    #[error("it must start with https://, unless its host is localhost or a loopback address")]
    NotHttps,
    #[error("it cannot have a path, a query or a user name: Doorward needs a host to itself")]
    NotAnOrigin,
}

impl PublicUrl {
    /// The one spelling, without a trailing slash.
    pub fn as_str(&self) -> &str {
        &self.origin
    }

    pub fn join(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    /// Unless the host is an IP address.
    pub fn host_name(&self) -> Option<&str> {
        self.url.domain()
    }

    /// Whether it names a port other than its scheme's own.
    pub fn has_port(&self) -> bool {
        self.url.port().is_some()
    }

    pub fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }

    pub fn is_loopback(&self) -> bool {
        is_loopback(&self.url)
    }

    pub fn url(&self) -> &Url {
        &self.url
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

impl FromStr for PublicUrl {
    type Err = PublicUrlError;

    fn from_str(text: &str) -> Result<Self, PublicUrlError> {
        let url = Url::parse(text.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or(PublicUrlError::Malformed)?;
        let origin = url.origin().ascii_serialization();
        if url.as_str().trim_end_matches('/') != origin {
            return Err(PublicUrlError::NotAnOrigin);
        }
        let public = Self { url, origin };
        if public.is_https() || public.is_loopback() { Ok(public) } else { Err(PublicUrlError::NotHttps) }
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.origin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_url_has_one_spelling() {
        for text in ["https://ID.example.com", "https://id.example.com/", " https://id.example.com:443/ "] {
            assert_eq!(text.parse::<PublicUrl>().unwrap().as_str(), "https://id.example.com");
        }
    }

    #[test]
    fn plain_http_is_for_loopback_only() {
        for text in ["http://localhost:3000", "http://id.localhost", "http://127.0.0.2", "http://[::1]:80"] {
            assert!(text.parse::<PublicUrl>().is_ok(), "{text}");
        }
        for text in ["http://id.example.com", "http://localhost.example.com", "http://192.0.2.1"] {
            assert_eq!(text.parse::<PublicUrl>(), Err(PublicUrlError::NotHttps), "{text}");
        }
    }

    #[test]
    fn only_an_origin_will_do() {
        for text in ["https://example.com/id", "https://example.com?a", "https://me@example.com"] {
            assert_eq!(text.parse::<PublicUrl>(), Err(PublicUrlError::NotAnOrigin), "{text}");
        }
        for text in ["id.example.com", "localhost:3000", ""] {
            assert_eq!(text.parse::<PublicUrl>(), Err(PublicUrlError::Malformed), "{text}");
        }
    }
}
