//! Calls to other servers. An address that an organization's admin entered must not reach a private network.

mod cache;

use std::{
    net::{IpAddr, SocketAddr},
    sync::OnceLock,
    time::Duration,
};

use ipnet::IpNet;
use reqwest::{Client, Method, RequestBuilder, StatusCode, dns};
use rules::public_url::is_loopback;
use url::{Host, Url};

use crate::{Refusal, Result};
pub use cache::AnswerCache;

const TIME_TO_ANSWER: Duration = Duration::from_secs(4);
const MAX_ANSWER_BYTES: usize = 256 * 1024;
/// IANA's special-purpose ranges. Of IPv6, only what is left of 2000::/3 is public.
const NOT_PUBLIC: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
                          192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 \
                          224.0.0.0/3 ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    Anywhere,
    PublicOnly,
}

impl Reach {
    pub fn new(may_be_private: bool) -> Self {
        if may_be_private { Self::Anywhere } else { Self::PublicOnly }
    }

    /// What can be told without a look-up. A name is checked again at each connection.
    pub fn check(self, url: &Url) -> Result<(), Refusal> {
        let is_private = match url.host() {
            Some(Host::Ipv4(address)) => !is_public(address.into()),
            Some(Host::Ipv6(address)) => !is_public(address.into()),
            _ => is_loopback(url),
        };
        if is_private && self == Self::PublicOnly { Err(Refusal::PrivateAddress) } else { Ok(()) }
    }
}

fn is_public(address: IpAddr) -> bool {
    !NOT_PUBLIC
        .split_whitespace()
        .flat_map(str::parse::<IpNet>)
        .any(|network| network.contains(&address.to_canonical()))
}

/// The caller connects to these very addresses, so that a second look-up cannot give others.
pub async fn resolve_public(host: &str) -> std::io::Result<Vec<SocketAddr>> {
    let public: Vec<_> = tokio::net::lookup_host((host, 0)).await?.filter(|address| is_public(address.ip())).collect();
    if public.is_empty() { Err(std::io::Error::other("its address is on a private network")) } else { Ok(public) }
}

struct PublicResolver;

impl dns::Resolve for PublicResolver {
    fn resolve(&self, name: dns::Name) -> dns::Resolving {
        Box::pin(async move { Ok(Box::new(resolve_public(name.as_str()).await?.into_iter()) as dns::Addrs) })
    }
}

/// Its errors are for the audit log.
#[derive(Default)]
pub struct Outbound {
    /// Made at first use, since they load every certificate.
    through_proxy: OnceLock<Client>,
    direct: OnceLock<Client>,
    public_only: OnceLock<Client>,
    pub answers: AnswerCache,
}

impl Outbound {
    pub fn request(&self, method: Method, url: &str, reach: Reach) -> Result<RequestBuilder, String> {
        let url = Url::parse(url).map_err(|why| format!("an address is not valid: {why}"))?;
        reach.check(&url).map_err(|_| "its address is on a private network")?;
        let builder = Client::builder()
            .user_agent("Doorward")
            .redirect(reqwest::redirect::Policy::none())
            .timeout(TIME_TO_ANSWER);
        let (cell, builder) = match reach {
            // A proxy would do the look-up itself.
            Reach::PublicOnly => (&self.public_only, builder.no_proxy().dns_resolver(PublicResolver)),
            Reach::Anywhere if is_loopback(&url) => (&self.direct, builder.no_proxy()),
            Reach::Anywhere => (&self.through_proxy, builder),
        };
        if let Some(client) = cell.get() {
            return Ok(client.request(method, url));
        }
        let client = builder.build().map_err(describe)?;
        Ok(cell.get_or_init(|| client).request(method, url))
    }
}

pub fn with_form(request: RequestBuilder, fields: &[(&str, &str)]) -> RequestBuilder {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    request.header("content-type", "application/x-www-form-urlencoded").body(body)
}

/// Gives the status, and the body, which is null unless it is JSON.
pub async fn send(request: RequestBuilder) -> Result<(StatusCode, serde_json::Value), String> {
    let (mut response, mut bytes) =
        (request.header("accept", "application/json").send().await.map_err(describe)?, Vec::new());
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > MAX_ANSWER_BYTES {
            return Err("its answer is too large".to_owned());
        }
    }
    Ok((response.status(), serde_json::from_slice(&bytes).unwrap_or_default()))
}

pub fn describe(error: reqwest::Error) -> String {
    let error: &dyn std::error::Error = &error.without_url();
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn private_addresses_are_known_however_they_are_spelled() {
        let check = |host: &str| Reach::PublicOnly.check(&format!("https://{host}/").parse().unwrap());
        let private = "127.1 2130706433 0x7f.0.0.1 0.0.0.0 10.1.2.3 169.254.1.1 100.64.0.1 [::1] [::ffff:10.0.0.1] \
                       [fd00::1] [fe80::1] [64:ff9b::a00:1] [2002:a00:1::] localhost a.localhost";
        for host in private.split_whitespace() {
            assert_eq!(check(host), Err(Refusal::PrivateAddress), "{host}");
        }
        for host in ["example.com", "93.184.215.14", "[2606:4700::1]", "[::ffff:93.184.215.14]"] {
            assert_eq!(check(host), Ok(()), "{host}");
        }
    }

    #[tokio::test]
    async fn a_name_that_resolves_to_a_private_address_is_not_connected_to() {
        assert!(resolve_public("localhost").await.unwrap_err().to_string().contains("private network"));
    }
}
