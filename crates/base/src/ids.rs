//! The ids of rows.

/// A new row's id. Ids sort by age, so they also serve as list cursors.
pub fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}
