//! Makes first-in-first-out matching give the pairs that the draft has.
//!
//! The messages of a channel are dealt onto as few streams as keep both ends in the same order. Almost
//! always that is one.

use critpath_trace::Channel;
use rayon::prelude::*;

use super::{Draft, Message};

/// Streams on which a send or a receive that has no partner finds none.
const LONE_SENDS: u32 = Channel::NEIGHBOURS - 1;
const LONE_RECEIVES: u32 = Channel::NEIGHBOURS - 2;

/// The messages' indices in the order in which to post them, and the stream of each message.
pub fn assign(draft: &Draft) -> (Vec<u32>, Vec<u32>) {
    let fixed = |message: &Message| match (message.send, message.receive) {
        _ if message.is_edge => Some(Channel::NEIGHBOURS),
        (Some(_), Some(_)) => None,
        (Some(_), None) => Some(LONE_SENDS),
        (None, _) => Some(LONE_RECEIVES),
    };
    let mut streams: Vec<_> = draft
        .messages
        .iter()
        .map(|message| fixed(message).unwrap_or(0))
        .collect();
    let mut order: Vec<_> = (0..)
        .zip(&draft.messages)
        .filter(|(_, m)| fixed(m).is_some())
        .map(|(i, _)| i)
        .collect();
    let pair = |(index, message): (u32, &Message)| {
        let (send, receive) = (
            message.send.filter(|_| !message.is_edge)?.post,
            message.receive?.post,
        );
        let channel = (send.rank, receive.rank, message.communicator, message.tag);
        Some((
            channel,
            (send.lane, receive.lane),
            send.call,
            receive.call,
            index,
        ))
    };
    let mut pairs: Vec<_> = (0..).zip(&draft.messages).filter_map(pair).collect();
    pairs.par_sort_unstable();
    for channel in pairs.chunk_by(|a, b| a.0 == b.0) {
        let mut first_stream = 0;
        // Threads get streams of their own, because only the order within a lane is sure to last.
        for lanes in channel.chunk_by(|a, b| a.1 == b.1) {
            // Each stream's latest receive, the latest first.
            let mut latest = Vec::new();
            for &(.., receive, index) in lanes {
                let stream = latest.partition_point(|&other| other > receive);
                if stream == latest.len() {
                    latest.push(receive)
                } else {
                    latest[stream] = receive
                }
                streams[index as usize] = first_stream + stream as u32;
                order.push(index);
            }
            first_stream += latest.len() as u32;
        }
    }
    (order, streams)
}
