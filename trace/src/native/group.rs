//! Lists of ranks or cores, as arithmetic runs: a row, a column or a whole machine is one run.

use super::varint::struct_field;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub first: u32,
    pub step: i64,
    pub count: u32,
}
struct_field!(Run: first, step, count);

impl Run {
    pub fn cover(members: impl IntoIterator<Item = u32>) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for member in members {
            match runs.last_mut() {
                Some(run) if run.count == 1 => {
                    (run.step, run.count) = (i64::from(member) - i64::from(run.first), 2);
                }
                Some(run) if run.member(run.count) == Some(member) => run.count += 1,
                _ => runs.push(Self {
                    first: member,
                    step: 0,
                    count: 1,
                }),
            }
        }
        runs
    }

    fn member(&self, index: u32) -> Option<u32> {
        self.step
            .checked_mul(index.into())?
            .checked_add(self.first.into())?
            .try_into()
            .ok()
    }
}

/// Finds a member by its position without spelling the list out.
#[derive(Clone, Debug, Default)]
pub struct Group {
    /// Each run, after the position of its first member.
    runs: Vec<(u32, Run)>,
    size: u32,
}

impl Group {
    /// `None` unless there are at most `limit` members, all below it.
    pub fn new(runs: &[Run], limit: u32) -> Option<Self> {
        let mut group = Self::default();
        for run in runs {
            group.runs.push((group.size, *run));
            group.size = group
                .size
                .checked_add(run.count)
                .filter(|&size| size <= limit)?;
            run.member(run.count.checked_sub(1)?)
                .filter(|&last| last.max(run.first) < limit)?;
        }
        Some(group)
    }

    pub fn size(&self) -> u32 {
        self.size
    }

    pub fn member(&self, position: u32) -> Option<u32> {
        let after = self.runs.partition_point(|&(start, _)| start <= position);
        let (start, run) = self.runs[after.checked_sub(1)?];
        run.member(position - start)
            .filter(|_| position < self.size)
    }

    pub fn members(&self) -> impl Iterator<Item = u32> {
        (0..self.size).filter_map(|position| self.member(position))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_regular_group_is_one_run_and_any_group_comes_back() {
        assert_eq!(Run::cover((0..100_000).rev().step_by(7)).len(), 1);
        let members = [4, 9, 2, 3, 4, 5, 0, 11];
        let group = Group::new(&Run::cover(members), 12).unwrap();
        assert!(group.members().eq(members));
        assert_eq!(group.member(8), None);
        assert!(Group::new(&Run::cover(members), 11).is_none());
    }
}
