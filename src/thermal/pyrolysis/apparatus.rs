//! The boundary conditions of each apparatus, as the model has them.

use super::test::Test;
use crate::display::short;
use crate::error::{Error, Result};
use mlua::{Function, Lua};
use std::collections::BTreeMap;

pub const NAMES: [&str; 5] = ["capa", "nist-gasification", "cone", "cone-nitrogen", "insulated"];
/// The script of this release. A project has its own copy.
pub const PRESETS: &str = include_str!("../../../scripts/pyrolysis/presets.lua");
const ON_A_LINE: usize = 3;

/// What a slab's apparatus gives in this script of `presets`.
pub fn preset(presets: &str, test: &Test) -> Result<BTreeMap<String, f64>> {
    let (lua, name) = (Lua::new(), test.apparatus().unwrap_or_default());
    let flux = test.condition("flux").unwrap_or(f64::NAN);
    let preset =
        lua.load(presets).eval::<mlua::Table>().and_then(|all| all.get::<Function>(name)?.call(flux));
    preset.map_err(|_| unknown(name))
}

pub fn unknown(name: &str) -> Error {
    Error::input(format!("there is no apparatus `{name}`")).suggest(name, NAMES)
}

/// Lists in a slab's account what its apparatus adds to its own conditions.
pub fn note_assumed(presets: Option<&str>, test: &mut Test) {
    let Some(preset) = presets.and_then(|presets| preset(presets, test).ok()) else {
        return test
            .found
            .notes
            .push(("assumed", "what the fit's own model has for this apparatus".to_owned()));
    };
    let is_given = |name: &str| {
        test.conditions.keys().any(|own| stem(own) == stem(name))
            || name == "initial_temperature" && !test.first_temperature.is_nan()
    };
    let assumed = preset.iter().filter(|(name, _)| !is_given(name));
    let assumed = Vec::from_iter(assumed.map(|(name, &value)| format!("{name} = {}", short(value))));
    let lines = assumed.chunks(ON_A_LINE).enumerate();
    test.found.notes.extend(lines.map(|(at, line)| (if at == 0 { "assumed" } else { "" }, line.join(", "))));
}

/// The name without the point of a ramp, such as `_300K` or `_5s`.
fn stem(name: &str) -> &str {
    let is_point = |last: &str| last.starts_with(|first: char| first.is_ascii_digit());
    name.rsplit_once('_').filter(|(_, last)| is_point(last)).map_or(name, |(stem, _)| stem)
}
