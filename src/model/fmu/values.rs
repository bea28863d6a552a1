//! The values that cross to or from an FMU together, sorted by type so that each type takes one call.

use super::description::Description;
use super::variable::Type;
use std::ffi::CString;

/// When they cross.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    /// Before the initialisation.
    Start,
    ContinuousInput,
    /// Only at events.
    DiscreteInput,
    Output,
}

pub struct Batch {
    pub kind: Type,
    pub references: Vec<u32>,
    /// All elements of each variable. For a string, a place among the texts.
    pub numbers: Vec<f64>,
    /// Where the numbers of each variable begin.
    offsets: Vec<usize>,
}

/// Where one scalar is kept. Aliases share theirs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Place {
    phase: usize,
    batch: usize,
    number: usize,
}

#[derive(Default)]
pub struct Values {
    batches: [Vec<Batch>; 4],
    pub texts: Vec<CString>,
}

impl Values {
    /// An array crosses only as a whole, so its other elements come along with their start values.
    pub fn add(&mut self, description: &Description, index: usize, phase: Phase) -> Place {
        let (variable, batches) = (&description.variables[index], &mut self.batches[phase as usize]);
        let place = batches.iter().position(|batch| batch.kind == variable.kind).unwrap_or_else(|| {
            let (references, numbers, offsets) = Default::default();
            batches.push(Batch { kind: variable.kind, references, numbers, offsets });
            batches.len() - 1
        });
        let batch = &mut batches[place];
        let known = batch.references.iter().position(|&reference| reference == variable.reference);
        let offset = known.map(|known| batch.offsets[known]).unwrap_or_else(|| {
            let (offset, elements) = (batch.numbers.len(), &description.variables[variable.array.clone()]);
            batch.references.push(variable.reference);
            batch.offsets.push(offset);
            batch.numbers.extend(elements.iter().map(|element| element.start.unwrap_or(0.0)));
            offset
        });
        Place { phase: phase as usize, batch: place, number: offset + index - variable.array.start }
    }

    /// The number that stands for this text.
    pub fn add_text(&mut self, text: &str) -> f64 {
        self.texts.push(CString::new(text.replace('\0', " ")).unwrap_or_default());
        (self.texts.len() - 1) as f64
    }

    #[inline]
    pub fn at(&mut self, place: Place) -> &mut f64 {
        &mut self.batches[place.phase][place.batch].numbers[place.number]
    }

    #[inline]
    pub fn batches(&mut self, phase: Phase) -> (&mut [Batch], &[CString]) {
        (&mut self.batches[phase as usize], &self.texts)
    }
}
