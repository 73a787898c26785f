//! The parallel regions that a thread is in. A process may end, or be killed, inside them.

use critpath_trace::Teamwork;

pub struct OpenRegion {
    /// How the thread would have left it.
    pub ending: Teamwork,
    pub site: u32,
    pub region: Option<u32>,
    pub key: u32,
}

/// The innermost is the last.
#[derive(Default)]
pub struct OpenRegions(Vec<OpenRegion>);

impl OpenRegions {
    #[inline]
    pub fn follow(&mut self, site: u32, teamwork: (Teamwork, Option<u32>, u32, u32)) {
        let (kind, region, key, folded) = teamwork;
        let left_by = |ending| OpenRegion {
            ending,
            site,
            region,
            key,
        };
        match kind {
            // Sums do not tell in which order the thread came and went.
            Teamwork::Fork | Teamwork::NestedFork | Teamwork::Idle | Teamwork::Join
                if folded > 0 =>
            {
                self.0.clear();
            }
            Teamwork::Fork | Teamwork::NestedFork => self.0.push(left_by(Teamwork::Join)),
            Teamwork::Idle => self.0.push(left_by(Teamwork::Arrive)),
            Teamwork::Join => _ = self.0.pop(),
            Teamwork::Arrive => self.0.clear(),
            _ => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn pop(&mut self) -> Option<OpenRegion> {
        self.0.pop()
    }
}
