//! A module of `src/` or of the recorder uses only those on its own floor or below, and none that
//! uses it in turn.

mod common;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use common::in_project;

const FLOORS: [&[&str]; 7] = [
    &["wording", "error", "partition", "memory", "warning"],
    &["graph"],
    &["record", "run", "distributed"],
    &["measure", "replay"],
    &[
        "findings", "analysis", "whatif", "predict", "compare", "scale", "catalog",
    ],
    &["report", "export"],
    &["cli"],
];

const RECORDER_FLOORS: [&str; 10] = [
    "system",
    "storage",
    "fault",
    "code",
    "sampling",
    "lanes",
    "mpi",
    "lifecycle",
    "openmp",
    "entry",
];

type Uses = BTreeMap<String, BTreeSet<String>>;

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty())
}

/// The first name of each path that starts at the crate's root, also within braces.
fn roots(source: &str) -> Vec<&str> {
    first_names(source, "crate::")
}

/// The name that follows each `prefix`, or those of the list that does.
fn first_names<'a>(source: &'a str, prefix: &str) -> Vec<&'a str> {
    let of_path = |path: &'a str| match path.strip_prefix('{') {
        Some(list) => {
            let items = list.split(';').next().unwrap().split(',');
            items.filter_map(|item| words(item).next()).collect()
        }
        None => Vec::from_iter(words(path).next()),
    };
    source.split(prefix).skip(1).flat_map(of_path).collect()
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

fn faults(uses: &Uses, order: &[&str]) -> Vec<String> {
    let place = |module: &str| order.iter().position(|known| *known == module);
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
    assert_eq!(faults(&uses, &FLOORS.concat()), [""; 0]);
}

#[test]
fn a_use_of_a_higher_floor_is_found() {
    let mut uses = uses_in_project();
    let planted = roots("use crate::{error::Error, report::table};\nfn f() { crate::cli::run() }");
    uses.get_mut("graph")
        .unwrap()
        .extend(planted.into_iter().map(str::to_owned));
    assert_eq!(
        faults(&uses, &FLOORS.concat()),
        ["graph uses cli", "graph uses report"]
    );
}

/// What each entry of a folder uses, of that which is named after `prefix`.
fn uses_in(folder: &Path, prefix: &str) -> Uses {
    let mut uses = Uses::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        let source = sources(&path);
        let used = first_names(&source, prefix).into_iter();
        let others = used.filter(|used| *used != module).map(str::to_owned);
        uses.insert(module.to_owned(), others.collect());
    }
    uses
}

/// The modules that are in a circle, or use one.
fn in_circles(mut uses: Uses) -> Vec<String> {
    loop {
        let left: BTreeSet<String> = uses.keys().cloned().collect();
        uses.retain(|_, used| !used.is_disjoint(&left));
        if uses.len() == left.len() {
            return uses.into_keys().collect();
        }
    }
}

#[test]
fn no_folder_of_the_recorder_uses_a_higher_one() {
    let mut uses = uses_in(&in_project("instrument/recorder/src"), "crate::");
    uses.remove("lib");
    assert!(uses["entry"].contains("lifecycle") && uses["mpi"].contains("lanes"));
    assert_eq!(faults(&uses, &RECORDER_FLOORS), [""; 0]);
}

#[test]
fn no_files_of_the_recorder_use_each_other_in_a_circle() {
    let recorder = in_project("instrument/recorder/src");
    for folder in RECORDER_FLOORS.into_iter().chain(["code/python"]) {
        let mut uses = uses_in(&recorder.join(folder), "super::");
        // A file may also name its neighbour by the whole path.
        let whole = format!("crate::{}::", folder.replace('/', "::"));
        for (module, more) in uses_in(&recorder.join(folder), &whole) {
            uses.get_mut(&module).unwrap().extend(more);
        }
        assert_eq!(in_circles(uses), [""; 0], "{folder}");
    }

    let mut uses = uses_in(&recorder.join("storage"), "super::");
    uses.get_mut("status").unwrap().insert("stream".into());
    assert!(in_circles(uses).contains(&"status".to_owned()));
}
