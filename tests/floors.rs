//! A module of `src/` uses only those on its own floor or below, and none that uses it in turn.

mod common;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use common::in_project;

const FLOORS: [&[&str]; 7] = [
    &["wording", "error", "partition", "memory"],
    &["graph"],
    &["record", "run", "distributed"],
    &["measure", "replay"],
    &[
        "findings", "analysis", "whatif", "predict", "compare", "scale", "catalog",
    ],
    &["report", "export"],
    &["cli"],
];

type Uses = BTreeMap<String, BTreeSet<String>>;

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty())
}

/// The first name of each path that starts at the crate's root, also within braces.
fn roots(source: &str) -> Vec<&str> {
    let of_path = |path| match str::strip_prefix(path, '{') {
        Some(list) => list
            .split(';')
            .next()
            .unwrap()
            .split(',')
            .filter_map(|item| words(item).next())
            .collect(),
        None => Vec::from_iter(words(path).next()),
    };
    source.split("crate::").skip(1).flat_map(of_path).collect()
}

fn sources(path: &Path) -> String {
    if path.file_stem().is_some_and(|name| name == "tests") {
        String::new()
    } else if path.is_dir() {
        fs::read_dir(path)
            .unwrap()
            .map(|entry| sources(&entry.unwrap().path()))
            .collect()
    } else {
        fs::read_to_string(path).unwrap()
    }
}

fn uses_in_project() -> Uses {
    let library = fs::read_to_string(in_project("src/lib.rs")).unwrap();
    let mut homes = BTreeMap::new();
    for mut line in library
        .lines()
        .filter_map(|line| line.strip_prefix("pub use "))
        .map(words)
    {
        let module = line.next().unwrap();
        homes.extend(line.map(|item| (item, module)));
    }
    let modules = library
        .lines()
        .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    let of_module = |module: &str| {
        let folder = in_project("src").join(module);
        let source = sources(&if folder.is_dir() {
            folder
        } else {
            folder.with_extension("rs")
        });
        let used = roots(&source)
            .into_iter()
            .map(|root| homes.get(root).copied().unwrap_or(root));
        (
            module.to_owned(),
            used.filter(|used| *used != module)
                .map(str::to_owned)
                .collect(),
        )
    };
    modules
        .filter(|module| *module != "tests")
        .map(of_module)
        .collect()
}

fn faults(uses: &Uses) -> Vec<String> {
    let place = |module: &str| FLOORS.concat().iter().position(|known| *known == module);
    let mut faults = Vec::new();
    for (module, used) in uses {
        faults.extend(
            place(module)
                .is_none()
                .then(|| format!("{module} has no floor")),
        );
        // Within a floor too, the order of the list rules out circles.
        let above = used
            .iter()
            .filter(|used| uses.contains_key(*used) && place(used) > place(module));
        faults.extend(above.map(|used| format!("{module} uses {used}")));
    }
    faults
}

#[test]
fn no_module_uses_a_higher_one() {
    let uses = uses_in_project();
    assert!(uses["cli"].contains("report") && uses["export"].contains("run"));
    assert_eq!(faults(&uses), [""; 0]);
}

#[test]
fn a_use_of_a_higher_floor_is_found() {
    let mut uses = uses_in_project();
    let planted = roots("use crate::{error::Error, report::table};\nfn f() { crate::cli::run() }");
    uses.get_mut("graph")
        .unwrap()
        .extend(planted.into_iter().map(str::to_owned));
    assert_eq!(faults(&uses), ["graph uses cli", "graph uses report"]);
}
