//! Where a browser may be sent after signing in.

/// An authorization request with a long `state` has to fit.
pub const MAX_BYTES: usize = 6144;

/// A path on this server, in characters that are safe in a `Location` header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReturnUrl(String);

impl ReturnUrl {
    /// Accepts a local path. Anything else, which could lead to another site, gives `None`.
    pub fn parse(url: &str) -> Option<Self> {
        // Browsers read "\" as "/" and drop tabs and line ends, so "/\host" and "/\t/host" leave.
        let is_local =
            url.starts_with('/') && !url.starts_with("//") && !url.chars().any(|c| c == '\\' || c.is_control());
        let encoded = is_local.then(|| percent_encode(url, |byte| byte.is_ascii_graphic()))?;
        (encoded.len() <= MAX_BYTES).then_some(Self(encoded))
    }

    /// The local path, or the home page.
    pub fn or_home(url: Option<&str>) -> Self {
        url.and_then(Self::parse).unwrap_or_else(|| Self("/".to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_home(&self) -> bool {
        self.0 == "/"
    }

    /// The part that a browser sends to the server.
    pub fn without_fragment(&self) -> &str {
        self.0.split_once('#').map_or(self.as_str(), |(sent, _)| sent)
    }

    /// The address of `page`, set to come back here afterwards.
    pub fn via(&self, page: &str) -> String {
        match self.as_str() {
            "/" => page.to_owned(),
            url => format!("{page}{}returnUrl={}", if page.contains('?') { '&' } else { '?' }, query_value(url)),
        }
    }
}

/// Encodes any text as the value of a query parameter.
pub fn query_value(text: &str) -> String {
    percent_encode(text, |byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
}

fn percent_encode(text: &str, keep: impl Fn(u8) -> bool) -> String {
    let mut encoded = String::with_capacity(text.len());
    for byte in text.bytes() {
        if keep(byte) {
            encoded.push(char::from(byte));
        } else {
            encoded.push_str(&format!("%{byte:02X}"));
        }
    }
    encoded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_local_path_is_kept_exactly() {
        let url = "/add?code=a-b-c&next=%2Fx#top";
        assert_eq!(ReturnUrl::or_home(Some(url)).as_str(), url);
    }

    #[test]
    fn what_a_header_cannot_hold_is_encoded() {
        assert_eq!(ReturnUrl::or_home(Some("/add?code=é b")).as_str(), "/add?code=%C3%A9%20b");
    }

    #[test]
    fn ways_off_the_site_lead_home() {
        let too_long = format!("/{}", "a".repeat(MAX_BYTES));
        let too_long_once_encoded = format!("/{}", " ".repeat(MAX_BYTES / 3));
        for url in [
            "https://other.example",
            "//other.example",
            "/\\other.example",
            "/\t/other.example",
            "/a\r\nSet-Cookie: a=b",
            "javascript:alert(1)",
            "",
            &too_long,
            &too_long_once_encoded,
        ] {
            assert_eq!(ReturnUrl::or_home(Some(url)).as_str(), "/", "{url}");
        }
    }

    #[test]
    fn it_rides_in_a_query() {
        let url = ReturnUrl::or_home(Some("/add?code=a&b=%2F"));
        assert_eq!(url.via("/login"), "/login?returnUrl=%2Fadd%3Fcode%3Da%26b%3D%252F");
        assert_eq!(ReturnUrl::or_home(None).via("/login"), "/login");
        assert_eq!(ReturnUrl::or_home(Some("/a#b")).via("/login?reset=1"), "/login?reset=1&returnUrl=%2Fa%23b");
    }

    #[test]
    fn a_fragment_is_part_of_where_it_leads_and_not_of_what_is_sent() {
        for (url, is_home, sent) in [("/", true, "/"), ("/#top", false, "/"), ("/add?a=b#c?d#e", false, "/add?a=b")] {
            let url = ReturnUrl::or_home(Some(url));
            assert_eq!((url.is_home(), url.without_fragment()), (is_home, sent));
        }
    }
}
