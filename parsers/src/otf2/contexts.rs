//! Calling contexts: the stacks that a tracer which unwinds writes in place of regions.

use critpath_trace::{Frame, FrameId, NameId, Origin, RankBuilder};
use rustc_hash::FxHashMap;

use super::definitions::Definitions;
use super::regions::Regions;

/// A longer chain of parents is cut, as it may be a circle.
const DEEPEST: usize = 1024;

#[derive(Clone, Copy, Default)]
pub struct Context {
    /// An index into [`Regions::all`].
    pub region: usize,
    pub frame: FrameId,
    /// Such as "solve (solve.c:88)", for this context and for its parent.
    site: NameId,
    pub caller: NameId,
}

pub struct Contexts<'a> {
    definitions: &'a Definitions,
    known: FxHashMap<u64, Context>,
}

impl<'a> Contexts<'a> {
    pub fn new(definitions: &'a Definitions) -> Self {
        Self {
            definitions,
            known: FxHashMap::default(),
        }
    }

    /// Takes a global id.
    pub fn get(
        &mut self,
        id: u64,
        regions: &mut Regions,
        builder: &mut RankBuilder,
    ) -> Option<Context> {
        let (mut next, mut unknown) = (id, Vec::new());
        while !self.known.contains_key(&next) && unknown.len() < DEEPEST {
            let Some((region, line, parent)) = self.definitions.context(next) else {
                break;
            };
            unknown.push((std::mem::replace(&mut next, parent), region, line));
        }
        let mut parent = self.known.get(&next).copied().unwrap_or_default();
        for (id, region, line) in unknown.into_iter().rev() {
            let index = regions.of_global(region, builder) as usize;
            let region = &regions.all[index];
            let origin = if region.role.is_some() {
                Origin::Mpi
            } else {
                Origin::Program
            };
            let place = builder.name(line.as_deref().unwrap_or_default());
            let frame = builder.frame(Frame {
                function: region.name,
                place,
                origin,
                caller: parent.frame,
                is_too_deep: false,
            });
            let site = line.map_or(region.name, |line| {
                builder.name(&format!("{} ({line})", region.text))
            });
            parent = Context {
                region: index,
                frame,
                site,
                caller: parent.site,
            };
            self.known.insert(id, parent);
        }
        self.known.get(&id).copied()
    }
}
