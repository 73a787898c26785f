//! What each of a location's regions is, worked out once.

use critpath_trace::{CollectiveKind, NameId, RankBuilder, RegionId, Role, SendMode, SiteId};
use rustc_hash::FxHashMap;

use super::definitions::Definitions;
use super::location::LocalDefinitions;
use super::threads::Construct;

/// Ids below this are looked up in an array.
const DENSE_IDS: u64 = 1 << 16;

pub struct Region {
    pub name: NameId,
    pub text: String,
    /// None for a region of the program's own.
    pub role: Option<Role>,
    pub mode: SendMode,
    pub construct: Option<Construct>,
    /// The function waits for other ranks, so a call of it without a record cannot be linked.
    pub expects_record: bool,
    /// The last site, with what it depends on.
    site: Option<(RegionId, Role, SiteId)>,
}

impl Region {
    fn new(text: String, is_mpi: bool, builder: &mut RankBuilder, drops_records: bool) -> Self {
        let is_collective_io = text.starts_with("MPI_File_")
            && ["_all", "_ordered", "_open", "_close", "_all_end"].iter().any(|end| text.ends_with(end));
        let expects_record = CollectiveKind::of(&text)
            .is_some_and(|(kind, _)| !matches!(kind, CollectiveKind::Init | CollectiveKind::Finalize))
            || is_collective_io
            || text.to_ascii_lowercase().contains("neighbor_al")
            || ["MPI_Probe", "MPI_Mprobe"].contains(&text.as_str())
            || (drops_records && text.starts_with("MPI_Sendrecv"));
        let (name, role, mode) = (builder.name(&text), is_mpi.then(|| Role::of(&text)), SendMode::of(&text));
        Self { name, text, role, mode, construct: None, expects_record, site: None }
    }

    #[inline(always)]
    pub fn site(&mut self, role: Role, builder: &mut RankBuilder) -> SiteId {
        let within = builder.current_region();
        match self.site {
            Some((region, known_role, site)) if (region, known_role) == (within, role) => site,
            _ => self.site.insert((within, role, builder.site(self.name, role, NameId::EMPTY))).2,
        }
    }
}

pub struct Regions<'a> {
    definitions: &'a Definitions,
    local: &'a LocalDefinitions,
    drops_records: bool,
    pub all: Vec<Region>,
    /// Indices into `all`, where 0 stands for none.
    dense: Vec<u32>,
    sparse: FxHashMap<u64, u32>,
}

impl<'a> Regions<'a> {
    /// Stands for the call around a record that has none.
    pub const UNNAMED_CALL: usize = 0;

    pub fn new(
        definitions: &'a Definitions,
        local: &'a LocalDefinitions,
        builder: &mut RankBuilder,
        drops_records: bool,
    ) -> Self {
        let all = vec![Region::new("MPI call".to_owned(), true, builder, false)];
        Self { definitions, local, drops_records, all, dense: Vec::new(), sparse: FxHashMap::default() }
    }

    /// The index in `all` of a location's own id.
    #[inline(always)]
    pub fn index(&mut self, id: u64, builder: &mut RankBuilder) -> usize {
        match self.dense.get(id as usize) {
            Some(&index) if index > 0 => index as usize,
            _ => self.look_up(id, builder),
        }
    }

    fn look_up(&mut self, id: u64, builder: &mut RankBuilder) -> usize {
        let index = self.of_global(self.local.regions.global(id), builder);
        if id < DENSE_IDS {
            self.dense.resize(self.dense.len().max(id as usize + 1), 0);
            self.dense[id as usize] = index;
        }
        index as usize
    }

    pub fn of_global(&mut self, id: u64, builder: &mut RankBuilder) -> u32 {
        *self.sparse.entry(id).or_insert_with(|| {
            let (text, is_mpi) = self.definitions.region(id);
            let construct = self.definitions.construct(id, &text);
            self.all.push(Region { construct, ..Region::new(text, is_mpi, builder, self.drops_records) });
            self.all.len() as u32 - 1
        })
    }
}
