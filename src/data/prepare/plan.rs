//! Which columns of the file are needed, and under which names.

use super::DraftColumn;
use crate::data::mapping::{ColumnSpec, Mapping, PerRow};
use crate::data::names::{Likeness, find_asked_name, find_name, likeness, name_and_unit};
use crate::data::table::{Pick, Table};
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use std::collections::HashMap;

/// The curves that a mapping asks for, still without values.
pub fn mapped(table: &Table, mapping: &Mapping) -> Result<Vec<DraftColumn>> {
    let mut curves = Vec::new();
    for (name, spec) in mapping.specs() {
        let mut curve = DraftColumn { name: name.clone(), spec, is_mapped: true, ..DraftColumn::default() };
        curve.spec.check().map_err(|error| curve.blame(error))?;
        if curve.spec.derivative_of.is_none() && curve.spec.mean_of.is_empty() {
            curve.position = Some(table.find(&curve.pick()).map_err(|error| curve.blame(error))?);
        }
        curves.push(curve);
    }
    // With `V` taken by its exact name, `v` means a column that the file lacks.
    for curve in &curves {
        let (Pick::Name(wanted), Some(position)) = (curve.pick(), curve.position) else { continue };
        let name = &table.labels()[position].name;
        let is_exact = |other: &DraftColumn| other.pick() == Pick::Name(name.clone());
        if likeness(&wanted, name) == Some(Likeness::Doubtful) && curves.iter().any(is_exact) {
            return Err(curve.blame(table.no_column(&wanted).cure("check the header, or give a position")));
        }
    }
    for index in 0..curves.len() {
        for (key, name) in mentions(&curves[index].spec) {
            include(&mut curves, table, &name).map_err(|error| curves[index].blame(error.under(key)))?;
        }
    }
    Ok(curves)
}

/// Every column of numbers under its header. The unit stays in a name that would else be taken twice.
pub fn all(table: &Table, compared: &[String]) -> Result<Vec<DraftColumn>> {
    let mut uses: HashMap<&str, usize> = HashMap::new();
    table.labels().iter().for_each(|label| *uses.entry(&label.name).or_default() += 1);
    let (mut curves, mut taken) = (Vec::new(), HashMap::new());
    for (position, label) in table.labels().iter().enumerate() {
        let mut closeness = compared.iter().filter_map(|name| label.closeness(name));
        let is_compared = closeness.any(|(likeness, _)| likeness < Likeness::Doubtful);
        if (table.holds_text(position) || table.is_source_of_named(position)) && !is_compared {
            continue;
        }
        let name = match &label.unit {
            _ if label.name.is_empty() => format!("column{}", position + 1),
            _ if uses[label.name.as_str()] == 1 => label.name.clone(),
            Some(unit) if label.header == label.name => format!("{} ({unit})", label.name),
            _ => label.header.clone(),
        };
        if let Some(first) = taken.insert(name.clone(), position) {
            return Err(table.two_of_one_name(&label.header, first, position));
        }
        curves.push(DraftColumn {
            name,
            position: Some(position),
            is_optional: !is_compared,
            ..DraftColumn::default()
        });
    }
    Ok(curves)
}

/// The other columns that a column's keys name.
fn mentions(spec: &ColumnSpec) -> Vec<(&'static str, String)> {
    let mut names = vec![
        ("derivative_of", spec.derivative_of.as_ref()),
        ("along", spec.along.as_ref()),
        ("sigma", column_in(spec.sigma.as_ref())),
        ("weight", column_in(spec.weight.as_ref())),
    ];
    names.extend(spec.mean_of.iter().map(|name| ("mean_of", Some(name))));
    if let Some(ShortOr::Table(ranges)) = &spec.normalise {
        names.extend(ranges.keys().map(|name| ("normalise", Some(name))));
    }
    names.into_iter().filter_map(|(key, name)| Some((key, name?.clone()))).collect()
}

pub fn column_in(setting: Option<&PerRow>) -> Option<&String> {
    if let Some(PerRow::Column(name)) = setting { Some(name) } else { None }
}

/// Makes sure that [`find`] knows `name`, by reading one more column of the file if need be.
pub fn include(curves: &mut Vec<DraftColumn>, table: &Table, name: &str) -> Result<()> {
    let is_header = || table.labels().iter().any(|label| label.closeness(name).is_some());
    let names: Vec<&String> = curves.iter().map(|curve| &curve.name).collect();
    let known = find(curves, name).or_else(|| if is_header() { None } else { find_asked_name(name, &names) });
    let index = match known {
        Some(index) => index,
        None => {
            let position = table.find(&Pick::Name(name.to_owned())).map_err(|error| {
                let mapped = curves.iter().filter(|curve| curve.is_mapped).map(|curve| &curve.name);
                if !is_header() && mapped.clone().next().is_some() {
                    error.suggest(name, mapped)
                } else {
                    error
                }
            })?;
            curves.iter().position(|curve| curve.position == Some(position)).unwrap_or_else(|| {
                let name = name.to_owned();
                curves.push(DraftColumn {
                    name,
                    position: Some(position),
                    is_hidden: true,
                    ..DraftColumn::default()
                });
                curves.len() - 1
            })
        }
    };
    curves[index].is_optional = false;
    curves[index].aliases.push(name.to_owned());
    Ok(())
}

pub fn find(curves: &[DraftColumn], name: &str) -> Option<usize> {
    let exact = |curve: &DraftColumn| curve.name == name || curve.aliases.iter().any(|alias| alias == name);
    curves.iter().position(exact).or_else(|| find_name(name, curves.iter().map(|curve| &curve.name)))
}

/// The curve that an objective of this name is compared with.
pub fn compared(curves: &[DraftColumn], name: &str) -> Option<usize> {
    let found = find(curves, name).or_else(|| find(curves, name_and_unit(name)?.0));
    found.filter(|&index| !curves[index].is_hidden)
}

impl DraftColumn {
    fn pick(&self) -> Pick {
        self.spec.column.clone().unwrap_or_else(|| Pick::Name(self.name.clone()))
    }

    /// Points at this column's entry in the project file, if it has one.
    pub fn blame(&self, error: Error) -> Error {
        if self.is_mapped { error.under(&self.name).under("columns") } else { error }
    }
}
