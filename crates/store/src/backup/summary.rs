//! Whose data a backup holds, so that a good one is not replaced by mistake.

use std::io::Read;

use base::secrets::InstanceKey;

use super::{BackupError, Cell, Line, SEEDED_ROWS, restoring};

pub struct Summary {
    key_check: Option<String>,
    /// When set-up was closed, which tells two instances of one key apart.
    claimed_at: Option<i64>,
    is_used: bool,
    is_newer: bool,
}

impl Summary {
    /// Reads only as far as the first sign of use.
    pub fn of(file: impl Read) -> Result<Self, BackupError> {
        let (head, lines) = restoring::open(file)?;
        let mut summary =
            Self { is_newer: head.is_newer(), key_check: head.key_check, claimed_at: None, is_used: false };
        let (mut current, mut claim_column, mut rows) = (String::new(), None, 0);
        for line in lines.map_while(|line| serde_json::from_str::<Line>(&line.ok()?).ok()) {
            match line {
                Line::Table { table, columns } => {
                    claim_column = columns.iter().position(|name| table == "instance" && name == "claimed_at");
                    (current, rows) = (table, 0);
                }
                Line::Row(cells) => {
                    if let Some(Some(Cell::Integer(at))) = claim_column.and_then(|column| cells.get(column)) {
                        summary.claimed_at = Some(*at);
                    }
                    rows += 1;
                    if SEEDED_ROWS.iter().any(|(table, seeded)| *table == current && rows > *seeded) {
                        return Ok(Self { is_used: true, ..summary });
                    }
                }
                Line::End { .. } => break,
            }
        }
        Ok(summary)
    }

    pub fn opens_with(&self, key: &InstanceKey) -> bool {
        self.key_check.as_ref().is_none_or(|check| *check == key.check_value().to_hex())
    }

    /// Why this backup must not take the place of `earlier`.
    pub fn objection_to_replacing(&self, earlier: &Self) -> Option<&'static str> {
        if earlier.is_newer {
            Some("it was made by a newer Doorward")
        } else if !earlier.is_used {
            None
        } else if !self.is_used {
            Some("it has data, and this instance is empty")
        } else if self.key_check != earlier.key_check {
            Some("it is a backup of another instance, with another instance key")
        } else if earlier.claimed_at.is_some_and(|at| self.claimed_at != Some(at)) {
            Some("it is a backup of another instance, which was set up at another time")
        } else {
            None
        }
    }
}
