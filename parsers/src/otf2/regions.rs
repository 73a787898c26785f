//! What each of a location's regions is, worked out once.

use critpath_trace::{NameId, RankBuilder, RegionId, Role, SendMode, SiteId};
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
    pub other_paradigm: Option<&'static str>,
    /// The last site, with what it depends on.
    site: Option<(RegionId, Role, SiteId)>,
}

impl Region {
    fn new(text: String, is_mpi: bool, builder: &mut RankBuilder) -> Self {
        let (name, role, mode) = (
            builder.name(&text),
            is_mpi.then(|| Role::of(&text)),
            SendMode::of(&text),
        );
        Self {
            name,
            text,
            role,
            mode,
            construct: None,
            other_paradigm: None,
            site: None,
        }
    }

    #[inline(always)]
    pub fn site(&mut self, role: Role, builder: &mut RankBuilder) -> SiteId {
        let within = builder.current_region();
        match self.site {
            Some((region, known_role, site)) if (region, known_role) == (within, role) => site,
            _ => {
                self.site
                    .insert((within, role, builder.site(self.name, role, NameId::EMPTY)))
                    .2
            }
        }
    }
}

pub struct Regions<'a> {
    definitions: &'a Definitions,
    local: &'a LocalDefinitions,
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
    ) -> Self {
        let all = vec![Region::new("MPI call".to_owned(), true, builder)];
        Self {
            definitions,
            local,
            all,
            dense: Vec::new(),
            sparse: FxHashMap::default(),
        }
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
            self.all.push(Region {
                construct,
                other_paradigm: self.definitions.other_paradigm(id),
                ..Region::new(text, is_mpi, builder)
            });
            self.all.len() as u32 - 1
        })
    }
}
