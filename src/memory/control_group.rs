//! The memory that a process's control groups leave it, as batch systems and containers set them.

use std::path::Path;

use super::limits::number_after;

/// What the files of one version of control groups are called.
struct Names {
    limits: &'static [&'static str],
    usage: &'static str,
    /// Lines of `memory.stat` for the cache that the kernel can take back. A tmpfs is in neither.
    cache: [&'static str; 2],
}

const VERSION_1: Names = Names {
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file ", "total_inactive_file "],
};

const VERSION_2: Names = Names {
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cache: ["active_file ", "inactive_file "],
};

/// The least that any group leaves free, of those that `memberships` lists and those above them.
/// `memberships` is the text of `/proc/self/cgroup`, and `root` is where the groups are mounted.
pub fn free_bytes(root: &Path, memberships: &str) -> Option<u64> {
    memberships
        .lines()
        .filter_map(|line| free_in_hierarchy(root, line))
        .min()
}

fn free_in_hierarchy(root: &Path, membership: &str) -> Option<u64> {
    let (_, rest) = membership.split_once(':')?;
    let (controllers, group) = rest.split_once(':')?;
    let names = if controllers.is_empty() {
        &VERSION_2
    } else {
        &VERSION_1
    };
    // A container sees its own group at the top, and no folder under the group's full name.
    Path::new(group.trim_start_matches('/'))
        .ancestors()
        .filter_map(|group| free_in_group(&root.join(controllers).join(group), names))
        .min()
}

fn free_in_group(folder: &Path, names: &Names) -> Option<u64> {
    let number_in = |file: &str| number_after(&folder.join(file), "");
    let limit = names.limits.iter().copied().filter_map(number_in).min()?;
    let usage = number_in(names.usage).unwrap_or(0);
    let cache: u64 = names
        .cache
        .iter()
        .filter_map(|label| number_after(&folder.join("memory.stat"), label))
        .sum();
    Some(limit.saturating_sub(usage.saturating_sub(cache)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn free_with(memberships: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        }
        free_bytes(root.path(), memberships)
    }

    #[test]
    fn both_limits_count_and_so_does_what_is_used_but_for_its_cache() {
        let cached = "anon 30\nfile 1910\nshmem 10\ninactive_file 1000\nactive_file 900";
        for (max, high, current, stat, free) in [
            ("60", "max", "0", "anon 0", Some(60)),
            ("max", "60", "0", "anon 0", Some(60)),
            ("2000", "max", "1940", "anon 1940", Some(60)),
            ("2000", "max", "1940", cached, Some(1960)),
            ("2000", "60", "100", "anon 100", Some(0)),
            ("max", "max", "100", "anon 100", None),
        ] {
            let files = [
                ("memory.max", max),
                ("memory.high", high),
                ("memory.current", current),
                ("memory.stat", stat),
            ];
            assert_eq!(free_with("0::/\n", &files), free, "{files:?}");
        }
    }

    #[test]
    fn a_group_above_counts_with_what_its_other_members_use() {
        let files = [
            ("job/memory.max", "1000"),
            ("job/memory.current", "900"),
            ("job/step/memory.max", "500"),
            ("job/step/memory.current", "10"),
        ];
        assert_eq!(free_with("0::/job/step\n", &files), Some(100));
    }

    #[test]
    fn the_first_version_is_read_too_even_from_inside_a_container() {
        let stat = "inactive_file 1\ntotal_inactive_file 300\ntotal_active_file 100";
        let files = [
            ("memory/memory.limit_in_bytes", "1000"),
            ("memory/memory.usage_in_bytes", "900"),
            ("memory/memory.stat", stat),
        ];
        let memberships = "5:cpu,cpuacct:/\n4:memory:/docker/abc\n0::/\n";
        assert_eq!(free_with(memberships, &files), Some(500));
    }
}
