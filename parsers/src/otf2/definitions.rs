//! An archive's global definitions. They may come in any order, and more than once.

use std::collections::BTreeMap;

use nom::Parser;
use nom::bytes::complete::take_till;
use nom::combinator::opt;
use nom::multi::count;
use nom::number::Endianness;
use nom::number::complete::u8 as byte;
use rustc_hash::FxHashMap;

use super::anchor::Anchor;
use super::encoding::{Parsed, for_each_definition, number, numbers};
use super::threads::Construct;
use crate::ReadError;
use crate::text::functions::{respelled, standard_name};

const PARADIGM_OPENMP: u8 = 3;
const PARADIGM_MPI: u8 = 4;
const OTHER_PARADIGMS: [(u8, &str); 9] = [
    (5, "CUDA"),
    (7, "POSIX threads"),
    (11, "GASPI"),
    (12, "UPC"),
    (13, "SHMEM"),
    (18, "OpenACC"),
    (19, "OpenCL"),
    (23, "HIP"),
    (24, "Kokkos"),
];
const CPU_THREAD: u8 = 1;
const METRIC_LOCATION: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum GroupKind {
    /// The location of each rank.
    Locations,
    Ranks,
    OnlySelf,
}

/// A list of ranks.
#[derive(Default)]
pub struct Group {
    /// Empty for `MPI_COMM_SELF`.
    pub members: Vec<u32>,
    /// Events name peers by their rank in the world, not in the group.
    pub has_global_members: bool,
}

struct Location {
    kind: u8,
    process: u64,
}

/// A rank's threads, the main one first.
pub struct Process {
    pub threads: Vec<u64>,
    pub host: String,
    /// GPU streams and the like.
    pub other_locations: usize,
}

#[derive(Default)]
pub struct Definitions {
    pub ticks_per_second: u64,
    pub first_tick: u64,
    strings: FxHashMap<u64, String>,
    /// The name, and whether the paradigm is MPI.
    regions: FxHashMap<u64, (u64, bool)>,
    marks_mpi_regions: bool,
    other_paradigms: FxHashMap<u64, &'static str>,
    openmp_roles: FxHashMap<u64, u8>,
    /// The region, source line and parent of each calling context, and the file and number of each line.
    contexts: FxHashMap<u64, [u64; 3]>,
    lines: FxHashMap<u64, (u64, u64)>,
    node_names: FxHashMap<u64, u64>,
    process_nodes: FxHashMap<u64, u64>,
    locations: BTreeMap<u64, Location>,
    main_threads: Vec<u64>,
    groups: FxHashMap<u64, Group>,
    /// The group of each, and the second group of an intercommunicator.
    communicators: FxHashMap<u64, (u64, Option<u64>)>,
    window_communicators: FxHashMap<u64, u64>,
    /// The names of metrics that count from the start, the members of each class, and where in a class the instructions and cycles are.
    metric_names: FxHashMap<u64, u64>,
    metric_classes: Vec<(u64, Vec<u64>)>,
    counter_places: FxHashMap<u64, [usize; 2]>,
}

impl Definitions {
    pub fn read(anchor: &Anchor) -> Result<Self, ReadError> {
        let (path, mut definitions) = (anchor.global_definitions(), Self::default());
        for_each_definition(
            &path,
            anchor.definition_chunk_bytes,
            |kind, fields, order| definitions.add(kind, fields, order),
        )
        .map_err(|fault| {
            ReadError::new(&path, format_args!("the file of OTF2 definitions {fault}"))
        })?;
        if definitions.ticks_per_second == 0 {
            return Err(ReadError::new(
                &path,
                "the OTF2 definitions give no clock resolution",
            ));
        }
        let places = |(class, members): &(u64, Vec<u64>)| {
            let name = |member| {
                definitions
                    .metric_names
                    .get(member)
                    .map_or("", |&name| definitions.string(name))
            };
            let [instructions, cycles] = super::counters::NAMES.map(|names| {
                members
                    .iter()
                    .position(|member| names.contains(&name(member)))
            });
            Some((*class, [instructions?, cycles?]))
        };
        definitions.counter_places = definitions
            .metric_classes
            .iter()
            .filter_map(places)
            .collect();
        Ok(definitions)
    }

    fn add<'a>(&mut self, kind: u8, input: &'a [u8], order: Endianness) -> Parsed<'a, ()> {
        let one = |input| number(input, order);
        let (two, three, four) = (
            |i| numbers::<2>(i, order),
            |i| numbers::<3>(i, order),
            |i| numbers::<4>(i, order),
        );
        match kind {
            5 => [self.ticks_per_second, self.first_tick] = two(input)?.1,
            10 => {
                let (_, (id, text)) = (one, take_till(|byte| byte == 0)).parse(input)?;
                self.strings
                    .insert(id, String::from_utf8_lossy(text).into_owned());
            }
            12 => self
                .node_names
                .extend([two(input).map(|(_, [id, name])| (id, name))?]),
            13 => {
                let (_, ([id, _], _, node)) = (two, byte, one).parse(input)?;
                self.process_nodes.insert(id, node);
            }
            14 => {
                let (_, ([id, _], kind, [_, process])) = (two, byte, two).parse(input)?;
                self.locations.insert(id, Location { kind, process });
            }
            15 => {
                // The canonical name, role and paradigm came with version 1.1.
                let (_, ([id, name, _], _, _, newer)) =
                    (three, byte, three, opt((one, byte, byte))).parse(input)?;
                let is_mpi = newer.is_some_and(|(.., paradigm)| paradigm == PARADIGM_MPI);
                self.openmp_roles.extend(
                    newer
                        .filter(|it| it.2 == PARADIGM_OPENMP)
                        .map(|(_, role, _)| (id, role)),
                );
                let other = OTHER_PARADIGMS
                    .iter()
                    .find(|other| newer.is_some_and(|it| it.2 == other.0));
                self.other_paradigms
                    .extend(other.map(|other| (id, other.1)));
                self.marks_mpi_regions |= is_mpi;
                self.regions.insert(id, (name, is_mpi));
            }
            18 => return self.add_group(input, order),
            19 => {
                let (_, ([id, name, _], _, mode)) = (three, byte, byte).parse(input)?;
                self.metric_names.extend((mode == 0).then_some((id, name)));
            }
            20 => {
                let (rest, (id, size)) = (one, byte).parse(input)?;
                self.metric_classes
                    .push((id, count(one, size.into()).parse(rest)?.1));
            }
            22 => self
                .communicators
                .extend([three(input).map(|(_, [id, _, group])| (id, (group, None)))?]),
            43 => self
                .communicators
                .extend([four(input).map(|(_, [id, _, a, b])| (id, (a, Some(b))))?]),
            24 => self
                .window_communicators
                .extend([three(input).map(|(_, [id, _, comm])| (id, comm))?]),
            33 => self
                .lines
                .extend([three(input).map(|(_, [id, file, line])| (id, (file, line)))?]),
            34 => self
                .contexts
                .extend([four(input).map(|(_, [id, rest @ ..])| (id, rest))?]),
            _ => {}
        }
        Ok((input, ()))
    }

    fn add_group<'a>(&mut self, input: &'a [u8], order: Endianness) -> Parsed<'a, ()> {
        let one = |input| number(input, order);
        let (input, (id, _, old_kind, size)) = (one, one, byte, one).parse(input)?;
        let (input, members) =
            count(one, size.min(input.len() as u64 + 1) as usize).parse(input)?;
        // Version 1.2 replaced the kinds by ones that come with a paradigm and flags.
        let (input, newer) = opt((byte, byte, one)).parse(input)?;
        let kind = match (newer, old_kind) {
            (Some((4, PARADIGM_MPI, _)), _) | (None, 6) => GroupKind::Locations,
            (Some((5, PARADIGM_MPI, _)), _) | (None, 4) => GroupKind::Ranks,
            (Some((6, PARADIGM_MPI, _)), _) | (None, 5) => GroupKind::OnlySelf,
            _ => return Ok((input, ())),
        };
        if kind == GroupKind::Locations {
            self.groups.entry(id).or_insert_with(|| Group {
                members: (0..members.len() as u32).collect(),
                ..Group::default()
            });
            self.main_threads = members;
        } else {
            let members = members
                .into_iter()
                .filter(|_| kind == GroupKind::Ranks)
                .map(|rank| rank as u32)
                .collect();
            let has_global_members = newer.is_some_and(|(.., flags)| flags & 1 == 1);
            self.groups.insert(
                id,
                Group {
                    members,
                    has_global_members,
                },
            );
        }
        Ok((input, ()))
    }

    fn string(&self, id: u64) -> &str {
        self.strings.get(&id).map_or("", String::as_str)
    }

    /// A region's name, and whether it is an MPI function. Those get the standard's spelling.
    pub fn region(&self, id: u64) -> (String, bool) {
        let Some(&(name, is_mpi)) = self.regions.get(&id) else {
            return (format!("region {id}"), false);
        };
        let name = self.string(name);
        // Some tracers give MPI functions no paradigm of their own, and then only the name tells.
        let function = if is_mpi {
            respelled(name)
        } else {
            standard_name(name).filter(|_| !self.marks_mpi_regions)
        };
        function.map_or((name.to_owned(), false), |function| (function, true))
    }

    /// The model of parallelism that a region belongs to, if that is one whose waits are not followed.
    pub fn other_paradigm(&self, region: u64) -> Option<&'static str> {
        self.other_paradigms.get(&region).copied()
    }

    pub fn construct(&self, region: u64, name: &str) -> Option<Construct> {
        Construct::of(self.openmp_roles.get(&region).copied().unwrap_or(0), name)
    }

    /// A calling context's region, its line in the source, and its parent.
    pub fn context(&self, id: u64) -> Option<(u64, Option<String>, u64)> {
        let &[region, line, parent] = self.contexts.get(&id)?;
        let line = self.lines.get(&line).filter(|(_, number)| *number > 0);
        let file = |file| self.string(file).rsplit('/').next().unwrap_or_default();
        Some((
            region,
            line.map(|&(name, number)| format!("{}:{number}", file(name))),
            parent,
        ))
    }

    /// The groups of an MPI communicator.
    pub fn communicator(&self, id: u64) -> Option<(&Group, Option<&Group>)> {
        let &(first, second) = self.communicators.get(&id)?;
        Some((
            self.groups.get(&first)?,
            second.and_then(|second| self.groups.get(&second)),
        ))
    }

    pub fn counter_places(&self, class: u64) -> Option<[usize; 2]> {
        self.counter_places.get(&class).copied()
    }

    pub fn window_communicator(&self, window: u64) -> Option<u64> {
        self.window_communicators.get(&window).copied()
    }

    /// Zero without MPI.
    pub fn ranks(&self) -> u32 {
        self.main_threads.len() as u32
    }

    pub fn is_from_eztrace(&self) -> bool {
        self.strings
            .values()
            .any(|text| text.starts_with("EZTrace"))
    }

    /// The ranks in order. Without MPI, every process that has a thread is one.
    pub fn processes(&self) -> Vec<Process> {
        let mut members = BTreeMap::<u64, Vec<(u64, u8)>>::new();
        for (&id, location) in self
            .locations
            .iter()
            .filter(|(_, location)| location.kind != METRIC_LOCATION)
        {
            members
                .entry(location.process)
                .or_default()
                .push((id, location.kind));
        }
        let mut main_threads = self.main_threads.clone();
        if main_threads.is_empty() {
            main_threads.extend(
                members
                    .values()
                    .filter_map(|all| Some(all.iter().find(|(_, kind)| *kind == CPU_THREAD)?.0)),
            );
        }
        let is_main: rustc_hash::FxHashSet<_> = main_threads.iter().copied().collect();
        let process = |&main: &u64| {
            let group = self.locations.get(&main).map(|location| location.process);
            let mut others = group
                .and_then(|group| members.remove(&group))
                .unwrap_or_default();
            others.retain(|(id, _)| !is_main.contains(id));
            let threads = others
                .iter()
                .filter(|(_, kind)| *kind == CPU_THREAD)
                .map(|(id, _)| *id);
            let threads: Vec<_> = [main].into_iter().chain(threads).collect();
            let node = group.and_then(|group| self.node_names.get(self.process_nodes.get(&group)?));
            let host = node.map_or("", |&name| self.string(name)).to_owned();
            Process {
                other_locations: others.len() + 1 - threads.len(),
                threads,
                host,
            }
        };
        let mut processes: Vec<_> = main_threads.iter().map(process).collect();
        // A GPU may be a group of its own.
        let strangers = members
            .values()
            .flatten()
            .filter(|(id, _)| !is_main.contains(id))
            .count();
        processes
            .first_mut()
            .into_iter()
            .for_each(|first| first.other_locations += strangers);
        processes
    }
}
