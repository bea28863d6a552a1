//! Who survives: sorting into fronts, for any number of objectives.

use crate::pareto::{Archive, Score};
use crate::search::Trial;

/// The index of the best of some scores: the first, if several are as good.
pub fn best_of<'a>(scores: impl IntoIterator<Item = (usize, &'a Score)>) -> usize {
    scores.into_iter().min_by(|a, b| a.1.order(b.1)).map_or(0, |(index, _)| index)
}

/// The best `count` trials as fronts, the best front first. The last front that fits is thinned
/// to an even spread. Of equal scores the earlier goes first and the later falls back a front,
/// so with one objective each front is one trial.
pub fn select(mut trials: Vec<Trial>, count: usize) -> Vec<Vec<Trial>> {
    trials.sort_by(|a, b| a.score.order(&b.score));
    let mut fronts: Vec<Vec<Trial>> = Vec::new();
    for trial in trials {
        let rank = fronts
            .partition_point(|front| front.iter().rev().any(|member| member.score.covers(&trial.score)));
        match fronts.get_mut(rank) {
            Some(front) => front.push(trial),
            None => fronts.push(vec![trial]),
        }
    }
    let mut room = count;
    let fitting = fronts.into_iter().map_while(|front| {
        let kept = front.len().min(room);
        room -= kept;
        (kept > 0).then(|| if kept < front.len() { thinned(front, kept) } else { front })
    });
    fitting.collect()
}

fn thinned(front: Vec<Trial>, count: usize) -> Vec<Trial> {
    let mut archive = Archive::new(count);
    for trial in front {
        archive.insert(trial);
    }
    archive.trim();
    archive.members().to_vec()
}
