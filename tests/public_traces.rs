//! Traces that other people recorded, against figures from other tools.

mod common;

use std::path::PathBuf;

use common::{analyze, number, run_json, shared};
use serde_json::Value;

/// (trace, key, the right figure) where the list of figures is wrong.
const CORRECTIONS: [(&str, &str, f64); 1] = [
    // The file creates rank0, rank1 and rank2. Its fourth container is the root that holds them.
    ("paje/akypuera-simple/simple.paje", "ranks", 3.0),
];

/// Each trace's name, path and groups of figures.
fn traces() -> Vec<(String, PathBuf, Value)> {
    let Some(folder) = shared("traces") else {
        return Vec::new();
    };
    let read = |name| {
        let listed: serde_json::Map<_, _> =
            serde_json::from_slice(&std::fs::read(folder.join(name)).unwrap()).unwrap();
        assert!(!listed.is_empty());
        listed
    };
    ["expected.json", "expected-threads.json"]
        .into_iter()
        .flat_map(read)
        .map(|(name, groups)| (name.clone(), folder.join(name), groups))
        .collect()
}

fn tolerance(group: &str, figure: f64, elapsed: f64) -> f64 {
    match group {
        "counted" => 0.0,
        "published" => 1e-4 * figure,
        "dimemas" => 0.01 * figure,
        "scalasca" => 0.01 * figure + 1e-4 * elapsed,
        "second_implementation" => 0.005 * figure,
        _ => panic!("no tolerance is known for {group}"),
    }
}

#[test]
fn every_expected_figure_holds() {
    let mut misses = Vec::new();
    for (name, path, groups) in traces() {
        let result = analyze(&path);
        let elapsed = number(&result, "elapsed_s");
        for (group, figures) in groups.as_object().unwrap() {
            for (key, figure) in figures.as_object().unwrap() {
                // Scalasca's path stops at MPI_Finalize, so each rank's share of ours is at least its share.
                for (rank, share) in figure.as_array().into_iter().flatten().enumerate() {
                    let found = number(&result, &format!("{key}.{rank}"));
                    if found < share.as_f64().unwrap() - 0.01 * elapsed {
                        misses.push(format!("{name}: {key}.{rank} is {found}, below {share}"));
                    }
                }
                let corrected = CORRECTIONS
                    .iter()
                    .find(|fix| (fix.0, fix.1) == (&name, key))
                    .map(|fix| fix.2);
                let Some(figure) = corrected.or(figure.as_f64()) else {
                    continue;
                };
                let found = number(&result, key);
                if (found - figure).abs() > tolerance(group, figure, elapsed) {
                    misses.push(format!(
                        "{name}: {key} is {found}, and {group} gives {figure}"
                    ));
                }
            }
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn a_replay_with_no_change_takes_the_measured_time() {
    for (name, path, _) in traces() {
        let result = run_json(["whatif".as_ref(), path.as_os_str(), "--json".as_ref()]);
        assert_eq!(result["predicted_s"], result["elapsed_s"], "{name}");
    }
}

#[test]
fn extrae_traces_need_no_repair_even_when_cut() {
    for (name, path, _) in traces()
        .into_iter()
        .filter(|(name, ..)| name.starts_with("paraver"))
    {
        let result = analyze(&path);
        assert_eq!(number(&result, "clock_repairs"), 0.0, "{name}");
        assert_eq!(result["complete"], !name.contains("chop"), "{name}");
    }
}
