//! The architecture's rules, checked against the workspace's source. Each rule gives its violations.

#![cfg(test)]

mod cycles;
mod dependencies;
mod size;
mod source;
mod sql;
mod workspace;

fn check(rule: fn(&[workspace::Crate]) -> Vec<String>) {
    let violations = rule(&workspace::read());
    assert!(violations.is_empty(), "\n{}\n", violations.join("\n"));
}

#[test]
fn top_level_modules_form_no_cycle() {
    check(cycles::violations);
}

#[test]
fn crates_depend_one_way() {
    check(dependencies::violations);
}

#[test]
fn no_crate_holds_over_a_quarter_of_the_source() {
    check(size::violations);
}

#[test]
fn only_the_store_has_sql() {
    check(sql::violations);
}
