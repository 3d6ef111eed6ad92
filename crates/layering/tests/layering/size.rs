//! No crate holds more than a quarter of the source.

use crate::workspace::Crate;

pub fn violations(crates: &[Crate]) -> Vec<String> {
    let lines = |krate: &Crate| krate.files.values().map(|text| text.lines().count()).sum::<usize>();
    let total: usize = crates.iter().map(lines).sum();
    let large = crates.iter().filter(|krate| 4 * lines(krate) > total);
    large.map(|krate| format!("{} has {} of {total} lines", krate.name, lines(krate))).collect()
}

#[test]
fn a_quarter_passes_and_more_fails() {
    let sizes = [("a", 3), ("b", 2), ("c", 2), ("d", 1)];
    let crates = sizes.map(|(name, lines)| Crate::example(name, &[("lib.rs", &"\n".repeat(lines))]));
    assert_eq!(violations(&crates), ["a has 3 of 8 lines"]);
}
