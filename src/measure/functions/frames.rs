//! The times of one rank's frames.

use std::ops::{Index, IndexMut};

use critpath_trace::{NameId, Nanos, Rank};
use rustc_hash::FxHashMap;

use super::tree::Times;

/// Each frame's own time, by its number. Deep stacks have many frames, and few of them have any.
pub struct FrameTimes {
    /// For each frame, its place in `times`.
    places: Vec<u32>,
    /// The first stands for all frames that have no time.
    times: Vec<Times>,
}

impl FrameTimes {
    pub fn new(rank: &Rank) -> Self {
        Self {
            places: vec![0; rank.frames.len()],
            times: vec![Times::default()],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Times> {
        self.places.iter().map(|&place| self.times[place as usize])
    }

    /// The time on the path within each (function, place), in any order.
    pub fn by_line(&self, rank: &Rank) -> impl Iterator<Item = ((u32, u32), Nanos)> + use<> {
        let mut within: Vec<Nanos> = self.iter().map(|times| times.on_path).collect();
        let mut lines = FxHashMap::<_, Nanos>::default();
        for (number, frame) in rank.frames.iter().enumerate().skip(1).rev() {
            let time = within[number];
            let of_caller = &mut within[frame.caller.index()];
            *of_caller = of_caller.saturating_add(time);
            if time > 0 && frame.place != NameId::EMPTY {
                let of_line = lines.entry((frame.function.0, frame.place.0)).or_default();
                *of_line = of_line.saturating_add(time);
            }
        }
        lines.into_iter()
    }
}

impl Index<usize> for FrameTimes {
    type Output = Times;

    fn index(&self, frame: usize) -> &Times {
        &self.times[self.places[frame] as usize]
    }
}

impl IndexMut<usize> for FrameTimes {
    fn index_mut(&mut self, frame: usize) -> &mut Times {
        let place = &mut self.places[frame];
        if *place == 0 {
            *place = self.times.len() as u32;
            self.times.push(Times::default());
        }
        &mut self.times[*place as usize]
    }
}
