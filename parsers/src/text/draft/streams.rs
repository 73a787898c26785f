//! Makes first-in-first-out matching give the pairs that the draft has.
//!
//! The messages of a channel are dealt onto as few streams as keep both ends in the same order. Almost
//! always that is one.

use critpath_trace::Channel;
use rayon::prelude::*;

use super::Message;
use super::contents::Contents;

/// Streams on which a send or a receive that has no partner finds none.
const LONE_SENDS: u32 = Channel::NEIGHBOURS - 1;
const LONE_RECEIVES: u32 = Channel::NEIGHBOURS - 2;

/// The messages' indices in the order in which to post them, and the stream of each message.
pub fn assign(contents: &impl Contents) -> (Vec<u32>, Vec<u32>) {
    let fixed = |message: &Message| match (message.send, message.receive) {
        _ if message.is_edge => Some(Channel::NEIGHBOURS),
        (Some(_), Some(_)) => None,
        (Some(_), None) => Some(LONE_SENDS),
        (None, _) => Some(LONE_RECEIVES),
    };
    let mut streams = Vec::with_capacity(contents.messages().len());
    let mut order = Vec::with_capacity(streams.capacity());
    let mut pairs = Vec::with_capacity(streams.capacity());
    for (index, message) in (0_u32..).zip(contents.messages()) {
        let stream = fixed(&message);
        streams.push(stream.unwrap_or(0));
        let (None, Some(send), Some(receive)) = (stream, message.send, message.receive) else {
            order.push(index);
            continue;
        };
        let send = send.post;
        let receive = receive.post;
        let channel = (send.rank, receive.rank, message.communicator, message.tag);
        let lanes = (send.lane, receive.lane);
        pairs.push((channel, lanes, send.call, receive.call, index));
    }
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
