//! Reading the workspace's manifests and files.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

/// Tools, which are no part of the product.
const EXEMPT: [&str; 3] = ["bench", "fuzz", "layering"];

pub struct Crate {
    /// Without `doorward-`. The binary's is `server`.
    pub name: String,
    /// The workspace's crates that it depends on, other than for its tests.
    pub dependencies: Vec<String>,
    /// The text of each Rust file, by its path under `src`.
    pub files: BTreeMap<String, String>,
}

impl Crate {
    pub fn example(name: &str, files: &[(&str, &str)]) -> Self {
        let files = files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect();
        Self { name: name.to_owned(), dependencies: Vec::new(), files }
    }
}

pub fn read() -> Vec<Crate> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let workspace = &manifest(&root)["workspace"];
    let folders = workspace["members"].as_array().unwrap().iter().flat_map(|member| {
        let member = member.as_str().unwrap();
        member.strip_suffix("/*").map_or_else(|| vec![root.join(member)], |parent| entries(&root.join(parent)))
    });
    let read_crate = |folder: PathBuf| {
        let (manifest, src) = (manifest(&folder), folder.join("src"));
        let name = short_name(manifest["package"]["name"].as_str().unwrap());
        let read_file = |path: PathBuf| {
            (path.strip_prefix(&src).unwrap().to_str().unwrap().replace('\\', "/"), fs::read_to_string(&path).unwrap())
        };
        let files = rust_files(&src).into_iter().map(read_file).collect();
        Crate { name, dependencies: dependencies(&manifest, &workspace["dependencies"]), files }
    };
    let crates = folders.filter(|folder| folder.join("Cargo.toml").exists()).map(read_crate);
    crates.filter(|krate| !EXEMPT.contains(&krate.name.as_str())).collect()
}

fn dependencies(manifest: &Value, shared: &Value) -> Vec<String> {
    let targets = manifest.get("target").and_then(Value::as_table).into_iter().flat_map(Table::values);
    let lists = targets.chain([manifest]).flat_map(|part| [part.get("dependencies"), part.get("build-dependencies")]);
    let in_workspace = |(key, entry): (&String, &Value)| {
        let entry = if entry.get("workspace").is_some() { &shared[key] } else { entry };
        entry.get("path").map(|_| short_name(entry.get("package").and_then(Value::as_str).unwrap_or(key)))
    };
    lists.flatten().filter_map(Value::as_table).flatten().filter_map(in_workspace).collect()
}

fn short_name(package: &str) -> String {
    if package == "doorward" { "server" } else { package.trim_start_matches("doorward-") }.to_owned()
}

fn manifest(folder: &Path) -> Value {
    parse(&fs::read_to_string(folder.join("Cargo.toml")).unwrap())
}

fn parse(text: &str) -> Value {
    Value::Table(text.parse().unwrap())
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = entries(folder).into_iter().flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

#[test]
fn a_dependency_is_found_under_any_name_unless_it_is_for_tests() {
    let shared = parse(r#"db = { package = "doorward-store", path = "store" }"#);
    let manifest = parse(
        r#"
        dependencies = { db.workspace = true, serde = "1" }
        target.wasm.dependencies.doorward-app.path = "app"
        dev-dependencies.doorward-client.path = "client"
        "#,
    );
    assert_eq!(dependencies(&manifest, &shared), ["app", "store"]);
}

#[test]
fn the_workspace_is_found() {
    assert!(read().iter().any(|krate| krate.name == "server"
        && krate.files.contains_key("lib.rs")
        && krate.dependencies.contains(&"app".to_owned())));
}
