//! The formats of settings' values. An error completes "… is not valid: ".

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    time::Duration,
};

use ipnet::IpNet;
use rules::limits::Rule;
use rules::rate_limits::{Limit, Limits};

const LONGEST: Duration = base::clock::days(100 * 365);
const MAX_EVENTS: usize = 1_000_000;

pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let resolved = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    resolved.ok_or("it must be an address and a port, such as 127.0.0.1:3000")
}

pub fn web_page(text: &str) -> Result<url::Url, &'static str> {
    url::Url::parse(text)
        .ok()
        .filter(|url| url.scheme().starts_with("http"))
        .ok_or("it must be a whole address, such as https://admin.example.com")
}

pub fn either(yes: &str, no: &str) -> impl FnOnce(&str) -> Result<bool, String> {
    move |text| {
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        if is(yes) || is(no) { Ok(is(yes)) } else { Err(format!("it must be {yes} or {no}")) }
    }
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = text.parse().map(Duration::from_secs).ok().or_else(|| humantime::parse_duration(text).ok());
    parsed
        .filter(|duration| (Duration::from_secs(1)..=LONGEST).contains(duration))
        .ok_or_else(|| format!("{text:?} is not a time from a second to 100 years, such as 3600, 15m or 24h"))
}

fn items(text: &str, separator: char) -> impl Iterator<Item = &str> {
    text.split(separator).map(str::trim).filter(|item| !item.is_empty())
}

pub fn networks(text: &str) -> Result<Vec<IpNet>, String> {
    let network = |item: &str| {
        let parsed = item.parse().or_else(|_| item.parse::<IpAddr>().map(IpNet::from));
        parsed.map_err(|_| format!("{item:?} is not an address or a network such as 10.0.0.0/8"))
    };
    items(text, ',').map(network).collect()
}

/// Spelled as browsers send them.
pub fn origins(text: &str) -> Result<Vec<String>, String> {
    let origin = |item: &str| {
        let url = url::Url::parse(item).ok().filter(|url| url.has_host() && matches!(url.path(), "" | "/"));
        url.filter(|url| url.query().is_none() && url.username().is_empty() && !item.contains('*'))
            .map(|url| url[..url::Position::BeforePath].to_owned())
            .ok_or_else(|| format!("{item:?} is not an origin such as https://app.example.com"))
    };
    items(text, ',').map(origin).collect()
}

/// `name=count/window[:lock],…; name=…`
pub fn limits(text: &str) -> Result<Limits, String> {
    let mut limits = Limits::default();
    for item in items(text, ';') {
        let (name, rules) = item.split_once('=').unwrap_or((item, ""));
        let limit: Limit = name.trim().parse()?;
        let rules: Vec<Rule> = items(rules, ',').map(rule).collect::<Result<_, _>>()?;
        if rules.is_empty() {
            return Err(format!("{name} needs a rule, as in {name}=5/1m"));
        }
        limits.set(limit, rules);
    }
    Ok(limits)
}

fn rule(text: &str) -> Result<Rule, String> {
    let malformed = || format!("{text:?} is not a rule such as 5/1m, or 5/15m:1h to lock for an hour");
    let (count, times) = text.split_once('/').ok_or_else(malformed)?;
    let (window, lock) = times.split_once(':').map_or((times, None), |(window, lock)| (window, Some(lock)));
    Ok(Rule {
        count: count.trim().parse().ok().filter(|count| (1..=MAX_EVENTS).contains(count)).ok_or_else(malformed)?,
        window: duration(window.trim())?,
        lock: lock.map(str::trim).map(duration).transpose()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_seconds_or_have_a_unit() {
        assert_eq!(["90", "15m", "24h"].map(|text| duration(text).unwrap().as_secs()), [90, 900, 86_400]);
        for text in ["0", "-5", "soon", "1ms", "99999999999999"] {
            assert!(duration(text).unwrap_err().contains("is not a time"), "{text}");
        }
    }

    #[test]
    fn origins_are_spelled_as_browsers_send_them() {
        assert_eq!(
            origins("https://App.Example.com:443/, tauri://localhost,").unwrap(),
            ["https://app.example.com", "tauri://localhost"]
        );
        for text in ["*", "app.example.com", "https://*.example.com", "https://example.com/app"] {
            assert!(origins(text).unwrap_err().contains("is not an origin"), "{text}");
        }
    }

    #[test]
    fn a_rule_has_a_count_a_window_and_perhaps_a_lock() {
        assert_eq!(rule("5/1m").unwrap(), Rule::rate(5, 60));
        assert_eq!(rule("3 / 15m : 1h").unwrap(), Rule::rate(3, 900).locking_for(3600));
        assert!(rule("0/1m").unwrap_err().contains("is not a rule"));
        assert!(limits("second_factor").unwrap_err().contains("needs a rule"));
        assert!(limits("logins=5/1m").unwrap_err().contains("address_sign_ins"));
    }
}
