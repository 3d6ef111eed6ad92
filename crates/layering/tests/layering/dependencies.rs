//! A crate depends only on those below it.

use crate::workspace::Crate;

/// Each crate, and what it may depend on directly.
const ALLOWED: [(&str, &str); 15] = [
    ("macros", ""),
    ("rules", ""),
    ("base", "rules"),
    ("store", "base rules macros"),
    ("identity", "store base rules macros"),
    ("sso", "identity store base rules macros"),
    ("machines", "identity store base rules macros"),
    ("federation", "identity store base rules macros"),
    ("engine", "sso machines federation identity store base rules macros"),
    ("http", "engine sso machines federation identity base rules"),
    ("api", "http engine sso machines federation identity base rules"),
    ("app", "http engine sso machines federation identity base rules"),
    ("frontend", "app"),
    ("client", "rules"),
    ("server", "*"),
];

pub fn violations(crates: &[Crate]) -> Vec<String> {
    let of_crate = |Crate { name, dependencies, .. }: &Crate| {
        let Some((_, allowed)) = ALLOWED.iter().find(|(known, _)| known == name) else {
            return vec![format!("{name} has no row in {}", file!())];
        };
        let is_allowed = |dependency: &str| allowed.split(' ').any(|known| known == "*" || known == dependency);
        let wrong = dependencies.iter().filter(|dependency| !is_allowed(dependency));
        wrong.map(|dependency| format!("{name} may not depend on {dependency}")).collect()
    };
    crates.iter().flat_map(of_crate).collect()
}

#[test]
fn a_sibling_a_skipped_layer_and_an_unknown_crate_fail() {
    let dependencies = ["http", "app", "store"].map(str::to_owned).to_vec();
    let found = violations(&[Crate { dependencies, ..Crate::example("api", &[]) }, Crate::example("extra", &[])]);
    assert_eq!(found[..2], ["api may not depend on app", "api may not depend on store"]);
    assert!(found[2].starts_with("extra has no row"));
}
