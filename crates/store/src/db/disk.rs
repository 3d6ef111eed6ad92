//! Whether SQLite's disk is full.

use std::path::Path;

/// Less than one small transaction needs.
#[cfg(unix)]
const MIN_FREE_BYTES: u64 = 64 * 1024;

#[cfg(unix)]
pub(crate) fn is_disk_full(path: &Path) -> bool {
    // Some file systems report no size at all.
    rustix::fs::statvfs(path)
        .is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < MIN_FREE_BYTES)
}

#[cfg(not(unix))]
fn is_disk_full(_: &Path) -> bool {
    false
}
