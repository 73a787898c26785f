//! Where in the program time is spent.
//!
//! Work belongs to the caller of the MPI call that ends it. Where a trace has no callers it belongs to
//! the innermost region, and where it has no regions either, to "before" that call's function.

use std::collections::BTreeMap;
use std::ops::Range;

use critpath_trace::{
    CallRow, Lane, NameId, Nanos, Rank, RegionId, Role, Site, SiteId, Teamwork, Trace,
};
use serde::{Deserialize, Serialize};

use super::{Run, View};
use crate::partition::Partition;

/// A call site, as users see it. Places are small numbers that all partitions agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Place(u32);

impl Place {
    /// What no work explains. These two take the numbers of the empty name.
    pub const COMMUNICATION: Self = Self(0);
    /// The time before a lane began.
    pub const LATE_START: Self = Self(1);

    #[inline]
    pub fn of(rank: &Rank, site: SiteId, region: RegionId) -> Self {
        let Site {
            caller, function, ..
        } = rank.sites[site.index()];
        match (caller, rank.regions[region.index()].name) {
            (NameId::EMPTY, NameId::EMPTY) => Self(function.0 << 1 | 1),
            (NameId::EMPTY, name) | (name, _) => Self(name.0 << 1),
        }
    }

    /// That at which the work before a call ends.
    pub fn of_work(rank: &Rank, view: View, call: usize) -> Self {
        let site = view.site_after_work(rank, call);
        Self::of(rank, site, rank.site_of(call).region)
    }

    pub fn bound(trace: &Trace) -> usize {
        2 * trace.names.len()
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn is_work(self) -> bool {
        self > Self::LATE_START
    }

    pub fn whereabouts(self, run: &Run) -> Whereabouts {
        let name = run.trace.name(NameId(self.0 >> 1)).to_owned();
        match (self, run.callees.0.get(&(self.0 >> 1))) {
            (Self::COMMUNICATION, _) => Whereabouts::Communication,
            (Self::LATE_START, _) => Whereabouts::LateStart,
            _ if self.name().is_none() => Whereabouts::Before { call: name },
            (_, Some(&call)) => Whereabouts::BeforeIn {
                call: run.trace.name(NameId(call)).to_owned(),
                caller: name,
            },
            (_, None) => Whereabouts::In(name),
        }
    }

    /// The region that serves as this place.
    pub fn region(self, run: &Run) -> Option<NameId> {
        self.name()
            .filter(|name| !run.callees.0.contains_key(&name.0))
    }

    /// That of its caller or region.
    pub fn name(self) -> Option<NameId> {
        (self.is_work() && self.0 & 1 == 0).then_some(NameId(self.0 >> 1))
    }

    /// The function in the name of a caller, which readers give as "FUNCTION (LINE)".
    pub fn calling_function(self, trace: &Trace) -> Option<&str> {
        let (function, _) = region_site(trace.name(self.name()?)).split_once(" (")?;
        Some(function)
    }

    /// The name by which results and options know it.
    pub fn label(self, trace: &Trace) -> String {
        match (self, trace.name(NameId(self.0 >> 1))) {
            (Self::COMMUNICATION, _) => "communication".to_owned(),
            (Self::LATE_START, _) => "late start".to_owned(),
            (Self(number), name) if number & 1 == 1 => format!("before {name}"),
            (_, name) => name.to_owned(),
        }
    }
}

/// Where a parallel region starts, given the name under which readers enter it.
pub fn region_site(name: &str) -> &str {
    name.strip_prefix("parallel region ").unwrap_or(name)
}

/// Where some work lies, by name. It outlives its run.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Whereabouts {
    Communication,
    LateStart,
    /// Before calls of a function, whose callers are unknown.
    Before {
        call: String,
    },
    BeforeIn {
        call: String,
        caller: String,
    },
    BeforeFirstCall,
    /// In a function or a region.
    In(String),
}

/// The MPI function that each caller calls, by their names.
pub struct Callees(BTreeMap<u32, u32>);

impl Callees {
    pub(super) fn new(trace: &Trace, partition: &Partition) -> Self {
        // A parallel region is its own place.
        let is_region = |site: &Site| matches!(site.role, Role::Threads(kind) if kind.ends_region() || kind == Teamwork::Idle);
        let sites = trace
            .ranks
            .iter()
            .flat_map(|rank| &rank.sites)
            .filter(|site| site.caller != NameId::EMPTY && !is_region(site));
        let own = std::collections::BTreeSet::from_iter(
            sites.map(|site| (site.caller.0, site.function.0)),
        );
        let mut all = partition.concatenate(own.into_iter().collect());
        all.sort_unstable();
        Self(all.into_iter().collect())
    }
}

/// Work at a place, or the service of a function called from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Activity {
    pub place: Place,
    /// The name of the MPI function, or none for work.
    function: Option<u32>,
}

impl Activity {
    pub fn work(place: Place) -> Self {
        Self {
            place,
            function: None,
        }
    }

    pub fn service(rank: &Rank, site: SiteId) -> Self {
        let Site {
            function, region, ..
        } = rank.sites[site.index()];
        Self {
            place: Place::of(rank, site, region),
            function: Some(function.0),
        }
    }

    pub fn is_work(self) -> bool {
        self.function.is_none() && self.place.is_work()
    }

    /// The MPI function that serves.
    pub fn function(self) -> Option<NameId> {
        self.function.map(NameId)
    }

    pub fn label(self, trace: &Trace) -> String {
        match self.function.map(|function| trace.name(NameId(function))) {
            None => self.place.label(trace),
            Some(function) if self.place.0 & 1 == 1 => function.to_owned(),
            Some(function) => format!("{function} in {}", self.place.label(trace)),
        }
    }
}

/// A stretch of work in one region, which belongs to the burst before `call`.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    pub call: usize,
    pub site: SiteId,
    pub region: RegionId,
    pub duration: Nanos,
}

impl Work {
    /// Empty work in the own region of each of a rank's sites.
    pub fn at_each_site(rank: &Rank) -> impl Iterator<Item = Self> {
        (0..).map(SiteId).zip(&rank.sites).map(|(site, data)| Self {
            call: 0,
            site,
            region: data.region,
            duration: 0,
        })
    }

    #[inline]
    pub fn place(&self, rank: &Rank) -> Place {
        Place::of(rank, self.site, self.region)
    }
}

/// Visits, in order, the work at `calls` of a lane. See [`View::work_at`]. Each call is visited at
/// least once.
#[inline(always)]
pub fn for_each_work(
    rank: &Rank,
    view: View,
    lane: &Lane,
    calls: Range<usize>,
    mut visit: impl FnMut(Work),
) {
    if calls.is_empty() {
        return;
    }
    let first_piece = (rank.pieces).partition_point(|piece| piece.call.index() < calls.start);
    let mut pieces = &rank.pieces[first_piece..];
    let mut stays = match view {
        View::Ranks => rank.thread_calls_in(&calls),
        View::Lanes => &[],
    };
    let mut start = rank.burst_start(lane, calls.start);
    for call in calls {
        let CallRow { entry, exit, site } = rank.calls.get(call);
        let mut rest = Work {
            call,
            site,
            region: rank.sites[site.index()].region,
            duration: entry - start,
        };
        start = exit;
        let mut stay_as_work = 0;
        if let Some((stay, later)) = stays.split_first()
            && stay.call.index() == call
        {
            rest.site = stay.next_mpi_site;
            stay_as_work = stay.as_work;
            stays = later;
        }
        while let Some((piece, later)) = pieces.split_first()
            && piece.call.index() == call
        {
            let region = piece.region;
            let duration = piece.duration.min(rest.duration);
            visit(Work {
                region,
                duration,
                ..rest
            });
            rest.duration -= duration;
            pieces = later;
        }
        rest.duration += stay_as_work;
        visit(rest);
    }
}

/// The names of a region and of those around it, innermost first.
pub fn enclosing_names(rank: &Rank, region: RegionId) -> impl Iterator<Item = NameId> {
    let outwards = std::iter::successors(Some(region), |region| {
        Some(rank.regions[region.index()].parent)
    });
    outwards
        .take_while(|&region| region != RegionId::ROOT)
        .map(|region| rank.regions[region.index()].name)
}
