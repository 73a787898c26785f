//! Pairs the starts of links with their ends.

use critpath_trace::Nanos;

use rustc_hash::FxHashMap;

use super::grammar::digits;
use super::scan::{LinkEnd, Scan};
use crate::text::draft::links::{Link, Spot};
use crate::text::draft::matching::{self, Matches, Posting};
use crate::text::functions::Part;

/// The rank and lane of each container that is one.
pub type Places = [Option<(u32, u32)>];

pub fn pair(scan: &mut Scan, places: &Places) -> Vec<Link> {
    // Platforms have links too, between hosts, and SimGrid draws a migration as one.
    let migrates: Vec<_> = scan
        .type_names
        .iter()
        .map(|name| name.contains("MIGRATE"))
        .collect();
    let is_message =
        |end: &LinkEnd| places[end.container as usize].is_some() && !migrates[end.kind as usize];
    scan.starts.retain(is_message);
    scan.ends.retain(is_message);
    let (matches, tags) =
        by_envelope(scan, places).unwrap_or_else(|| (by_key(scan), vec![0; scan.starts.len()]));
    scan.draft.warn(matches.warning());
    let spot = |end: &LinkEnd| {
        let (rank, lane) = places[end.container as usize]?;
        // A link that the file gives out of order is placed by its time.
        let calls = &scan.draft.ranks[rank as usize].lanes[lane as usize].calls;
        Some(Spot {
            rank,
            lane,
            time: end.time,
            call: (end.is_in_call && calls[end.call as usize].exit >= end.time).then_some(end.call),
            near: end.call,
        })
    };
    let link = |(start, tag): (&LinkEnd, i32)| Link {
        send: spot(start),
        arrival: None,
        posted: None,
        tag,
        bytes: start.bytes,
    };
    let mut links: Vec<_> = scan.starts.iter().zip(tags).map(link).collect();
    for (end, start) in scan.ends.iter().zip(matches.sends) {
        match start.map(|start| &mut links[start]) {
            Some(link) => (link.arrival, link.bytes) = (spot(end), link.bytes.max(end.bytes)),
            None => links.push(Link {
                send: None,
                arrival: spot(end),
                posted: None,
                tag: 0,
                bytes: end.bytes,
            }),
        }
    }
    links
}

/// A key may be used again once its link has ended.
fn by_key(scan: &Scan) -> Matches {
    let key = |end: &LinkEnd| (end.kind, &scan.keys[end.key.clone()]);
    let mut first = FxHashMap::with_capacity_and_hasher(scan.starts.len(), Default::default());
    let mut next: Vec<_> = (scan.starts.iter().enumerate().rev())
        .map(|(index, start)| first.insert(key(start), Some(index)).flatten())
        .collect();
    next.reverse();
    let take = |end| {
        let slot = first.get_mut(&key(end))?;
        std::mem::replace(slot, next[(*slot)?])
    };
    Matches {
        sends: scan.ends.iter().map(take).collect(),
        guesses: 0,
    }
}

/// SimGrid's key: the sender, the receiver, the tag and a serial number.
fn envelope(key: &[u8]) -> Option<(i32, i32, i32)> {
    let mut rest = key;
    let mut field = || {
        let unsigned = rest.strip_prefix(b"-");
        let (later, size) = digits::<10>(unsigned.unwrap_or(rest))?;
        rest = later.strip_prefix(b"_")?;
        i32::try_from(if unsigned.is_some() {
            -(size as i64)
        } else {
            size as i64
        })
        .ok()
    };
    let fields = (field()?, field()?, field()?);
    (!rest.is_empty() && rest.iter().all(u8::is_ascii_digit)).then_some(fields)
}

/// SimGrid's keys do not pair where a receive has a wildcard, and in `MPI_Sendrecv` some versions name the
/// other end by its rank where they mean its process. So its messages are matched anew, from what the keys say.
fn by_envelope(scan: &Scan, places: &Places) -> Option<(Matches, Vec<i32>)> {
    let envelopes = |ends: &[LinkEnd]| -> Option<Vec<_>> {
        ends.iter()
            .map(|end| envelope(&scan.keys[end.key.clone()]).filter(|_| scan.is_simgrid))
            .collect()
    };
    let (sent, received) = rayon::join(|| envelopes(&scan.starts), || envelopes(&scan.ends));
    let (sent, received) = (sent?, received?);
    let rank = |end: &LinkEnd| places[end.container as usize].map_or(0, |(rank, _)| rank);
    let senders = scan
        .starts
        .iter()
        .zip(&sent)
        .map(|(start, key)| (key.0, rank(start)));
    let mut ranks = FxHashMap::default();
    // Collecting would make room for every link.
    for (number, rank) in senders.chain(
        scan.ends
            .iter()
            .zip(&received)
            .map(|(end, key)| (key.1, rank(end))),
    ) {
        ranks.insert(number, rank);
    }
    let is_sendrecv = |end: &LinkEnd| {
        let place = places[end.container as usize].zip(end.is_in_call.then_some(end.call));
        place.is_some_and(|((rank, lane), call)| {
            let function =
                scan.draft.ranks[rank as usize].lanes[lane as usize].calls[call as usize].function;
            let traits = scan.draft.traits(function);
            traits.sends == Part::Blocks && traits.receives == Part::Blocks
        })
    };
    let attempt = |sendrecv_names_ranks: bool| {
        let other = |end: &LinkEnd, number: i32| match u32::try_from(number).ok()? {
            rank if sendrecv_names_ranks && is_sendrecv(end) => Some(rank),
            _ => Some(ranks.get(&number).copied().unwrap_or(u32::MAX)),
        };
        let posting = |sender, receiver, tag, time: Nanos| Posting {
            sender,
            receiver,
            communicator: 0,
            tag,
            posted: time,
            done: time,
            is_probe: false,
        };
        let send = |(start, key): (&LinkEnd, &(_, _, _))| {
            posting(
                Some(rank(start)),
                other(start, key.1).unwrap_or(u32::MAX),
                Some(key.2),
                start.time,
            )
        };
        let receive = |(end, key): (&LinkEnd, &(_, _, i32))| {
            posting(
                other(end, key.0),
                rank(end),
                Some(key.2).filter(|&tag| tag >= 0),
                end.time,
            )
        };
        let (sends, receives): (Vec<_>, Vec<_>) = rayon::join(
            || scan.starts.iter().zip(&sent).map(send).collect(),
            || scan.ends.iter().zip(&received).map(receive).collect(),
        );
        matching::pair(sends.len(), |index| sends[index], receives.iter().copied())
    };
    let paired = |matches: &Matches| matches.sends.iter().flatten().count();
    let plain = attempt(false);
    let mended = (paired(&plain) < received.len())
        .then(|| attempt(true))
        .filter(|mended| paired(mended) > paired(&plain));
    (!sent.is_empty()).then(|| {
        (
            mended.unwrap_or(plain),
            sent.iter().map(|key| key.2).collect(),
        )
    })
}
