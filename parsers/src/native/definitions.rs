//! What a rank's calls refer to, and its logical events.

use critpath_trace::native::{
    CodeAddress, DEFINITIONS, Damage, Envelope, Group, LOGICAL_EVENTS, Record, hash,
};
use critpath_trace::{LogicalEvent, MAX_TIME, Membership, Payload, Postings, Side};
use rustc_hash::FxHashMap;

use super::clock::Samples;
use super::file::RankFile;
use crate::ReadError;

const MOST_CORES: u32 = 1 << 16;

pub struct Site {
    pub function: String,
    pub payload: Payload,
    pub address: Option<CodeAddress>,
    /// Such as "solver+0x1a2b".
    pub place: String,
}

pub struct Communicator {
    pub membership: Membership,
    /// The group that ranks in arguments refer to.
    peers: usize,
}

#[derive(Default)]
pub struct Definitions {
    pub host: String,
    pub command: String,
    pub cores: Vec<u32>,
    pub has_cpu_times: bool,
    pub clock: Samples,
    pub sites: Vec<Site>,
    pub names: Vec<String>,
    /// By their hashes.
    pub control_names: FxHashMap<u64, String>,
    /// The ticks between which recording was off. The last may have no end.
    pub pauses: Vec<(u64, Option<u64>)>,
    /// The ticks at which the recorded stretch of a run begins and ends, where it has such edges.
    pub edges: [Option<u64>; 2],
    pub skipped: Vec<(Postings, u64)>,
    pub other_threads_cpu: u64,
    pub sample_period: u64,
    pub warnings: Vec<String>,
    modules: Vec<(u64, String)>,
    groups: Vec<Group>,
    communicators: Vec<Communicator>,
}

impl Definitions {
    pub fn read(file: &RankFile) -> Result<Self, ReadError> {
        let mut definitions = Self::default();
        file.read_stream(DEFINITIONS, |cursor| {
            Record::decode(cursor)?
                .map_or(Ok(()), |record| definitions.add(record, file.header.ranks))
        })?;
        Ok(definitions)
    }

    fn add(&mut self, record: Record, ranks: u32) -> Result<(), Damage> {
        match record {
            Record::Process {
                host,
                command,
                cores,
                has_cpu_times,
            } => {
                (self.host, self.command, self.has_cpu_times) = (host, command, has_cpu_times);
                self.cores = Group::new(&cores, MOST_CORES)
                    .unwrap_or_default()
                    .members()
                    .collect();
            }
            Record::Calibration { tick, nanos } => self.clock.calibrations.push((tick, nanos)),
            Record::ClockOwner { rank } => self.clock.owner = Some(rank),
            Record::ClockOffset {
                tick,
                reference,
                error,
            } => self.clock.offsets.push((tick, reference, error)),
            Record::Module { key, name } => self.modules.push((key, name)),
            Record::Site {
                function,
                module,
                offset,
            } => {
                let module = module.map(|module| {
                    self.modules
                        .get(module as usize)
                        .ok_or("a module is undefined")
                });
                let module = module.transpose()?;
                let address = module.map(|&(module, _)| CodeAddress { module, offset });
                let place = module
                    .map(|(_, name)| format!("{name}+{offset:#x}"))
                    .unwrap_or_default();
                self.sites.push(Site {
                    payload: Payload::of(&function),
                    function,
                    address,
                    place,
                });
            }
            Record::Group { members } => {
                self.groups.push(
                    Group::new(&members, ranks).ok_or("a group has ranks that the run has not")?,
                );
            }
            Record::Communicator {
                key,
                group,
                position,
                remote_group,
            } => {
                let communicator = self.new_communicator(key, group, position, remote_group);
                self.communicators
                    .push(communicator.ok_or("a communicator does not fit its groups")?);
            }
            Record::Name { text } => self.names.push(text),
            Record::ControlName { text } => {
                drop(self.control_names.insert(hash(0, text.as_bytes()), text))
            }
            Record::Switch { tick, on: false } => self.pauses.push((tick, None)),
            Record::Switch { tick, on: true } => self
                .pauses
                .last_mut()
                .into_iter()
                .for_each(|last| last.1 = Some(tick)),
            Record::Awaited {} => {
                self.pauses.push((0, None));
                self.edges[0] = Some(u64::MAX);
            }
            Record::Edge { tick, is_end } => {
                self.edges[usize::from(is_end)] = Some(tick);
                if !is_end || self.pauses.last().is_none_or(|last| last.1.is_some()) {
                    self.add(Record::Switch { tick, on: !is_end }, ranks)?;
                }
            }
            Record::Skipped {
                kind,
                communicator,
                peer,
                tag,
                count,
            } => {
                let (key, envelope) = (
                    self.communicator(communicator)?.membership.communicator,
                    Envelope {
                        communicator,
                        peer: peer as i32,
                        tag: tag as i32,
                    },
                );
                let postings = match kind {
                    0 => Postings::Sends(super::shapes::channel(self, envelope)?),
                    1 => Postings::Receives(super::shapes::channel(self, envelope)?),
                    _ => Postings::Collectives(key),
                };
                self.skipped.push((postings, count));
            }
            Record::SitePlace { site, text } => {
                self.sites
                    .get_mut(site as usize)
                    .ok_or("a site is undefined")?
                    .place = text
            }
            Record::OtherThreads { cpu } => self.other_threads_cpu = cpu,
            Record::Sampling { period } => self.sample_period = period,
            Record::Warning { text } => self.warnings.push(text),
            _ => {}
        }
        Ok(())
    }

    fn new_communicator(
        &self,
        key: u64,
        group: u32,
        position: u32,
        remote: Option<u32>,
    ) -> Option<Communicator> {
        let own = self
            .groups
            .get(group as usize)
            .filter(|own| position < own.size())?;
        // The top keys are those of `MPI_Init` and `MPI_Finalize`.
        let mut membership = Membership::new(key >> 1, own.size(), position);
        if let Some(remote) = remote {
            let remote = self.groups.get(remote as usize)?;
            let is_first = own.member(0) < remote.member(0);
            membership.size += remote.size();
            membership.position += if is_first { 0 } else { remote.size() };
            membership.side = if is_first { Side::First } else { Side::Second };
        }
        Some(Communicator {
            membership,
            peers: remote.unwrap_or(group) as usize,
        })
    }

    pub fn communicator(&self, number: u32) -> Result<&Communicator, Damage> {
        self.communicators
            .get(number as usize)
            .ok_or("a communicator is undefined")
    }

    /// A peer as a rank of the whole run.
    pub fn world_rank(&self, communicator: &Communicator, peer: i32) -> Option<u32> {
        self.groups[communicator.peers].member(peer.try_into().ok()?)
    }
}

/// Those that were not rolled back, in the order in which they were executed.
pub fn logical_events(file: &RankFile) -> Result<Vec<LogicalEvent>, ReadError> {
    let (mut events, mut positions) = (Vec::new(), FxHashMap::default());
    file.read_stream(LOGICAL_EVENTS, |cursor| {
        match Record::decode(cursor)? {
            Some(Record::Event {
                id,
                process,
                virtual_time,
                service,
                cause,
            }) => {
                positions.insert(id, events.len());
                events.push(Some(LogicalEvent {
                    id,
                    process,
                    virtual_time,
                    service: service.min(MAX_TIME),
                    cause,
                }));
            }
            Some(Record::Rollback { id }) => positions
                .remove(&id)
                .into_iter()
                .for_each(|at| events[at] = None),
            _ => {}
        }
        Ok(())
    })?;
    Ok(events.into_iter().flatten().collect())
}
