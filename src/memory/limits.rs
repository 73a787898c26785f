//! How much memory this process may have. It is known only on Linux.

use std::fs::read_to_string;
use std::path::Path;

/// The first number on the line of a file that starts with `label`.
fn number_after(path: &Path, label: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(label))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// What `ulimit -v` and `ulimit -d` allow.
pub fn of_addresses() -> Option<u64> {
    ["Max address space", "Max data size"]
        .into_iter()
        .filter_map(|label| number_after(Path::new("/proc/self/limits"), label))
        .min()
}

/// The least of the free memory and the limits of the control groups, as batch systems set them.
pub fn of_machine() -> Option<u64> {
    let free = 1024 * number_after(Path::new("/proc/meminfo"), "MemAvailable:")?;
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let of_groups = groups
        .lines()
        .filter_map(|line| line.split_once(':')?.1.split_once(':'))
        .flat_map(|(controller, group)| {
            let file = if controller.is_empty() {
                "memory.max"
            } else {
                "memory.limit_in_bytes"
            };
            let folder = Path::new("/sys/fs/cgroup")
                .join(controller)
                .join(group.trim_start_matches('/'));
            folder
                .ancestors()
                .filter_map(|folder| number_after(&folder.join(file), ""))
                .min()
        });
    of_groups.chain([free]).min()
}

/// The most that this process has had resident.
pub fn peak() -> Option<u64> {
    Some(1024 * number_after(Path::new("/proc/self/status"), "VmHWM:")?)
}
