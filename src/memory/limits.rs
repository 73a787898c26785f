//! How much memory this process may have. It is known only on Linux.

use std::fs::read_to_string;
use std::path::Path;

use super::control_group;

/// The first number on the line of a file that starts with `label`.
pub(super) fn number_after(path: &Path, label: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(label))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// What `ulimit -v` allows. It counts a mapped file too, so a scratch file is no way round it.
pub fn of_addresses() -> Option<u64> {
    #[cfg(target_os = "linux")]
    return rustix::process::getrlimit(rustix::process::Resource::As).current;
    #[cfg(not(target_os = "linux"))]
    None
}

/// What `ulimit -d` allows. It counts all private memory, touched or not, and no mapped file.
pub fn of_data() -> Option<u64> {
    #[cfg(target_os = "linux")]
    return rustix::process::getrlimit(rustix::process::Resource::Data).current;
    #[cfg(not(target_os = "linux"))]
    None
}

/// The least of what the machine and the control groups leave free.
pub fn of_machine() -> Option<u64> {
    let free = 1024 * number_after(Path::new("/proc/meminfo"), "MemAvailable:")?;
    let memberships = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let in_groups = control_group::free_bytes(Path::new("/sys/fs/cgroup"), &memberships);
    Some(in_groups.map_or(free, |in_groups| in_groups.min(free)))
}

/// The most that this process has had resident.
pub fn peak() -> Option<u64> {
    Some(1024 * number_after(Path::new("/proc/self/status"), "VmHWM:")?)
}
