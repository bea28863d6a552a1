//! Measurements: reading tables, converting units, and preparing curves.

mod bounds;
mod branches;
mod curves;
mod dialect;
mod experiment;
mod files;
mod load;
mod mapping;
mod names;
mod prepare;
mod reading;
mod spec;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod units;

pub use branches::{Branch, branches, ends_in_reset};
pub use curves::{derivative, interpolate, without_gaps};
pub use dialect::gases_in;
pub use experiment::{Column, Experiment, Role};
pub use load::Part;
pub use mapping::Mapping;
pub use names::{
    Likeness, as_spreadsheet_text, find_asked_name, find_name, likeness, nearest_name, same_name,
};
pub use reading::Reading;
pub use spec::{ExperimentSpec, check_settings, read_dated_table};
pub use survey::Survey;
pub use table::{Censored, Format, Label, label_key};
pub use text::{decode as decode_text, read_text};
pub use units::{Conversion, are_same as are_same_units, is_convertible, is_known as is_known_unit};
