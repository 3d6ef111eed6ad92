//! Which addresses a service may register, and whether one that it names later is among them.

use url::{Position, Url};

use crate::{
    RequestError, messages,
    public_url::{PublicUrl, is_loopback},
};

const MAX_BYTES: usize = 2048;
const DANGEROUS_SCHEMES: [&str; 9] = ["javascript", "data", "vbscript", "file", "blob", "about", "ftp", "ws", "wss"];

/// Plain http is for loopback, and for trying things out on a server that is itself on loopback.
pub fn is_safe_transport(url: &Url, public_url: &PublicUrl) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && (is_loopback(url) || !public_url.is_https()))
}

fn parse(uri: &str) -> Option<Url> {
    let is_plain =
        uri.len() <= MAX_BYTES && uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"*\\#".contains(&byte));
    Url::parse(uri).ok().filter(|url| is_plain && url.username().is_empty() && url.password().is_none())
}

/// A native application may have a scheme of its own.
pub fn check_redirect(field: &str, uri: &str, public_url: &PublicUrl) -> Result<(), RequestError> {
    let is_usable = |url: Url| match url.scheme() {
        "http" | "https" => is_safe_transport(&url, public_url) && uri.contains("://"),
        // Or "localhost:8080/callback" would pass as one.
        scheme => !DANGEROUS_SCHEMES.contains(&scheme) && !url.cannot_be_a_base(),
    };
    if parse(uri).is_some_and(is_usable) {
        return Ok(());
    }
    Err(RequestError::Malformed(messages::bad_redirect_uri(field, quote(uri))))
}

pub fn check_web_page(field: &str, uri: &str, public_url: &PublicUrl) -> Result<Url, RequestError> {
    let invalid = || RequestError::Malformed(messages::bad_web_page(field));
    parse(uri).filter(|url| is_safe_transport(url, public_url)).ok_or_else(invalid)
}

/// Exact, but for the port of a loopback address, which a native application picks as it starts.
pub fn matches(registered: &str, given: &str) -> bool {
    let without_port = |uri: &str| {
        let url = Url::parse(uri).ok().filter(|url| url.scheme() == "http" && is_loopback(url))?;
        let (host, rest) = uri.split_at_checked(url[..Position::AfterHost].len())?;
        let rest = rest.strip_prefix(':').map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()));
        (host == &url[..Position::AfterHost]).then(|| format!("{host}{rest}"))
    };
    registered == given || without_port(registered).is_some_and(|registered| without_port(given) == Some(registered))
}

/// The origin that a browser would send from a page at this address.
pub fn origin(uri: &str) -> Option<String> {
    Some(Url::parse(uri).ok()?.origin()).filter(url::Origin::is_tuple).map(|origin| origin.ascii_serialization())
}

/// A host in its one spelling.
pub fn proxy_host(typed: &str, public_url: &PublicUrl) -> Result<String, RequestError> {
    let url = Url::parse(&format!("https://{}", typed.trim())).ok();
    // A URL's host may have quotes, braces and semicolons, and this one is printed into a proxy's configuration.
    let is_plain = |name: &str| {
        !name.ends_with('.') && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_[:]".contains(&byte))
    };
    let url = url.filter(|url| !typed.contains(['/', '@', '*', '?', '#']) && url.host_str().is_some_and(is_plain));
    let url = url.ok_or_else(|| RequestError::Malformed(messages::bad_host("proxy_hosts", quote(typed))))?;
    // Cookies are not kept apart by port. That is overlooked only on loopback, for trying things out.
    let own = public_url.url();
    if url.host() == own.host()
        && !(public_url.is_loopback() && url.port().is_some() && url.port() != own.port_or_known_default())
    {
        return Err(RequestError::OwnHost);
    }
    Ok(url[Position::BeforeHost..Position::AfterPort].to_owned())
}

/// `uri` with more parameters after those that it has.
pub fn with_query(uri: &str, pairs: &[(&str, &str)]) -> String {
    let encode = crate::return_url::query_value;
    let query: Vec<String> = pairs.iter().map(|(name, value)| format!("{name}={}", encode(value))).collect();
    if query.is_empty() {
        uri.to_owned()
    } else {
        format!("{uri}{}{}", if uri.contains('?') { '&' } else { '?' }, query.join("&"))
    }
}

fn quote(text: &str) -> String {
    format!("{:?}", &text[..text.floor_char_boundary(100)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_port_of_a_loopback_address_may_differ() {
        assert!(matches("http://127.0.0.1/cb?a=1", "http://127.0.0.1:51004/cb?a=1"));
        assert!(matches("http://[::1]:80/cb", "http://[::1]:9/cb"));
        let others = "http://127.0.0.1:1/cb/ http://127.0.0.1:1/x/../cb http://127.0.0.1:1@evil.example/cb http://127.1:1/cb \
                      http://localhost:1/cb https://127.0.0.1:1/cb http://127.0.0.1:1/cb#x http://127.0.0.1.evil.example/cb";
        for given in others.split_whitespace() {
            assert!(!matches("http://127.0.0.1/cb", given), "{given}");
        }
        assert!(!matches("https://app.example.com/cb", "https://app.example.com:8443/cb"));
    }
}
