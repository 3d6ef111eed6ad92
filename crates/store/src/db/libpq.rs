//! Reading a PostgreSQL connection string as libpq does, which is wider than a URL, and respelling it for sqlx.
//!
//! No message repeats any of the text: a misplaced character can put a password anywhere in it.

use std::{collections::BTreeMap, net::IpAddr, time::Duration};

use percent_encoding::percent_decode_str;
use url::Url;

type Parameters = BTreeMap<String, String>;

pub(super) type Read<T> = Result<T, &'static str>;

pub(super) const EXPECTED: &str = "it must look like postgres://user:password@host/database or sqlite:/path/to/file";
const BAD_PORT: &str = "a port must be a number, as in postgres://user:password@host:5432/database; in a password \
    write / as %2F and @ as %40, and put an IPv6 address in brackets, as in [::1]";
const BAD_PAIR: &str =
    "each parameter must be name=value, as in ?sslmode=require&application_name=doorward; in a value write & as %26";
const BAD_KEYWORD: &str = "keywords must be libpq's, as in host=db.example.com user=doorward password='two words' \
    dbname=doorward; or write postgres://user:password@host/database";
/// sqlx acts on these, and on `options[…]`.
const PASSED_ON: &str = "user password dbname sslmode sslrootcert sslcert sslkey application_name options \
    ssl-mode ssl-root-cert ssl-ca ssl-cert ssl-key statement-cache-capacity";
const HANDLED_HERE: &str = "host hostaddr port connect_timeout target_session_attrs ssl requiressl \
    fallback_application_name client_encoding";
/// libpq's other parameters.
const WITHOUT_EFFECT: &str = "passfile service require_auth channel_binding keepalives keepalives_idle \
    keepalives_interval keepalives_count tcp_user_timeout replication gssencmode sslnegotiation sslcompression \
    sslpassword sslcertmode sslcrl sslcrldir sslsni requirepeer ssl_min_protocol_version ssl_max_protocol_version \
    krbsrvname gsslib gssdelegation load_balance_hosts min_protocol_version max_protocol_version";
const SSL_MODES: &str = "disable allow prefer require verify-ca verify-full";

pub(super) struct Servers {
    /// One for each host, in the order to try them.
    pub urls: Vec<Url>,
    pub connect_timeout: Option<Duration>,
    pub warnings: Vec<String>,
}

pub(super) fn parse(text: &str) -> Read<Servers> {
    let is_scheme = |name: &str| ["postgres", "postgresql"].iter().any(|scheme| name.eq_ignore_ascii_case(scheme));
    let is_keyword = |name: &str| name.trim_end().bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
    let mut given = match (text.split_once(':'), text.split_once('=')) {
        (Some((scheme, rest)), _) if is_scheme(scheme) => from_url(rest)?,
        (_, Some((name, _))) if is_keyword(name) => from_keywords(text)?,
        _ => return Err(EXPECTED),
    };
    given.retain(|_, value| !value.is_empty());
    translate(&mut given)?;
    let seconds = given.get("connect_timeout").and_then(|seconds| seconds.parse().ok()).filter(|seconds| *seconds > 0);
    let urls = urls(&given)?;
    Ok(Servers { connect_timeout: seconds.map(Duration::from_secs), warnings: warnings(&given, urls.len()), urls })
}

fn is_in(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|known| known == name)
}

fn is_passed_on(name: &str) -> bool {
    is_in(PASSED_ON, name) || name.starts_with("options[")
}

fn is_known(name: &str) -> bool {
    is_passed_on(name) || is_in(HANDLED_HERE, name) || is_in(WITHOUT_EFFECT, name)
}

fn decode(text: &str) -> Read<String> {
    percent_decode_str(text).decode_utf8().map(Into::into).map_err(|_| "a % that stands for itself must be written %25")
}

/// `//[user[:password]@][host[:port],…][/database][?name=value&…]`
fn from_url(text: &str) -> Read<Parameters> {
    let (user, rest) = text.strip_prefix("//").map_or(("", text), split_off_user);
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (servers, database) = match text.starts_with("//") {
        true => rest.split_once('/').unwrap_or((rest, "")),
        false => ("", rest),
    };
    let database = database.trim_start_matches('/');
    // The rest of a password that has a slash.
    if database.split_once('@').is_some_and(|(_, after)| after.contains('/')) {
        return Err(BAD_PORT);
    }
    let (user, password) = user.split_once(':').unwrap_or((user, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers.split(',').map(host_and_port).collect::<Read<_>>()?;
    let (hosts, ports) = (hosts.join(","), ports.join(","));

    let mut given = Parameters::new();
    for (name, value) in
        [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)]
    {
        given.insert(name.to_owned(), decode(value)?);
    }
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or(BAD_PAIR)?;
        let name = decode(name)?;
        // To libpq a plus is a plus, as a password needs. sqlx's spelling of `options` has it for a space.
        let mut value = if name.starts_with("options") { decode(&value.replace('+', " ")) } else { decode(value) }?;
        if let Some(earlier) = given.get(&name).filter(|_| name == "options") {
            value = format!("{earlier} {value}");
        }
        given.insert(name, value);
    }
    Ok(given)
}

/// A password may hold `@`, `?` and `#`, so the user's part ends at the last `@` before the path or the parameters.
fn split_off_user(text: &str) -> (&str, &str) {
    let starts_parameters = |at: &usize| text[at + 1..].split_once('=').is_some_and(|(name, _)| is_known(name));
    let parameters = text.match_indices('?').map(|(at, _)| at).find(starts_parameters);
    let end = [text.find('/'), parameters].into_iter().flatten().min().unwrap_or(text.len());
    text[..end].rfind('@').map_or(("", text), |at| (&text[..at], &text[at + 1..]))
}

fn host_and_port(server: &str) -> Read<(&str, &str)> {
    match server.strip_prefix('[').map(|rest| rest.split_once(']')) {
        None => Ok(server.split_once(':').unwrap_or((server, ""))),
        Some(Some((host, ""))) => Ok((host, "")),
        Some(Some((host, port))) => Ok((host, port.strip_prefix(':').ok_or(BAD_PORT)?)),
        Some(None) => Err(BAD_PORT),
    }
}

/// `name=value name = 'a value'`, where a backslash keeps the next character.
fn from_keywords(text: &str) -> Read<Parameters> {
    let (mut given, mut rest) = (Parameters::new(), text);
    while !rest.is_empty() {
        let (name, after) = rest.split_once('=').filter(|(name, _)| is_known(name.trim_end())).ok_or(BAD_KEYWORD)?;
        let after = after.trim_start();
        let (is_quoted, mut value) = (after.starts_with('\''), String::new());
        let mut characters = after[usize::from(is_quoted)..].chars();
        loop {
            match characters.next() {
                Some('\\') => value.extend(characters.next()),
                Some('\'') if is_quoted => break,
                Some(character) if is_quoted || !character.is_whitespace() => value.push(character),
                None if is_quoted => return Err(BAD_KEYWORD),
                _ => break,
            }
        }
        given.insert(name.trim_end().to_owned(), value);
        rest = characters.as_str().trim_start();
    }
    Ok(given)
}

/// Puts what sqlx would pass over into the words that it knows.
fn translate(given: &mut Parameters) -> Read<()> {
    let is = |given: &Parameters, name: &str, value: &str| given.get(name).is_some_and(|given| given == value);
    // sqlx always trusts the system's authorities.
    if is(given, "sslrootcert", "system") {
        given.remove("sslrootcert");
        given.entry("sslmode".to_owned()).or_insert_with(|| "verify-full".to_owned());
    }
    if is(given, "ssl", "true") || is(given, "requiressl", "1") {
        given.entry("sslmode".to_owned()).or_insert_with(|| "require".to_owned());
    }
    if let Some(name) = given.remove("fallback_application_name") {
        given.entry("application_name".to_owned()).or_insert(name);
    }
    if given.get("sslmode").is_some_and(|mode| !is_in(SSL_MODES, &mode.to_ascii_lowercase())) {
        return Err("sslmode must be disable, allow, prefer, require, verify-ca or verify-full");
    }
    if given.contains_key("service") && !given.contains_key("dbname") {
        return Err("pg_service.conf is not read; write its entry out, as in postgres://user:password@host/database");
    }
    Ok(())
}

fn urls(given: &Parameters) -> Read<Vec<Url>> {
    let list = |name: &str| given.get(name).map_or(vec![""], |list| list.split(',').map(str::trim).collect());
    let (hosts, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
    let count = hosts.len().max(addresses.len());
    if [&hosts, &addresses, &ports].iter().any(|list| list.len() != 1 && list.len() != count) {
        return Err("give one port for all hosts or one for each, as in postgres://one:5432,other:5433/database");
    }
    let url = |position: usize| {
        let [host, address, port] = [&hosts, &addresses, &ports].map(|list| *list.get(position).unwrap_or(&list[0]));
        if !port.is_empty() && port.parse::<u16>().is_err() {
            return Err(BAD_PORT);
        }
        if !address.is_empty() && address.parse::<IpAddr>().is_err() {
            return Err("hostaddr must be an IP address; give a name as host");
        }
        if host.starts_with('@') {
            return Err("an abstract socket cannot be used; name the socket's folder, as in host=/var/run/postgresql");
        }
        // Without a host, sqlx would prefer a local socket to the address.
        let host = if host.is_empty() { address } else { host };
        // `.pgpass` knows a socket as localhost.
        let base = if host.starts_with('/') { "postgres://localhost/" } else { "postgres:///" };
        let server = [("host", host), ("hostaddr", address), ("port", port)];
        let others = given.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let pairs = server.into_iter().filter(|(_, value)| !value.is_empty());
        Url::parse_with_params(base, pairs.chain(others.filter(|(name, _)| is_passed_on(name)))).map_err(|_| EXPECTED)
    };
    (0..count).map(url).collect()
}

fn warnings(given: &Parameters, hosts: usize) -> Vec<String> {
    let without_effect = given.keys().filter(|name| is_in(WITHOUT_EFFECT, name)).map(|name| {
        let instead = match name.as_str() {
            "passfile" => " Name the file in PGPASSFILE.",
            "sslpassword" => " Give sslkey a key that is not encrypted.",
            "channel_binding" | "require_auth" | "gssencmode" => " To be sure of the server, use sslmode=verify-full.",
            _ => "",
        };
        format!("{name} in DOORWARD_DATABASE_URL has no effect.{instead}")
    });
    let unknown = given.keys().any(|name| !is_known(name)).then_some(
        "DOORWARD_DATABASE_URL has a parameter that PostgreSQL does not know, which has no effect. \
         Check its spelling, and in a value write & as %26.",
    );
    let several = (hosts > 1).then_some(
        "DOORWARD_DATABASE_URL has several hosts. The first that takes writes is chosen at each start, \
         so restart after a failover.",
    );
    without_effect.chain([unknown, several].into_iter().flatten().map(str::to_owned)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What sqlx is given for each host.
    fn respelled(text: &str) -> String {
        let pairs = |url: &Url| url.query_pairs().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>();
        parse(text).unwrap().urls.iter().map(|url| pairs(url).join(" ")).collect::<Vec<_>>().join(" | ")
    }

    #[test]
    fn what_psql_takes_is_read_as_psql_reads_it() {
        for (text, expected) in [
            ("postgresql://", ""),
            ("postgres://ana@/db", "dbname=db user=ana"),
            ("postgres://ana:pw@:5433/db?host=/run/pg", "host=/run/pg port=5433 dbname=db password=pw user=ana"),
            ("postgres://%2Frun%2FPG:5433", "host=/run/PG port=5433"),
            (
                "postgres://[::1]:1,two,three:3/db",
                "host=::1 port=1 dbname=db | host=two dbname=db | host=three port=3 dbname=db",
            ),
            ("postgres://?host=one,two&port=7", "host=one port=7 | host=two port=7"),
            ("postgres://ana:a#b?c:[d] 100%@e@db", "host=db password=a#b?c:[d] 100%@e user=ana"),
            ("postgres://db?user=ana@corp&password=a+b%26", "host=db password=a+b& user=ana@corp"),
            ("postgres://db/a%20b?options=-c+x%3D1&options=-c%20y=2", "host=db dbname=a b options=-c x=1 -c y=2"),
            ("postgres://db?ssl=true", "host=db sslmode=require"),
            ("postgres://db?sslrootcert=system", "host=db sslmode=verify-full"),
            ("hostaddr=::1", "host=::1 hostaddr=::1"),
            (r"host = db  password='it\'s a=b://' user=a\ b dbname=''", "host=db password=it's a=b:// user=a b"),
        ] {
            assert_eq!(respelled(text), expected, "{text}");
        }
    }

    #[test]
    fn what_cannot_work_is_told_the_spelling_that_does() {
        for (text, advice) in [
            ("postgres://ana:hunter2/x@db/doorward", "%2F"),
            ("postgres://ana:12/hunter2@db/doorward", "%2F"),
            ("postgres://ana:hunter2@::1/doorward", "[::1]"),
            ("postgres://ana:hunter2%ff@db", "%25"),
            ("postgres://db?password=a&hunter2", "%26"),
            ("postgres://db?sslmode=hunter2", "verify-full"),
            ("host=db password=a hunter2", "password='two words'"),
            ("host=db password='hunter2", "password='two words'"),
            ("Host=db;Password=hunter2", "postgres://"),
            ("host=a,b,c port=1,2", "one for each"),
            ("service=doorward", "pg_service.conf"),
            ("jdbc:postgresql://db/doorward?password=hunter2", "postgres://"),
        ] {
            assert!(parse(text).err().is_some_and(|why| why.contains(advice)), "{text}");
        }
    }

    #[test]
    fn a_parameter_without_effect_is_named_unless_it_may_be_part_of_a_password() {
        let warnings = parse("postgres://db?channel_binding=require&password=a&hunter2=b").unwrap().warnings.concat();
        assert!(warnings.contains("channel_binding in") && warnings.contains("does not know"), "{warnings}");
        assert!(!warnings.contains("hunter2"));
        assert!(parse("postgres://db?sslmode=require&connect_timeout=3").unwrap().warnings.is_empty());
    }
}
