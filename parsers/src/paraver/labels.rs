//! The names in a trace's `.pcf` and `.row` files.

use std::path::{Path, PathBuf};

use nom::Parser;
use nom::character::complete::{space0, u64};
use nom::sequence::terminated;
use rustc_hash::FxHashMap;

use crate::ReadError;
use crate::text::source::Source;

/// Extrae's numbers for MPI functions, from 1. They serve where the `.pcf` is missing.
const FUNCTIONS: &str = "Send Recv Isend Irecv Wait Waitall Bcast Barrier Reduce Allreduce Alltoall Alltoallv Gather \
    Gatherv Scatter Scatterv Allgather Allgatherv Comm_rank Comm_size Comm_create Comm_dup Comm_split Comm_group \
    Comm_free Comm_remote_group Comm_remote_size Comm_test_inter Comm_compare Scan Init Finalize Bsend Ssend Rsend \
    Ibsend Issend Irsend Test Cancel Sendrecv Sendrecv_replace Cart_create Cart_shift Cart_coords Cart_get Cart_map \
    Cart_rank Cart_sub Cartdim_get Dims_create Graph_get Graph_map Graph_create Graph_neighbors Graphdims_get \
    Graph_neighbors_count Topo_test Waitany Waitsome Probe Iprobe";

#[derive(Default)]
pub struct Labels {
    pub has_pcf: bool,
    states: FxHashMap<u64, String>,
    /// The event types that one list of values serves share its index in `values`.
    lists: FxHashMap<u64, usize>,
    values: Vec<FxHashMap<u64, String>>,
    pub nodes: Vec<String>,
    /// The event types that give the time between polls, where later versions of Extrae give that in them.
    pub times_outside: Vec<u64>,
}

/// The file of the same name with another extension, gzipped or not.
pub fn beside(path: &Path, extension: &str) -> Option<PathBuf> {
    let plain = if path.extension().is_some_and(|end| end == "gz") {
        &path.with_extension("")
    } else {
        path
    };
    [extension.to_owned(), format!("{extension}.gz")]
        .into_iter()
        .map(|end| plain.with_extension(end))
        .find(|path| path.is_file())
}

fn numbered(line: &str) -> Option<(&str, u64)> {
    terminated(u64::<_, ()>, space0).parse(line).ok()
}

impl Labels {
    pub fn beside(trace: &Path) -> Result<Self, ReadError> {
        let text_of = |extension| {
            beside(trace, extension)
                .map(|path| Source::open(&path)?.text())
                .transpose()
        };
        let (pcf, row) = (text_of("pcf")?, text_of("row")?.unwrap_or_default());
        let mut labels = Self {
            has_pcf: pcf.is_some(),
            ..Self::default()
        };
        let mut section = "";
        for line in pcf
            .iter()
            .flat_map(|text| text.split(['\n', '\r']))
            .map(str::trim)
        {
            match (section, numbered(line), labels.values.len().checked_sub(1)) {
                (_, None, _) if line.starts_with(|c: char| c.is_ascii_uppercase()) => {
                    section = line;
                    labels
                        .values
                        .extend((line == "EVENT_TYPE").then(FxHashMap::default));
                }
                ("STATES", Some((name, state)), _) => {
                    _ = labels.states.insert(state, name.to_owned())
                }
                ("EVENT_TYPE", Some((rest, _)), Some(list)) => {
                    labels.times_outside.extend(
                        numbered(rest)
                            .filter(|(name, _)| name.contains("outside"))
                            .map(|(_, kind)| kind),
                    );
                    labels
                        .lists
                        .extend(numbered(rest).map(|(_, kind)| (kind, list)))
                }
                ("VALUES", Some((name, value)), Some(list)) => {
                    _ = labels.values[list].insert(value, name.to_owned())
                }
                _ => {}
            }
        }
        let nodes = row
            .lines()
            .map(str::trim)
            .skip_while(|line| !line.starts_with("LEVEL NODE"))
            .skip(1);
        labels.nodes = nodes
            .take_while(|line| !line.is_empty() && !line.starts_with("LEVEL "))
            .map(Into::into)
            .collect();
        Ok(labels)
    }

    pub fn state(&self, state: u64) -> String {
        self.states
            .get(&state)
            .cloned()
            .unwrap_or_else(|| format!("state {state}"))
    }

    fn value(&self, kind: u64, value: u64) -> Option<&str> {
        Some(self.values[*self.lists.get(&kind)?].get(&value)?)
    }

    pub fn function(&self, kind: u64, value: u64) -> Option<String> {
        let standard = || {
            Some(format!(
                "MPI_{}",
                FUNCTIONS
                    .split(' ')
                    .nth(usize::try_from(value).ok()?.checked_sub(1)?)?
            ))
        };
        let named = self
            .value(kind, value)
            .map(|name| crate::text::functions::respelled(name).unwrap_or(name.into()));
        named.or_else(standard)
    }

    /// The name of a function in the program. Extrae writes a long one as "short..ened [whole]".
    pub fn symbol(&self, kind: u64, value: u64) -> Option<&str> {
        let name = self
            .value(kind, value)
            .filter(|name| !matches!(*name, "Unresolved" | "_NOT_Found" | "End"))?;
        let whole = name
            .strip_suffix(']')
            .and_then(|name| name.split_once(" ["))
            .filter(|(short, _)| short.contains(".."));
        Some(whole.map_or(name, |(_, whole)| whole))
    }

    /// "file.c:88", from "88 (file.c, program)" or from "88 (sho..rt.c) [88 (whole.c, program)]".
    pub fn line(&self, kind: u64, value: u64) -> Option<String> {
        let (rest, line) = numbered(self.symbol(kind, value)?).filter(|(_, line)| *line > 0)?;
        Some(format!(
            "{}:{line}",
            rest.strip_prefix('(')?.split([',', ')']).next()?
        ))
    }
}
