//! Only `store` has SQL.

use crate::{source, workspace::Crate};

/// Keywords that make a statement when they come in this order. In capitals, or prose would match.
const STATEMENTS: [&[&str]; 10] = [
    &["SELECT"],
    &["INSERT", "INTO"],
    &["UPDATE", "SET"],
    &["DELETE", "FROM"],
    &["CREATE", "TABLE"],
    &["CREATE", "INDEX"],
    &["ALTER", "TABLE"],
    &["DROP", "TABLE"],
    &["PRAGMA"],
    &["VACUUM"],
];

pub fn violations(crates: &[Crate]) -> Vec<String> {
    let mut found = Vec::new();
    for krate in crates.iter().filter(|krate| krate.name != "store") {
        for module in source::targets(krate).into_iter().flatten() {
            let statements = module.strings.iter().filter(|text| is_sql(text)).cloned();
            let calls = module.paths.iter().map(|path| path.join("::")).filter(|path| is_query(path));
            let describe = |sql: String| {
                let line = sql.trim().lines().next().unwrap_or_default();
                format!("{} has SQL in {}: {line:.60}", krate.name, module.file)
            };
            found.extend(statements.chain(calls).map(describe));
        }
    }
    found
}

fn is_sql(text: &str) -> bool {
    STATEMENTS.iter().any(|keywords| {
        let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        keywords.iter().all(|keyword| words.any(|word| word == *keyword))
    })
}

fn is_query(path: &str) -> bool {
    ["sqlx::query", "sqlx::raw_sql", "sqlx::QueryBuilder"].iter().any(|start| path.starts_with(start))
}

#[test]
fn sql_fails_in_a_literal_a_macro_or_a_call() {
    for code in [
        r#"const Q: &str = "SELECT id FROM users";"#,
        r##"fn f() { format!(r#"UPDATE {table} SET a = 1"#); }"##,
        "fn f() { sqlx::query_as(text); }",
        "use sqlx::{Row, query};",
    ] {
        let count = |name| violations(&[Crate::example(name, &[("lib.rs", code)])]).len();
        assert_eq!((count("sso"), count("store")), (1, 0), "{code}");
    }
}

#[test]
fn prose_comments_and_tests_pass() {
    let code = r#"
        /// Like SELECT id FROM users.
        const HINT: [&str; 2] = ["Select a site from the list", "DELETE"];
        #[cfg(test)]
        mod tests;
    "#;
    let files = [("lib.rs", code), ("tests.rs", r#"const Q: &str = "DELETE FROM users";"#)];
    assert_eq!(violations(&[Crate::example("sso", &files)]), [""; 0]);
}
