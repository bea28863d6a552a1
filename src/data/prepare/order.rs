//! Steps that move rows: sorting them, and joining those that hold one output each.

use super::{DraftColumn, Frame};
use crate::data::experiment::is_time;
use crate::error::{Error, Result};

impl Frame<'_> {
    /// Rows of equal x keep their order.
    pub(super) fn sort(&mut self) -> Result<()> {
        let Some(x) = self.x.map(|x| &self.curves[x]).filter(|x| x.position.is_some()) else {
            let error = Error::input("`sort` needs an x").cure("name a column of the file with `x`");
            return if self.spec.sort { Err(error.under("sort")) } else { Ok(()) };
        };
        let rises = |curve: &DraftColumn| {
            let own = x.values.iter().zip(&curve.values).filter(|(x, y)| !x.is_nan() && !y.is_nan());
            own.map(|(x, _)| x).is_sorted()
        };
        // Named outputs may follow each other in blocks. A loop must keep its order.
        let mut named = self.curves.iter().filter(|curve| self.is_named(curve));
        let is_in_blocks =
            self.spec.names_from.is_some() && (is_time(&x.name, x.unit.as_deref()) || named.all(rises));
        if self.spec.sort || is_in_blocks {
            let mut rows = Vec::from_iter(0..self.lines.len());
            rows.sort_by(|&a, &b| (x.values[a] + 0.0).total_cmp(&(x.values[b] + 0.0)));
            *self = self.with_rows(self.spec, &rows);
        }
        Ok(())
    }

    fn is_named(&self, curve: &DraftColumn) -> bool {
        curve.position.is_some_and(|position| self.table.is_named(position))
    }

    /// Rows of different names become one if they agree in all other columns, as they would stand
    /// in a wide table. Replicates stay apart.
    pub(super) fn join_named(&mut self) {
        let read = (0..self.curves.len()).filter(|&index| self.curves[index].position.is_some());
        let (named, others): (Vec<usize>, Vec<usize>) = read.partition(|&at| self.is_named(&self.curves[at]));
        if named.is_empty() {
            return;
        }
        let agree = |curves: &[DraftColumn], index: usize, a: usize, b: usize| {
            let values = &curves[index].values;
            values[a] == values[b] || values[a].is_nan() && values[b].is_nan()
        };
        // The rows at the present x that may take more outputs.
        let (mut open, mut kept) = (Vec::<usize>::new(), vec![true; self.lines.len()]);
        for (row, is_kept) in kept.iter_mut().enumerate() {
            let Some(&own) = named.iter().find(|&&index| !self.curves[index].values[row].is_nan()) else {
                continue;
            };
            if self.x.zip(open.first()).is_some_and(|(x, &first)| !agree(&self.curves, x, first, row)) {
                open.clear();
            }
            let has_room = |&earlier: &usize| {
                self.curves[own].values[earlier].is_nan()
                    && others.iter().all(|&index| agree(&self.curves, index, earlier, row))
            };
            let Some(earlier) = open.iter().copied().find(has_room) else {
                open.push(row);
                continue;
            };
            let curve = &mut self.curves[own];
            curve.values[earlier] = curve.values[row];
            curve.censored.iter_mut().for_each(|sides| sides[earlier] = sides[row]);
            *is_kept = false;
        }
        self.keep(&kept, "joined with a row of another name".to_owned());
    }
}
