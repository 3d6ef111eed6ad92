//! A proxy's configuration for one service. It is the manual's, which the browser tests run.

const MANUAL: &str = include_str!("../../../docs/proxies.md");

/// Each proxy's name, and the language of its block in the manual.
pub const PROXIES: [(&str, &str); 3] = [("nginx", "nginx"), ("Caddy", "caddyfile"), ("Traefik", "yaml")];

pub fn configuration(language: &str, org: &str, slug: &str, hosts: &[String]) -> String {
    let manual = MANUAL.replace("\r\n", "\n");
    let block = manual.split(&format!("```{language}\n")).nth(1).and_then(|rest| rest.split("```").next());
    let for_each_host = |part: &str| -> Vec<String> {
        hosts.iter().enumerate().map(|(index, host)| fill(part, &values(org, slug, index, host))).collect()
    };
    if language != "yaml" {
        return for_each_host(block.unwrap_or_default()).join("\n");
    }
    // YAML takes each heading once, so only the entries under it are repeated.
    let is_entry = |line: &str| line.starts_with("    ");
    let lines: Vec<&str> = block.unwrap_or_default().split_inclusive('\n').collect();
    let parts = lines.chunk_by(|a, b| is_entry(a) == is_entry(b)).map(|lines| lines.concat());
    parts.map(|part| if is_entry(&part) { for_each_host(&part).concat() } else { part }).collect()
}

/// What stands in the manual, and what takes its place.
fn values(org: &str, slug: &str, index: usize, host: &str) -> [(&'static str, String); 7] {
    let (name, port) = host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((host, "443"));
    // Traefik's names are shared by all its files. Doubling keeps `a-b` and `c` apart from `a` and `b-c`.
    let service = format!("{}-{slug}", org.replace('-', "--"));
    [
        ("listen 443", format!("listen {port}")),
        ("server_name app.example.com", format!("server_name {name}")),
        ("`app.example.com`", format!("`{name}`")),
        ("app.example.com", host.to_owned()),
        ("doorward_org=default", format!("doorward_org={org}")),
        ("doorward-", if index == 0 { "doorward-".to_owned() } else { format!("doorward{}-", index + 1) }),
        ("default-wiki", service),
    ]
}

/// In one pass, since a host or a slug may itself look like an example.
fn fill(text: &str, values: &[(&str, String)]) -> String {
    let Some(((example, value), others)) = values.split_first() else { return text.to_owned() };
    text.split(example).map(|part| fill(part, others)).collect::<Vec<_>>().join(value.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hosts() -> [String; 2] {
        ["wiki.test:8443".to_owned(), "default-wiki.test".to_owned()]
    }

    #[test]
    fn each_proxy_gets_every_host_and_the_organization() {
        for (_, language) in PROXIES {
            let text = configuration(language, "acme", "docs", &hosts());
            assert!(hosts().iter().all(|host| text.contains(host)) && !text.contains("example.com"), "{text}");
            assert_eq!(text.matches("doorward_org=acme").count(), 2, "{text}");
        }
        let nginx = configuration("nginx", "acme", "docs", &hosts());
        assert!(
            ["listen 8443 ", "server_name wiki.test;", "https://wiki.test:8443$"]
                .iter()
                .all(|line| nginx.contains(line))
        );
    }

    #[test]
    fn no_two_services_or_hosts_share_a_name_in_traefik() {
        let mut seen = std::collections::HashSet::new();
        for (org, slug) in [("a", "wiki"), ("b", "wiki"), ("a-b", "c"), ("a", "b-c"), ("check", "a-wiki")] {
            let text = configuration("yaml", org, slug, &hosts());
            assert_eq!(["http:\n", "  routers:\n"].map(|heading| text.matches(heading).count()), [1, 1]);
            let mut section = "";
            for line in text.lines() {
                match line.len() - line.trim_start().len() {
                    2 => section = line,
                    4 => assert!(line.contains(slug) && seen.insert(format!("{section}{line}")), "{line}"),
                    _ => {}
                }
            }
        }
        assert_eq!(seen.len(), 5 * 2 * 4);
    }
}
