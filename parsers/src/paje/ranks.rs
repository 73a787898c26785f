//! Decides which containers are ranks, and numbers them.

use std::collections::{BTreeMap, BTreeSet};

use critpath_trace::{MAX_RANKS, Role};

use super::container::Container;
use super::scan::Scan;
use crate::text::draft::Rank;

/// The number in a name such as "rank2", "rank-2", "P#2", "P#2_T#1" or "MPI Rank 2".
fn rank_in(name: &str) -> Option<u32> {
    let lower = name.to_ascii_lowercase();
    let after = ["rank", "p#", "process", "proc"]
        .iter()
        .find_map(|word| Some(lower.split_once(word)?.1));
    let digits = after?.trim_start_matches(['-', '_', ' ', '#']);
    nom::character::complete::u32::<_, ()>(digits)
        .ok()
        .map(|(_, rank)| rank)
}

/// Moves the containers' lanes into the draft, and returns the rank and lane of each container.
pub fn place(scan: &mut Scan) -> Result<Vec<Option<(u32, u32)>>, String> {
    let containers = &scan.containers;
    let calls_mpi =
        |container: &Container| container.lane.calls.iter().any(|call| call.role.is_call());
    let kinds: BTreeSet<_> = containers
        .iter()
        .filter(|c| calls_mpi(c))
        .map(|container| container.kind)
        .collect();
    if kinds.is_empty() {
        return Err(
            "no container has a state named after an MPI function, so this is no trace of an MPI run".into(),
        );
    }
    // A thread's rank may be in its own name or in its process's.
    let named = |container: &Container| {
        let parent = container.parent.map(|parent| &containers[parent as usize]);
        rank_in(&container.name).or_else(|| rank_in(&parent?.name))
    };
    let candidates =
        || (0..containers.len()).filter(|&index| kinds.contains(&containers[index].kind));
    let active = || candidates().filter(|&index| calls_mpi(&containers[index]));
    let limit = (16 * candidates().count() + 255).min(MAX_RANKS as usize) as u32;
    let has_numbers =
        active().all(|index| named(&containers[index]).is_some_and(|rank| rank < limit));
    let mut threads = BTreeMap::<u32, Vec<usize>>::new();
    if has_numbers {
        let numbered = candidates().filter_map(|index| Some((named(&containers[index])?, index)));
        numbered
            .filter(|(rank, _)| *rank < limit)
            .for_each(|(rank, index)| threads.entry(rank).or_default().push(index));
    } else {
        let mut sorted: Vec<_> = active().collect();
        sorted.sort_by_key(|&index| (containers[index].name.len(), &containers[index].name));
        threads.extend((0..MAX_RANKS).zip(sorted.into_iter().map(|index| vec![index])));
        scan.draft
            .warn(["the containers' names give no ranks, so they were numbered in the order of their names"
                .to_owned()]);
    }
    if threads
        .first_key_value()
        .is_some_and(|(&first, _)| first == 1)
        && !scan.is_simgrid
    {
        threads = threads
            .into_iter()
            .map(|(rank, members)| (rank - 1, members))
            .collect();
        scan.draft.warn([
            "the trace never names rank 0, so its rank 1 is rank 0 here, and so on".to_owned(),
        ]);
    }
    let count = threads.last_key_value().map_or(0, |(last, _)| last + 1);
    scan.draft.ranks.resize_with(count as usize, Rank::default);
    let (mut places, mut left_out, mut is_cut) = (vec![None; containers.len()], 0, false);
    let any_destroyed = containers.iter().any(|container| container.is_destroyed);
    for (rank, members) in threads {
        let parent = scan.containers[members[0]]
            .parent
            .map(|parent| &scan.containers[parent as usize]);
        let host = parent
            .filter(|parent| scan.type_names[parent.kind as usize].eq_ignore_ascii_case("host"));
        scan.draft.ranks[rank as usize].host =
            host.map(|host| host.name.clone()).unwrap_or_default();
        for index in members {
            let (container, lanes) = (
                &mut scan.containers[index],
                &mut scan.draft.ranks[rank as usize].lanes,
            );
            let is_main = lanes.is_empty();
            if !is_main && !calls_mpi(container) {
                left_out += 1;
                continue;
            }
            let has_finalized = container
                .lane
                .calls
                .last()
                .is_some_and(|call| call.role == Role::Finalize);
            if container.is_in_call() || is_main && !container.is_destroyed && !has_finalized {
                is_cut |= container.is_in_call() || any_destroyed || scan.is_simgrid;
                container.close(scan.latest);
            }
            let mut lane = std::mem::take(&mut container.lane);
            if let Some((first, last)) = lane
                .calls
                .first()
                .zip(lane.calls.last())
                .filter(|_| !is_main)
            {
                (lane.start, lane.end) = (first.entry, last.exit);
            }
            places[index] = Some((rank, lanes.len() as u32));
            lanes.push(lane);
        }
    }
    scan.draft.warn_of_threads(left_out);
    if is_cut && !scan.draft.info.incomplete {
        scan.draft.lacks(
            "the trace stops before the run ended; waits for what came later count as time in MPI itself",
        );
    }
    Ok(places)
}
