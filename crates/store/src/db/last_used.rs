//! Times of last use, gathered in memory so that a check is never a write.

use std::collections::HashMap;

use base::clock::Timestamp;
use parking_lot::Mutex;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    Sessions,
    Agents,
    ApiKeys,
}

pub type LastUsed = Mutex<HashMap<(Table, String), Timestamp>>;
