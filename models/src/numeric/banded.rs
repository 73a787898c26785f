//! Linear equations whose matrix is zero far from the diagonal. A dense matrix is the widest case.

/// The LU factors of a banded matrix, with partial pivoting.
pub struct Factors {
    size: usize,
    below: usize,
    /// Row i holds the columns from i − `below` on; pivoting can fill `below` more on the right.
    width: usize,
    cells: Vec<f64>,
    pivots: Vec<usize>,
    /// One past the last column of each row of U that is not zero.
    ends: Vec<usize>,
}

impl Factors {
    /// Factors the sum of the (row, column, value) entries. `None` if it is singular.
    pub fn new(
        size: usize,
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Option<Self> {
        let (below, above) = entries
            .clone()
            .fold((0, 0), |(below, above), (row, column, _)| {
                (
                    row.saturating_sub(column).max(below),
                    column.saturating_sub(row).max(above),
                )
            });
        let width = 2 * below + above + 1;
        let (cells, ends) = (vec![0.0; size * width], (1..=size).collect());
        let mut factors = Self {
            size,
            below,
            width,
            cells,
            pivots: Vec::with_capacity(size),
            ends,
        };
        for (row, column, value) in entries {
            let at = factors.at(row, column);
            factors.cells[at] += value;
            factors.ends[row] = factors.ends[row].max(column + 1);
        }
        (0..size).try_for_each(|step| factors.eliminate(step))?;
        Some(factors)
    }

    pub fn of_dense(rows: &[Vec<f64>]) -> Option<Self> {
        let cells = rows
            .iter()
            .enumerate()
            .flat_map(|(i, row)| row.iter().enumerate().map(move |(j, &v)| (i, j, v)));
        Self::new(rows.len(), cells)
    }

    fn at(&self, row: usize, column: usize) -> usize {
        row * self.width + self.below + column - row
    }

    fn rows_under(&self, step: usize) -> std::ops::Range<usize> {
        step + 1..(step + self.below + 1).min(self.size)
    }

    fn eliminate(&mut self, step: usize) -> Option<()> {
        let size_in = |row: usize| self.cells[self.at(row, step)].abs();
        let pivot = self.rows_under(step).fold(step, |best, row| {
            if size_in(row) > size_in(best) {
                row
            } else {
                best
            }
        });
        if !size_in(pivot).is_normal() {
            return None;
        }
        self.pivots.push(pivot);
        for column in step..self.ends[step].max(self.ends[pivot]) {
            let (here, there) = (self.at(step, column), self.at(pivot, column));
            self.cells.swap(here, there);
        }
        self.ends.swap(step, pivot);
        let (source, length) = (self.at(step, step), self.ends[step] - step);
        for row in self.rows_under(step) {
            let target = self.at(row, step);
            let (earlier, later) = self.cells.split_at_mut(target);
            let factor = later[0] / earlier[source];
            later[0] = factor;
            if factor != 0.0 {
                for (cell, above) in later[1..length].iter_mut().zip(&earlier[source + 1..]) {
                    *cell -= factor * above;
                }
                self.ends[row] = self.ends[row].max(self.ends[step]);
            }
        }
        Some(())
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&self, values: &mut [f64]) {
        for step in 0..self.size {
            values.swap(step, self.pivots[step]);
            for row in self.rows_under(step) {
                values[row] -= self.cells[self.at(row, step)] * values[step];
            }
        }
        for row in (0..self.size).rev() {
            let diagonal = self.at(row, row);
            let known = super::dot(
                &values[row + 1..self.ends[row]],
                &self.cells[diagonal + 1..],
            );
            values[row] = (values[row] - known) / self.cells[diagonal];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zero_on_the_diagonal_is_pivoted_away_and_a_singular_matrix_is_refused() {
        let mut values = [4.0, 10.0, 18.0];
        let rows = [
            vec![0.0, 2.0, 0.0],
            vec![1.0, 0.0, 3.0],
            vec![4.0, 1.0, 4.0],
        ];
        Factors::of_dense(&rows).unwrap().solve(&mut values);
        assert_eq!(values, [1.0, 2.0, 3.0]);
        assert!(Factors::of_dense(&[vec![1.0, 2.0], vec![2.0, 4.0]]).is_none());
    }
}
