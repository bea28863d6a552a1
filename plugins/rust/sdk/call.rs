//! What goes in and out of one evaluation.

use crate::{Choice, Column, Output, Value, abi};
use std::ffi::c_int;
use std::mem::offset_of;
use std::slice;

/// One candidate and one experiment.
pub struct Inputs<'a> {
    experiment: usize,
    rows: usize,
    values: &'a [f64],
    columns: &'a [*const f64],
    wanted: &'a [c_int],
}

impl<'a> Inputs<'a> {
    /// # Safety
    /// The host made `call`, and its arrays live for `'a`.
    #[inline]
    pub(crate) unsafe fn new(call: *const abi::Call) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            Self {
                experiment: (*call).experiment,
                rows: (*call).rows,
                values: slice::from_raw_parts((*call).values, (*call).value_count),
                columns: slice::from_raw_parts((*call).columns, (*call).column_count),
                wanted: wanted(call),
            }
        }
    }

    /// True if this call wants derivatives by this parameter. Most calls want none.
    #[inline]
    pub fn wants(&self, parameter: Value) -> bool {
        self.wanted.contains(&(parameter.0 as c_int))
    }

    /// The value of a parameter or a condition.
    #[inline]
    pub fn value(&self, value: Value) -> f64 {
        self.values[value.0]
    }

    /// All parameters and conditions that the model asked for, in the order of asking.
    #[inline]
    pub fn values(&self) -> &'a [f64] {
        self.values
    }

    /// The position of the chosen word among those that the model named.
    #[inline]
    pub fn choice(&self, choice: Choice) -> usize {
        self.values[choice.0] as usize
    }

    /// A column of this experiment. NaN is a gap.
    #[inline]
    pub fn column(&self, column: Column) -> &'a [f64] {
        let start = self.columns[column.0];
        // SAFETY: a column that is there has `rows` numbers, and outlives the call.
        if start.is_null() { &[] } else { unsafe { slice::from_raw_parts(start, self.rows) } }
    }

    /// The length of this experiment's columns.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// This experiment's position, from 0. Its columns never change, so a model may keep work on them.
    #[inline]
    pub fn experiment(&self) -> usize {
        self.experiment
    }
}

/// # Safety
/// The host made `call`, and its arrays live for `'a`.
#[inline]
unsafe fn wanted<'a>(call: *const abi::Call) -> &'a [c_int] {
    // SAFETY: the caller's promise. The fields that an earlier host lacks are not read.
    unsafe {
        let has_fields = (*call).size > offset_of!(abi::Call, derivative);
        if has_fields { slice::from_raw_parts((*call).wanted, (*call).wanted_count) } else { &[] }
    }
}

/// Takes the results, in buffers that swarmfit owns.
pub struct Outputs(
    /// Valid for as long as the model can borrow this.
    pub(crate) *mut abi::Call,
);

impl Outputs {
    /// Returns a number.
    #[inline]
    pub fn number(&mut self, output: Output, value: f64) {
        // SAFETY: the pointer is valid, and the host checks the index.
        unsafe { ((*self.0).number)(self.0, output.0, value) }
    }

    /// Returns a curve: lends a buffer to be filled. Its length is [`Inputs::rows`], or any if the
    /// model also returns a curve with the name of the experiment's x column.
    #[inline]
    pub fn curve(&mut self, output: Output, length: usize) -> &mut [f64] {
        let [curve] = self.curves([output], length);
        curve
    }

    /// Like [`Self::curve`], for different outputs that are filled together.
    pub fn curves<const N: usize>(&mut self, outputs: [Output; N], length: usize) -> [&mut [f64]; N] {
        assert!((0..N).all(|i| !outputs[..i].contains(&outputs[i])), "an output is named twice");
        // SAFETY: the pointer is valid. The host lends each output a buffer of its own, with `length`
        // numbers, until the next request for that output, which the borrow of `self` rules out.
        outputs.map(|output| unsafe {
            let start = ((*self.0).curve)(self.0, output.0, length);
            assert!(!start.is_null(), "swarmfit has refused a curve of length {length}");
            slice::from_raw_parts_mut(start, length)
        })
    }

    /// Returns the derivative of an output by a parameter, with all other values held: lends a buffer
    /// to be filled, if that derivative is wanted. Return the output first. `length` is its length, or
    /// 1 for a number, and any other fails the call. See [`crate::Model::HAS_DERIVATIVES`].
    pub fn derivative(&mut self, output: Output, parameter: Value, length: usize) -> Option<&mut [f64]> {
        // SAFETY: the pointer is valid, and a host that wants derivatives has the function. It lends
        // `length` numbers until the next request, which the borrow of `self` rules out.
        unsafe {
            wanted(self.0).first()?;
            let start = ((*self.0).derivative)(self.0, output.0, parameter.0 as c_int, length);
            (!start.is_null()).then(|| slice::from_raw_parts_mut(start, length))
        }
    }
}
