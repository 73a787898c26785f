//! Follows a trace's events, container by container.

use critpath_trace::{MAX_RANKS, MAX_TIME, Nanos};

use super::container::{Change, Container, Meaning};
use super::grammar::{self, Definition, Field, Fields, Kind, Opening, next_field};
use super::names::ByName;
use crate::text::draft::Draft;
use crate::text::functions::{respelled, standard_name};
use crate::text::source::name_of;
use crate::text::{Faults, quoted};

/// Times count from this long before 0, because tools that correct clocks give negative ones.
const LEAD: i64 = 1_000_000 * 1_000_000_000;

/// Lines that differ in more ways than this are not worth remembering.
const MOST_REMEMBERED: usize = 1 << 18;
const USUAL_DEFINITIONS: usize = 256;

/// What an event does to which container, whatever its time and key.
#[derive(Clone, Copy)]
enum Effect {
    State(u32, Change),
    Link {
        container: u32,
        kind: u32,
        is_start: bool,
    },
}

/// The effects of the lines so far, by the text between their time and their key. Most lines repeat one.
#[derive(Default)]
struct Remembered {
    /// By the number of the definition.
    effects: Vec<ByName<Effect>>,
    count: usize,
}

/// The start or the end of a link.
pub struct LinkEnd {
    pub container: u32,
    pub time: Nanos,
    /// The container's latest call, and whether it was open.
    pub call: u32,
    pub is_in_call: bool,
    pub kind: u32,
    /// A range of [`Scan::keys`].
    pub key: std::ops::Range<usize>,
    pub bytes: u64,
}

pub struct Scan {
    pub draft: Draft,
    pub containers: Vec<Container>,
    pub starts: Vec<LinkEnd>,
    pub ends: Vec<LinkEnd>,
    pub keys: Vec<u8>,
    pub is_simgrid: bool,
    /// EZTrace 1 writes milliseconds.
    is_eztrace: bool,
    pub latest: Nanos,
    pub unbalanced: Faults,
    pub backwards: Faults,
    defining: Option<(Box<[u8]>, Definition)>,
    definitions: Vec<Definition>,
    definition_numbers: ByName<usize>,
    remembered: Remembered,
    types: ByName<u32>,
    pub type_names: Vec<String>,
    container_numbers: ByName<u32>,
    /// For each type, its values.
    values: Vec<ByName<Meaning>>,
}

impl Scan {
    pub fn new() -> Self {
        Self {
            draft: Draft::new("Paje"),
            containers: Vec::new(),
            starts: Vec::new(),
            ends: Vec::new(),
            keys: Vec::new(),
            is_simgrid: false,
            is_eztrace: false,
            latest: 0,
            unbalanced: Faults::default(),
            backwards: Faults::default(),
            defining: None,
            definitions: Vec::new(),
            definition_numbers: ByName::default(),
            remembered: Remembered::default(),
            types: ByName::default(),
            type_names: Vec::new(),
            container_numbers: ByName::default(),
            values: Vec::new(),
        }
    }

    #[inline]
    pub fn line(
        &mut self,
        number: u64,
        line: &[u8],
        opening: Option<Opening>,
    ) -> Result<(), String> {
        let known = |opening: Opening| {
            let index = *self.definition_numbers.get_short(opening.id)?;
            let parts = self.definitions[index].split(line, opening)?;
            Some((
                parts,
                *self.remembered.effects.get(index)?.get(parts.middle)?,
            ))
        };
        if let Some((parts, effect)) = opening.and_then(known) {
            let time = self.time(parts.time);
            return self.apply(number, effect, time, parts.key, 0);
        }
        match line {
            [b'#', comment @ ..] => {
                self.is_simgrid |= memchr::memmem::find(comment, b"using SimGrid").is_some()
            }
            [b'%', header @ ..] => self.define(header)?,
            _ => self.new_event(number, line, opening)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn new_event(
        &mut self,
        number: u64,
        line: &[u8],
        opening: Option<Opening>,
    ) -> Result<(), String> {
        let mut rest = line;
        let id = next_field(&mut rest).unwrap_or(line);
        let undefined = || format!("the header defines no event {}", quoted(&name_of(id)));
        let index = *self.definition_numbers.get(id).ok_or_else(undefined)?;
        let definition = &self.definitions[index];
        if definition.kind == Kind::Other {
            return Ok(());
        }
        let (fields, parts) = (
            definition.read(rest)?,
            opening.and_then(|opening| definition.split(line, opening)),
        );
        let effect = self.event(number, definition.kind, &fields)?;
        let Remembered { effects, count } = &mut self.remembered;
        // Where the key is not the last word, the line has more fields than its definition, or quotes.
        let parts = parts
            .filter(|parts| std::ptr::eq(parts.key, &fields[Field::Key]) || parts.key.is_empty());
        if let Some((parts, effect)) = parts
            .zip(effect)
            .filter(|_| *count < MOST_REMEMBERED && index < USUAL_DEFINITIONS)
        {
            effects.resize_with(effects.len().max(index + 1), ByName::default);
            effects[index].insert(parts.middle, effect);
            *count += 1;
        }
        Ok(())
    }

    fn define(&mut self, mut line: &[u8]) -> Result<(), String> {
        match (next_field(&mut line), &mut self.defining) {
            (Some(b"EventDef"), _) => {
                let (event, id) = next_field(&mut line)
                    .zip(next_field(&mut line))
                    .ok_or("%EventDef needs a name and a number")?;
                self.defining = Some((id.into(), Definition::new(event)));
            }
            (Some(b"EndEventDef"), Some((_, definition))) => {
                definition.check()?;
                if let Some((id, definition)) = self.defining.take() {
                    self.definition_numbers.insert(&id, self.definitions.len());
                    self.definitions.push(definition);
                }
            }
            (Some(field), Some((_, definition))) => definition.add_field(field)?,
            (Some(_), None) => {
                return Err("a line of the header lies outside every %EventDef".into());
            }
            (None, _) => {}
        }
        Ok(())
    }

    /// The number of a type. One that was never defined gets one too.
    #[inline]
    fn type_of(&mut self, name: &[u8]) -> u32 {
        self.types
            .get(name)
            .copied()
            .unwrap_or_else(|| self.add_type(name, name))
    }

    fn add_type(&mut self, alias: &[u8], name: &[u8]) -> u32 {
        let number = self.type_names.len() as u32;
        self.type_names.push(name_of(name).into_owned());
        self.values.push(ByName::default());
        self.types.add(alias, name, number);
        number
    }

    /// EZTrace 1 says what a state is in its alias, and gives it a name such as "Sending".
    fn defined_meaning(&mut self, alias: &[u8], name: &[u8]) -> Meaning {
        self.is_eztrace |= alias.starts_with(b"STV_");
        match (alias, standard_name(&name_of(alias))) {
            (_, Some(function)) => Meaning::Call(self.draft.name(&function)),
            (b"STV_FLUSH", _) => Meaning::Pause(self.draft.name(crate::FLUSH)),
            (b"STV_EZTRACE_SYNC", _) => {
                Meaning::Pause(self.draft.name("EZTrace's synchronisation"))
            }
            (b"STV_Working" | b"STV_MPI_Overlap", _) => Meaning::Plain,
            _ => self.meaning(name),
        }
    }

    fn meaning(&mut self, name: &[u8]) -> Meaning {
        let name = name_of(name);
        // SimGrid's replay names its calls "action_send" or "smpi_replay_run_init".
        let replayed = name
            .strip_prefix("action_")
            .or(name.strip_prefix("smpi_replay_run_"))
            .filter(|_| self.is_simgrid);
        match replayed.map_or_else(
            || standard_name(&name),
            |bare| respelled(&format!("mpi_{bare}")),
        ) {
            _ if matches!(replayed.unwrap_or(&name), "computing" | "compute") => Meaning::Plain,
            Some(function) => Meaning::Call(self.draft.name(&function)),
            None => Meaning::Region(self.draft.name(&name)),
        }
    }

    #[inline]
    fn container(&self, name: &[u8]) -> Result<u32, String> {
        let unknown = || format!("the container {} was never created", quoted(&name_of(name)));
        self.container_numbers
            .get(name)
            .copied()
            .ok_or_else(unknown)
    }

    fn event(&mut self, line: u64, event: Kind, fields: &Fields) -> Result<Option<Effect>, String> {
        let (alias, name) = (&fields[Field::Alias], &fields[Field::Name]);
        match event {
            Kind::DefineContainerType | Kind::DefineOtherType => _ = self.add_type(alias, name),
            Kind::DefineValue => {
                let (kind, meaning) = (
                    self.type_of(&fields[Field::Type]),
                    self.defined_meaning(alias, name),
                );
                self.values[kind as usize].add(alias, name, meaning);
            }
            _ => {
                let time = self.time(grammar::time(&fields[Field::Time])?);
                if let Some(effect) = self.timed_event(event, fields, time)? {
                    let size = str::from_utf8(&fields[Field::Size])
                        .ok()
                        .and_then(|size| size.parse::<f64>().ok());
                    self.apply(
                        line,
                        effect,
                        time,
                        &fields[Field::Key],
                        size.unwrap_or(0.0) as u64,
                    )?;
                    return Ok(Some(effect));
                }
            }
        }
        // Names may mean something else from here on.
        self.remembered = Remembered::default();
        Ok(None)
    }

    #[inline]
    fn time(&mut self, nanos: i64) -> Nanos {
        let nanos = if self.is_eztrace { nanos / 1000 } else { nanos };
        let time = nanos.saturating_add(LEAD).clamp(0, MAX_TIME as i64) as Nanos;
        self.latest = self.latest.max(time);
        time
    }

    /// Creates or destroys a container, or returns what the event does to one.
    fn timed_event(
        &mut self,
        event: Kind,
        fields: &Fields,
        time: Nanos,
    ) -> Result<Option<Effect>, String> {
        let kind = self.type_of(&fields[Field::Type]);
        Ok(match event {
            Kind::CreateContainer => {
                let (name, number) = (&fields[Field::Name], self.containers.len() as u32);
                if number >= 4 * MAX_RANKS {
                    return Err(format!(
                        "there are more containers than the limit of {}",
                        4 * MAX_RANKS
                    ));
                }
                let parent = self.container(&fields[Field::Container]).ok();
                self.containers.push(Container::new(
                    name_of(name).into_owned(),
                    parent,
                    kind,
                    time,
                ));
                self.container_numbers
                    .add(&fields[Field::Alias], name, number);
                None
            }
            Kind::DestroyContainer => {
                if let Ok(number) = self.container(&fields[Field::Name]) {
                    let container = &mut self.containers[number as usize];
                    container.close(time);
                    container.is_destroyed = true;
                }
                None
            }
            Kind::StartLink | Kind::EndLink => {
                let container = self.container(&fields[Field::Endpoint])?;
                Some(Effect::Link {
                    container,
                    kind,
                    is_start: event == Kind::StartLink,
                })
            }
            _ => {
                let (container, value) = (
                    self.container(&fields[Field::Container])?,
                    &fields[Field::Value],
                );
                let meaning = matches!(event, Kind::SetState | Kind::PushState).then(|| {
                    self.values[kind as usize]
                        .get(value)
                        .copied()
                        .unwrap_or_else(|| {
                            let meaning = self.meaning(value);
                            self.values[kind as usize].insert(value, meaning);
                            meaning
                        })
                });
                Some(Effect::State(
                    container,
                    Change {
                        event,
                        kind,
                        meaning,
                    },
                ))
            }
        })
    }

    #[inline(always)]
    fn apply(
        &mut self,
        line: u64,
        effect: Effect,
        time: Nanos,
        key: &[u8],
        bytes: u64,
    ) -> Result<(), String> {
        match effect {
            Effect::State(container, change) => {
                let container = &mut self.containers[container as usize];
                if !container.advance(time) {
                    self.backwards.add(line);
                }
                if !container.change(&mut self.draft, change)? {
                    self.unbalanced.add(line);
                }
            }
            Effect::Link {
                container: number,
                kind,
                is_start,
            } => {
                let (container, first) = (&self.containers[number as usize], self.keys.len());
                let calls = &container.lane.calls;
                let is_in_call =
                    container.is_in_call() && calls.last().is_some_and(|call| call.entry <= time);
                self.keys.extend_from_slice(key);
                let (call, key) = (calls.len().saturating_sub(1) as u32, first..self.keys.len());
                let end = LinkEnd {
                    container: number,
                    time,
                    call,
                    is_in_call,
                    kind,
                    key,
                    bytes,
                };
                if is_start {
                    self.starts.push(end)
                } else {
                    self.ends.push(end)
                }
            }
        }
        Ok(())
    }
}
