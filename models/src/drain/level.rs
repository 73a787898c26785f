//! The states of a fixed number of running tasks, and the sparse matrices between them.
//!
//! A state counts the tasks in each phase. States are numbered in falling lexicographic order, so a move to
//! a later phase leads to a later state. Where no task ever moves back, the equations are then triangular.

use super::state_count;
use crate::law::Phases;
use crate::numeric::banded::Factors;

/// The phases of a task, read as stations.
pub struct Stations {
    pub entry: Vec<f64>,
    /// The diagonal of B.
    leaving: Vec<f64>,
    /// For each station, the other entries of its row of B that are not 0.
    moves: Vec<Vec<(usize, f64)>>,
    exits: Vec<f64>,
    servers: Vec<u64>,
}

impl Stations {
    /// Without `servers`, every station serves all of its tasks at once.
    pub fn new(phases: &Phases, servers: Option<&[u64]>) -> Self {
        let rows = || phases.rates.iter().enumerate();
        let others = |(i, row): (usize, &Vec<f64>)| {
            row.iter()
                .copied()
                .enumerate()
                .filter(|&(to, rate)| to != i && rate != 0.0)
                .collect()
        };
        Self {
            entry: phases.entry.clone(),
            leaving: rows().map(|(i, row)| row[i]).collect(),
            moves: rows().map(others).collect(),
            exits: rows().map(|(_, row)| row.iter().sum()).collect(),
            servers: servers.map_or_else(|| vec![u64::MAX; phases.entry.len()], <[u64]>::to_vec),
        }
    }

    pub fn len(&self) -> usize {
        self.entry.len()
    }

    pub fn only_forwards(&self) -> bool {
        self.moves
            .iter()
            .enumerate()
            .all(|(from, moves)| moves.iter().all(|&(to, _)| to > from))
    }

    /// At most how many matrix entries a state has with `running` tasks.
    pub fn entries_per_state(&self, running: u64) -> f64 {
        let in_row = self.moves.iter().map(Vec::len).max().unwrap_or(0) + 1;
        let starts = self.entry.iter().filter(|&&chance| chance != 0.0).count();
        ((self.len() as f64).min(running as f64)) * in_row as f64 + starts as f64
    }

    pub fn too_large(&self, running: u64) -> String {
        let states = state_count(running, self.len() as u64)
            .map_or("over 1e19".to_owned(), |n| n.to_string());
        format!(
            "{states} states ({running} tasks at once in {} phases) are too many to solve exactly",
            self.len()
        )
    }
}

/// A sparse matrix as (row, column, value), in the order of its rows.
#[derive(Default)]
pub struct Sparse {
    entries: Vec<(u32, u32, f64)>,
    columns: usize,
}

impl Sparse {
    fn add(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 {
            self.entries.push((row as u32, column as u32, value));
        }
    }

    /// The row vector times this matrix.
    pub fn after(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.columns];
        for &(row, column, value) in &self.entries {
            product[column as usize] += vector[row as usize] * value;
        }
        product
    }
}

/// Numbers the states of every level.
pub struct Numbering {
    /// `ways[i][n]`: the ways to spread fewer than n tasks over the phases after i.
    ways: Vec<Vec<usize>>,
}

impl Numbering {
    pub fn new(phases: usize, most_running: usize) -> Self {
        let mut ways = vec![(0..=most_running + 1).map(|n| n.min(1)).collect::<Vec<_>>()];
        while ways.len() < phases {
            let running_sum = |sum: &mut usize, count: &usize| {
                *sum += count;
                Some(*sum)
            };
            ways.push(ways[ways.len() - 1].iter().scan(0, running_sum).collect());
        }
        ways.reverse();
        Self { ways }
    }

    fn states(&self, running: usize) -> usize {
        self.ways[0][running + 1]
    }

    fn index(&self, state: &[usize], running: usize) -> usize {
        let (mut later, mut index) = (running, 0);
        for (count, ways) in state.iter().zip(&self.ways) {
            later -= count;
            if later == 0 {
                break;
            }
            index += ways[later];
        }
        index
    }

    fn for_each_state(&self, running: usize, mut visit: impl FnMut(usize, &mut [usize])) {
        let last = self.ways.len() - 1;
        let mut state = vec![0; last + 1];
        state[0] = running;
        for index in 0.. {
            visit(index, &mut state);
            let Some(phase) = state[..last].iter().rposition(|&count| count > 0) else {
                break;
            };
            state[phase] -= 1;
            state[phase + 1] = std::mem::take(&mut state[last]) + 1;
        }
    }

    /// The matrix that starts one more task, so that `running` run.
    pub fn start(&self, stations: &Stations, running: usize) -> Sparse {
        let mut start = Sparse {
            columns: self.states(running),
            ..Sparse::default()
        };
        self.for_each_state(running - 1, |index, state| {
            for (phase, &chance) in stations
                .entry
                .iter()
                .enumerate()
                .filter(|(_, chance)| **chance != 0.0)
            {
                state[phase] += 1;
                start.add(index, self.index(state, running), chance);
                state[phase] -= 1;
            }
        });
        start
    }

    /// `None` if the level's equations are singular.
    pub fn level(&self, stations: &Stations, running: usize) -> Option<Level> {
        let mut diagonal = vec![0.0; self.states(running)];
        let mut moves = Sparse::default();
        let mut finish = Sparse {
            columns: self.states(running - 1),
            ..Sparse::default()
        };
        self.for_each_state(running, |index, state| {
            for from in 0..state.len() {
                if state[from] == 0 {
                    continue;
                }
                let served = (state[from] as u64).min(stations.servers[from]) as f64;
                diagonal[index] += served * stations.leaving[from];
                state[from] -= 1;
                if stations.exits[from] != 0.0 {
                    finish.add(
                        index,
                        self.index(state, running - 1),
                        served * stations.exits[from],
                    );
                }
                for &(to, rate) in &stations.moves[from] {
                    state[to] += 1;
                    moves.add(index, self.index(state, running), served * rate);
                    state[to] -= 1;
                }
                state[from] += 1;
            }
        });
        let solver = if stations.only_forwards() {
            Solver::Triangular { diagonal, moves }
        } else {
            let transposed = moves
                .entries
                .iter()
                .map(|&(row, column, rate)| (column as usize, row as usize, rate));
            let on_diagonal = diagonal.iter().enumerate().map(|(i, &rate)| (i, i, rate));
            Solver::Banded(Factors::new(diagonal.len(), transposed.chain(on_diagonal))?)
        };
        Some(Level { solver, finish })
    }
}

enum Solver {
    Triangular { diagonal: Vec<f64>, moves: Sparse },
    Banded(Factors),
}

/// The motion of a fixed number of running tasks until one of them ends.
pub struct Level {
    solver: Solver,
    /// The rates from each state into those with one task fewer.
    pub finish: Sparse,
}

impl Level {
    /// Replaces the chances of starting in each state by the mean time spent in each.
    pub fn dwell(&self, vector: &mut [f64]) {
        match &self.solver {
            Solver::Banded(factors) => factors.solve(vector),
            Solver::Triangular { diagonal, moves } => {
                let mut moves = moves.entries.iter().peekable();
                for (state, rate) in diagonal.iter().enumerate() {
                    // Chances too small to matter would turn into slow subnormal numbers.
                    let time = if vector[state].abs() < 1e-200 {
                        0.0
                    } else {
                        vector[state] / rate
                    };
                    vector[state] = time;
                    while let Some(&(_, to, rate)) =
                        moves.next_if(|entry| entry.0 as usize == state)
                    {
                        vector[to as usize] -= time * rate;
                    }
                }
            }
        }
    }
}
