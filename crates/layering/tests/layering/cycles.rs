//! A crate's top-level modules form no cycle. What the root file itself defines belongs to none of them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::{
    source::{self, Module},
    workspace::Crate,
};

/// For each top-level module, those that it uses, each with a file that does.
type Graph<'a> = BTreeMap<&'a str, BTreeMap<&'a str, &'a str>>;

pub fn violations(crates: &[Crate]) -> Vec<String> {
    let mut found = Vec::new();
    for krate in crates {
        for modules in source::targets(krate) {
            let (graph, mut reported) = (graph(&modules), BTreeSet::new());
            for cycle in graph.keys().filter_map(|start| shortest_cycle(&graph, start)) {
                if reported.insert(cycle.iter().copied().collect::<BTreeSet<_>>()) {
                    let edge = |pair: &[&str]| format!("\n  {} -> {} in {}", pair[0], pair[1], graph[pair[0]][pair[1]]);
                    let edges: String = cycle.windows(2).map(edge).collect();
                    found.push(format!("{} has a cycle:{edges}", krate.name));
                }
            }
        }
    }
    found
}

fn graph(modules: &[Module]) -> Graph<'_> {
    let (names, mut graph) = (root_names(modules), Graph::new());
    for module in &modules[1..] {
        let from = module.path[0].as_str();
        for name in module.paths.iter().filter_map(|path| first_from_root(&module.path, path)) {
            let used = names.iter().filter(|(known, to)| (name == "*" || name == *known) && *to != from);
            for (_, to) in used {
                graph.entry(from).or_default().entry(to).or_insert(&module.file);
            }
        }
    }
    graph
}

/// Each name in the root, with the top-level module that it is or comes from.
fn root_names(modules: &[Module]) -> Vec<(&str, &str)> {
    let tops = modules.iter().filter(|module| module.path.len() == 1).map(|module| module.path[0].as_str());
    let mut names: Vec<_> = tops.clone().map(|top| (top, top)).collect();
    for (name, path) in &modules[0].imports {
        let path = &path[usize::from(path[0] == "crate" || path[0] == "self")..];
        let Some(top) = tops.clone().find(|top| path.first().is_some_and(|first| first == top)) else { continue };
        names.push((name, top));
        if let Some(source) = modules.iter().find(|module| name == "*" && module.path == path[..path.len() - 1]) {
            let all = source.items.iter().chain(source.imports.iter().map(|(name, _)| name));
            names.extend(all.map(|name| (name.as_str(), top)));
        }
    }
    names
}

/// The name in the root that `path` goes through, if it leads there from the module `here`.
fn first_from_root<'a>(here: &[String], path: &'a [String]) -> Option<&'a str> {
    let path = &path[usize::from(path.first()? == "self")..];
    let ups = path.iter().take_while(|segment| *segment == "super").count();
    let name = if path.first()? == "crate" { path.get(1) } else { path.get(ups).filter(|_| ups == here.len()) };
    name.map(String::as_str)
}

/// It begins and ends with `start`.
fn shortest_cycle<'a>(graph: &Graph<'a>, start: &'a str) -> Option<Vec<&'a str>> {
    let (mut trails, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(trail) = trails.pop_front() {
        for &next in graph.get(trail.last()?).into_iter().flat_map(BTreeMap::keys) {
            let longer = [&trail[..], &[next]].concat();
            if next == start {
                return Some(longer);
            }
            if seen.insert(next) {
                trails.push_back(longer);
            }
        }
    }
    None
}

/// In a crate where `a` uses `b`, and `b/inner.rs` holds `code`.
fn violations_with(code: &str) -> Vec<String> {
    let files = [
        ("lib.rs", "mod a; mod b; pub use a::{A as Renamed, deep::*}; pub struct Own;"),
        ("a.rs", "use crate::b::B; pub mod deep { pub struct Globbed; }"),
        ("b/mod.rs", "mod inner;"),
        ("b/inner.rs", code),
    ];
    violations(&[Crate::example("sso", &files)])
}

#[test]
fn a_cycle_fails_however_it_is_spelled() {
    for code in [
        "use crate::{Own, a::{self, A}};",
        "use super::super::a;",
        "use crate::*;",
        "fn f() { crate::a::g(); }",
        "fn f(_: Vec<crate::Renamed>) {}",
        "use crate::Globbed;",
        "fn f() { view! { <p>{move || crate::a::g()}</p> } }",
        "fn f() { view! { <crate::a::Card /> } }",
        "wrap! { use crate::{Own, a::A}; }",
        "#[schema(value_type = crate::a::A)] struct S;",
    ] {
        assert_eq!(violations_with(code), ["sso has a cycle:\n  a -> b in a.rs\n  b -> a in b/inner.rs"], "{code}");
    }
}

#[test]
fn tests_comments_and_nearer_names_make_no_cycle() {
    for code in ["#[cfg(test)] mod tests { use crate::a::A; }", "/// [`crate::a`]\nuse crate::Own;", "use super::a;"] {
        assert_eq!(violations_with(code), [""; 0], "{code}");
    }
}
