//! Naming a device after its `User-Agent`, so that a person can recognise it in a list.

const MAX_PROGRAM_CHARS: usize = 40;

/// Browsers also name those that they descend from, so the more particular come first.
const BROWSERS: [(&[&str], &str); 7] = [
    (&["Edg/", "EdgA/", "EdgiOS/"], "Edge"),
    (&["OPR/", "OPT/"], "Opera"),
    (&["Vivaldi/"], "Vivaldi"),
    (&["SamsungBrowser/"], "Samsung Internet"),
    (&["Firefox/", "FxiOS/"], "Firefox"),
    (&["Chrome/", "Chromium/", "CriOS/"], "Chrome"),
    (&["Safari/"], "Safari"),
];

const SYSTEMS: [(&[&str], &str); 7] = [
    (&["iPhone"], "iPhone"),
    (&["iPad"], "iPad"),
    (&["Android"], "Android"),
    (&["CrOS"], "ChromeOS"),
    (&["Windows"], "Windows"),
    (&["Macintosh"], "macOS"),
    (&["Linux", "X11"], "Linux"),
];

/// "Firefox on Linux", or for a program, its own name.
pub fn name(user_agent: Option<&str>) -> Option<String> {
    let user_agent = user_agent?;
    let find = |table: &[(&[&str], &'static str)]| {
        table.iter().find(|(signs, _)| signs.iter().any(|sign| user_agent.contains(sign))).map(|(_, name)| *name)
    };
    let program = user_agent.split(['/', ' ']).next().filter(|name| !["", "Mozilla"].contains(name));
    match (find(&BROWSERS), find(&SYSTEMS), program) {
        (Some(browser), Some(system), _) => Some(format!("{browser} on {system}")),
        (_, _, Some(program)) => Some(program.chars().take(MAX_PROGRAM_CHARS).collect()),
        (browser, system, None) => browser.or(system).map(str::to_owned),
    }
}

pub fn name_or_unknown(user_agent: Option<&str>) -> String {
    name(user_agent).unwrap_or_else(|| "Unknown device".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_named_after_what_is_particular_to_it() {
        for (user_agent, expected) in [
            ("Mozilla/5.0 (Windows NT 10.0) Chrome/140.0 Safari/537.36 Edg/140.0", "Edge on Windows"),
            ("Mozilla/5.0 (Linux; Android 15) Chrome/140.0 Mobile Safari/537.36", "Chrome on Android"),
            ("Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1", "Safari on iPhone"),
            ("Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0", "Firefox on Linux"),
            ("curl/8.5.0", "curl"),
            ("", "Unknown device"),
        ] {
            assert_eq!(name_or_unknown(Some(user_agent)), expected);
        }
    }
}
