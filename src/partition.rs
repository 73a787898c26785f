//! The share of the ranks that this process analyses, and its way to the other shares.
//!
//! All analysis is written against [`Partition`]. A single process is the case of one partition, whose
//! exchanges hand values back without copying them.

use std::sync::Arc;

use critpath_trace::Trace;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Moves bytes between the processes of a distributed analysis. All of them call it in the same order.
pub trait Transport: Send + Sync {
    fn index(&self) -> usize;
    fn count(&self) -> usize;
    /// Sends `outgoing[p]` to process `p`, and returns what each process sent here.
    fn all_to_all(&self, outgoing: Vec<Vec<u8>>) -> Vec<Vec<u8>>;
}

#[derive(Clone)]
pub struct Partition {
    transport: Option<Arc<dyn Transport>>,
    /// The first rank of each partition, and then the number of ranks.
    starts: Vec<u32>,
    index: usize,
}

impl Partition {
    pub fn new(transport: Option<Arc<dyn Transport>>) -> Self {
        let index = transport.as_ref().map_or(0, |transport| transport.index());
        Self {
            transport,
            starts: Vec::new(),
            index,
        }
    }

    /// Learns which ranks the others hold, and agrees with them on the ids of names.
    pub fn adopt(&mut self, trace: &mut Trace) {
        self.starts = vec![0];
        for ranks in self.gather(trace.ranks.len() as u32) {
            self.starts.push(self.starts[self.starts.len() - 1] + ranks);
        }
        if !self.is_alone() {
            let names = self.concatenate(trace.names.clone());
            trace.pool_names(&names);
        }
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn count(&self) -> usize {
        self.transport
            .as_ref()
            .map_or(1, |transport| transport.count())
    }

    pub fn is_alone(&self) -> bool {
        self.count() == 1
    }

    /// Whether exchanges go through a transport, and so must come one after another.
    pub fn is_shared(&self) -> bool {
        self.transport.is_some()
    }

    /// The partition that holds a rank, if the trace has such a rank.
    pub fn owner(&self, rank: u32) -> Option<usize> {
        let after = self.starts.partition_point(|&start| start <= rank);
        (after < self.starts.len()).then(|| after - 1)
    }

    /// The index in `Trace::ranks` of a rank that this partition holds.
    #[inline]
    pub fn local(&self, rank: u32) -> Option<usize> {
        let (start, end) = (self.starts[self.index], self.starts[self.index + 1]);
        (start..end)
            .contains(&rank)
            .then(|| (rank - start) as usize)
    }

    /// An empty value for each partition.
    pub fn outboxes<T: Default>(&self) -> Vec<T> {
        (0..self.count()).map(|_| T::default()).collect()
    }

    /// Sends `values[p]` to partition `p`, and returns what each partition sent here.
    pub fn exchange<T: Serialize + DeserializeOwned>(&self, values: Vec<T>) -> Vec<T> {
        let Some(transport) = &self.transport else {
            return values;
        };
        let (mut own, mut outgoing) = (None, Vec::with_capacity(values.len()));
        for (to, value) in values.into_iter().enumerate() {
            outgoing.push(if to == self.index {
                Vec::new()
            } else {
                encode(&value)
            });
            own = own.or((to == self.index).then_some(value));
        }
        self.decode_all(transport.all_to_all(outgoing), own)
    }

    /// Every partition's value, in order.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Vec<T> {
        let Some(transport) = &self.transport else {
            return vec![value];
        };
        self.decode_all(
            transport.all_to_all(vec![encode(&value); self.count()]),
            Some(value),
        )
    }

    /// Every partition's items, in order.
    pub fn concatenate<T: Serialize + DeserializeOwned>(&self, items: Vec<T>) -> Vec<T> {
        self.reduce(items, |mut all, more| {
            all.extend(more);
            all
        })
    }

    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        value: T,
        merge: impl FnMut(T, T) -> T,
    ) -> T {
        self.gather(value)
            .into_iter()
            .reduce(merge)
            .expect("there is at least one partition")
    }

    pub fn sum(&self, value: u64) -> u64 {
        self.reduce(value, u64::saturating_add)
    }

    /// Whether something holds in any partition.
    pub fn any(&self, holds_here: bool) -> bool {
        self.reduce(holds_here, |a, b| a || b)
    }

    /// Runs two computations that may both exchange: side by side when alone, and in order otherwise.
    pub fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.transport.is_none() {
            rayon::join(a, b)
        } else {
            (a(), b())
        }
    }

    fn decode_all<T: DeserializeOwned>(
        &self,
        incoming: Vec<Vec<u8>>,
        mut own: Option<T>,
    ) -> Vec<T> {
        let decode = |(from, bytes): (usize, Vec<u8>)| {
            let value = own.take_if(|_| from == self.index);
            value.unwrap_or_else(|| {
                postcard::from_bytes(&bytes).expect("all processes run the same program")
            })
        };
        incoming.into_iter().enumerate().map(decode).collect()
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data always encodes")
}
