//! All-different groups: the nearest point without repeats.

use super::{Kind, Space, Value};
use crate::numeric::Arrange;

#[derive(Debug, Clone)]
pub struct Group {
    pub parameters: Vec<usize>,
    /// The discrete axes of the group. Those with the fewest levels choose first.
    axes: Vec<usize>,
    fixed: Vec<Value>,
}

impl Group {
    pub fn new(space: &Space, parameters: &[usize]) -> Self {
        let is_member =
            |&axis: &usize| space.axes[axis].levels().is_some() && parameters.contains(&space.searched[axis]);
        let mut axes: Vec<usize> = (0..space.dimensions()).filter(is_member).collect();
        axes.arrange_by_key(|&axis| space.axes[axis].levels());
        let fixed = parameters.iter().filter_map(|&index| match &space.parameters[index].kind {
            Kind::Fixed(value) => Some(value.clone()),
            _ => None,
        });
        Self { parameters: parameters.to_vec(), axes, fixed: fixed.collect() }
    }

    /// Moves each repeat to the nearest free level. One that finds none stays, and the
    /// constraint rejects the point.
    pub fn separate(&self, space: &Space, point: &mut [f64]) {
        let value = |axis: usize, level: u64| {
            space.parameters[space.searched[axis]].value(space.axes[axis].value_of_level(level))
        };
        let mut taken = self.fixed.clone();
        let mut repeats = Vec::new();
        for &axis in &self.axes {
            let level = space.axes[axis].level(point[axis]);
            match value(axis, level) {
                value if taken.contains(&value) => repeats.push((axis, level)),
                value => taken.push(value),
            }
        }
        for (axis, level) in repeats {
            let levels = space.axes[axis].levels().unwrap_or(0);
            let free = (1..=taken.len() as u64)
                .flat_map(|distance| [level.checked_sub(distance), level.checked_add(distance)])
                .flatten()
                .find(|&other| other < levels && !taken.contains(&value(axis, other)));
            if let Some(free) = free {
                point[axis] = space.axes[axis].centre(free);
                taken.push(value(axis, free));
            }
        }
    }
}
