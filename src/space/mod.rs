//! Parameters, and the way between their values and the unit cube that algorithms search.

mod axis;
mod distinct;
mod parameter;
mod prior;
#[cfg(test)]
mod tests;

pub use axis::{Axis, Scale};
pub use parameter::{Kind, Parameter, PerExperiment, Value};
pub use prior::Prior;

/// A position in the unit cube: one coordinate for each searched parameter.
pub type Point = Vec<f64>;

/// All parameters of a project, in file order.
///
/// *Values* are one `f64` for each parameter, searched or not. A choice that is not a number is
/// held as its index: [`Parameter::value`] gives it back.
#[derive(Debug, Clone, Default)]
pub struct Space {
    parameters: Vec<Parameter>,
    axes: Vec<Axis>,
    /// For each axis, the index of its parameter.
    searched: Vec<usize>,
    /// Fixed values in their places, and NaN elsewhere.
    blank: Vec<f64>,
    distinct: Vec<distinct::Group>,
    /// The bounds, if every parameter is searched, continuous and linear. Such a box is common among
    /// the cheapest models, and its loops compile to vector instructions.
    plain_box: Option<Vec<(f64, f64)>>,
}

impl Space {
    pub fn new(parameters: Vec<Parameter>) -> Self {
        let mut space = Self::default();
        for (index, parameter) in parameters.iter().enumerate() {
            space.blank.push(parameter.fixed_number().unwrap_or(f64::NAN));
            if let Kind::Searched(axis) = &parameter.kind {
                space.axes.push(axis.clone());
                space.searched.push(index);
            }
        }
        let plain = |parameter: &Parameter| match parameter.kind {
            Kind::Searched(Axis::Continuous { min, max, scale: Scale::Linear }) => Some((min, max)),
            _ => None,
        };
        Self { plain_box: parameters.iter().map(plain).collect(), parameters, ..space }
    }

    /// Makes [`Self::snap`] keep these parameters, given by index, at different values.
    pub fn keep_distinct(&mut self, parameters: &[usize]) {
        self.distinct.push(distinct::Group::new(self, parameters));
    }

    /// Lets each open axis that has a start tell values from zero down to this share of the start.
    pub fn resolve_below_starts(&mut self, share: f64) {
        for (axis, &index) in self.axes.iter_mut().zip(&self.searched) {
            let parameter = &mut self.parameters[index];
            if let Axis::Continuous { scale: Scale::Asinh(size), .. } = axis
                && parameter.is_open()
                && parameter.start.is_some()
            {
                *size = (*size * share).max(f64::MIN_POSITIVE);
                parameter.kind = Kind::Searched(axis.clone());
            }
        }
    }

    /// The same space, in which bounds that only mean "any value" count as left out.
    pub fn opened(&self) -> Self {
        let mut space = self.clone();
        for (axis, &index) in self.axes.iter().zip(&self.searched) {
            if matches!(axis, Axis::Continuous { scale: Scale::Asinh(_), .. }) {
                space.parameters[index].open_ends = [true; 2];
            }
        }
        space
    }

    /// The same space with these continuous parameters fixed at one value.
    pub fn fixing(&self, fixed: &[usize], value: &Value) -> Self {
        let mut parameters = self.parameters.clone();
        fixed.iter().for_each(|&index| parameters[index].kind = Kind::Fixed(value.clone()));
        let mut space = Self::new(parameters);
        self.distinct.iter().for_each(|group| space.keep_distinct(&group.parameters));
        space
    }

    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.parameters.iter().position(|parameter| parameter.name == name)
    }

    /// For each axis, the index of its parameter.
    pub fn searched(&self) -> &[usize] {
        &self.searched
    }

    /// The priors, each with the index of its parameter.
    pub fn priors(&self) -> impl Iterator<Item = (usize, Prior)> {
        self.parameters.iter().enumerate().filter_map(|(index, parameter)| Some((index, parameter.prior?)))
    }

    pub fn forget_priors(&mut self) {
        self.parameters.iter_mut().for_each(|parameter| parameter.prior = None);
    }

    /// For each prior, how many standard deviations these values lie from it.
    pub fn deviations(&self, values: &[f64]) -> Vec<f64> {
        self.priors().map(|(index, prior)| prior.deviation(values[index])).collect()
    }

    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The axis of this index, if a bound of its parameter is left out.
    pub fn open_axis(&self, index: usize) -> Option<&Axis> {
        self.parameters[self.searched[index]].is_open().then(|| &self.axes[index])
    }

    pub fn has_open_axes(&self) -> bool {
        (0..self.dimensions()).any(|index| self.open_axis(index).is_some())
    }

    pub fn dimensions(&self) -> usize {
        self.axes.len()
    }

    /// How many points there are, if every axis is discrete and the number fits.
    pub fn size(&self) -> Option<u64> {
        self.axes.iter().try_fold(1, |size: u64, axis| size.checked_mul(axis.levels()?))
    }

    /// Moves a point to the nearest one that the model may see: inside the cube, in the middle
    /// of a level on each discrete axis, and without repeats in an all-different group.
    pub fn snap(&self, point: &mut [f64]) {
        if self.plain_box.is_some() {
            return pulp::Arch::new().dispatch(
                #[inline(always)]
                || point.iter_mut().for_each(|unit| *unit = axis::inside(*unit)),
            );
        }
        for (unit, axis) in point.iter_mut().zip(&self.axes) {
            *unit = axis.snap(*unit);
        }
        for group in &self.distinct {
            group.separate(self, point);
        }
    }

    /// The largest difference of two points on any axis. Near zero it is relative to the values,
    /// since two tiny values can still be decades apart.
    pub fn separation(&self, a: &[f64], b: &[f64]) -> f64 {
        /// Within this share of the range from zero, differences are relative.
        const NEAR_ZERO: f64 = 0.1;
        /// A value without bounds is taken to lie in a box of so many times its size.
        const OPEN_RANGE: f64 = 4.0;
        let along = |(index, (axis, (a, b))): (usize, (&Axis, (&f64, &f64)))| {
            if self.open_axis(index).is_some() {
                let (a, b) = (axis.value(*a), axis.value(*b));
                return (a - b).abs() / (OPEN_RANGE * a.abs().max(b.abs())).max(f64::MIN_POSITIVE);
            }
            let size = axis.zero().map_or(NEAR_ZERO, |zero| (a - zero).abs().max((b - zero).abs()));
            (a - b).abs() / (size / NEAR_ZERO).clamp(f64::MIN_POSITIVE, 1.0)
        };
        self.axes.iter().zip(a.iter().zip(b)).enumerate().map(along).fold(0.0, f64::max)
    }

    /// The values at a point. Derived ones are left NaN.
    pub fn decode(&self, point: &[f64]) -> Vec<f64> {
        if let Some(bounds) = &self.plain_box {
            let mut values = point.to_vec();
            pulp::Arch::new().dispatch(
                #[inline(always)]
                || {
                    for (value, &(min, max)) in values.iter_mut().zip(bounds) {
                        *value = Scale::Linear.value(min, max, *value);
                    }
                },
            );
            return values;
        }
        let mut values = self.blank.clone();
        for ((axis, &index), &unit) in self.axes.iter().zip(&self.searched).zip(point) {
            values[index] = axis.value(unit);
        }
        values
    }

    /// The point of these values.
    pub fn encode(&self, values: &[f64]) -> Point {
        self.axes.iter().zip(&self.searched).map(|(axis, &index)| axis.unit(values[index])).collect()
    }

    /// A few values that show what a model will meet: the start, both ends, a point with many
    /// digits, and each choice. Derived ones are left NaN.
    pub fn probes(&self) -> impl Iterator<Item = Vec<f64>> {
        let choices = self.axes.iter().filter(|axis| axis.is_categorical()).filter_map(Axis::levels);
        let choices = choices.max().unwrap_or(0).min(32);
        let middles = (0..choices).map(move |level| (level as f64 + 0.5) / choices as f64);
        let units = [0.0, 1.0, std::f64::consts::FRAC_1_PI].into_iter().chain(middles);
        std::iter::once(self.start()).chain(units.map(|unit| self.decode(&vec![unit; self.dimensions()])))
    }

    /// The `start` values, and the centre where there is none.
    pub fn start(&self) -> Vec<f64> {
        self.nearest(|_| None)
    }

    /// Another space's values, taken over by name.
    pub fn adopt(&self, other: &Self, values: &[f64]) -> Vec<f64> {
        self.nearest(|parameter| {
            let index = other.index_of(&parameter.name)?;
            parameter.number(&other.parameters[index].value(values[index]))
        })
    }

    /// The allowed values nearest to the wishes. With no wish it is the start, or else the centre.
    pub fn nearest(&self, wish: impl Fn(&Parameter) -> Option<f64>) -> Vec<f64> {
        // The centre of an open axis is 0, where many models divide by it.
        let start = |each: &Parameter| wish(each).or(each.start).or(each.is_open().then_some(1.0));
        let starts = || self.searched.iter().map(|&index| start(&self.parameters[index]));
        let unit = |(start, axis): (Option<f64>, &Axis)| start.map_or(0.5, |start| axis.unit(start));
        let mut point: Point = starts().zip(&self.axes).map(unit).collect();
        self.snap(&mut point);
        let mut values = self.decode(&point);
        // The way through the cube can cost a continuous value its last digit.
        for ((start, axis), &index) in starts().zip(&self.axes).zip(&self.searched) {
            if let (Some(start), &Axis::Continuous { min, max, .. }) = (start, axis) {
                values[index] = start.clamp(min, max);
            }
        }
        values
    }
}
