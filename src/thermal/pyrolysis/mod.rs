//! The `pyrolysis` template: one material for TGA, DSC, MCC and slab files.

mod apparatus;
mod flags;
mod heat_flow;
mod material;
mod milligram;
mod parameters;
mod project;
mod published;
mod roles;
mod slab;
mod test;

pub use flags::{Options, Samples};

use super::hints::{Flags, refuse_unmatched};
use super::tga::{self, run::TgaRun};
use super::tidy;
use crate::display::table;
use crate::error::{Error, Result};
use crate::project::draft::{Content, Draft, embed, text_file};
use crate::project::draft::{Placed, place, with_format_flag};
use crate::space::Space;
use apparatus::{PRESETS, note_assumed};
use material::Material;
use std::path::{Path, PathBuf};
use test::{Kind, Test};

const ABSORPTION: &str = "slab tests determine the absorption poorly, and thin slabs depend on it. If it was measured, give it \
    in 1/m, as in `--known absorption=1400+-150`. It is half of a Beer-Lambert coefficient. Multiply a coefficient in m²/kg by the density";

impl Options {
    /// `shared` has the files, and the flags for reading them.
    pub fn draft(&self, shared: &tga::Options, folder: &Path) -> Result<Draft> {
        if shared.files.is_empty() {
            return Ok(example());
        }
        let is_material =
            |file: &PathBuf| file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"));
        let (materials, measurements): (Vec<_>, Vec<_>) = shared.files.iter().cloned().partition(is_material);
        let published = materials.first().map(|file| published::read(file)).transpose()?;
        let placed = place(&measurements, Some(folder));
        let (mut tests, runs) = self.samples.read_all(&placed, &shared.flags)?;
        let material = match published {
            None => Material::new(&tests, &runs, shared.reactions.map(usize::from), self)?,
            Some(_) if materials.len() > 1 || tests.is_empty() => {
                let error = Error::input("a project takes one material, and the tests to simulate it in");
                return Err(error.cure("name one JSON file, and the files of the measurements"));
            }
            Some(_) if shared.reactions.is_some() || self.scheme.is_some() => {
                return Err(Error::input("the material's file gives its reactions")
                    .cure("leave out `--reactions` and `--scheme`"));
            }
            Some(published) => {
                self.samples.weigh(&mut tests)?;
                tests.iter_mut().filter(|_| !published.burns).for_each(Test::leave_out_burning);
                Material::given(published, &runs)
            }
        };
        tests.iter_mut().for_each(|test| material.prepare(test));
        let doubts = material.doubts(&tests);
        let (mut tests, account, mut warnings) = settle(tests, Some(PRESETS));
        warnings.extend(if runs.is_empty() { Vec::new() } else { tga::doubts::about(&runs) });
        warnings.extend(doubts);
        warnings.extend(material.published.iter().flat_map(|published| published.warnings.clone()));
        let parameters = material.parameters(&mut tests, self)?;
        let is_measured = self.known()?.iter().any(|known| known.name == "absorption");
        if !is_measured && parameters.iter().any(|line| line.searched() == Some("absorption")) {
            warnings.push(ABSORPTION.to_owned());
        }
        // A slab's mass is measured and modelled less well than a milligram's, so each has its own noise.
        if tests.iter().any(|test| test.kind == Kind::Slab && test.has("mass")) {
            tests
                .iter_mut()
                .filter(|test| test.kind == Kind::Tga)
                .for_each(|test| test.rename("mass", "tga_mass"));
        }
        let text = project::text(&parameters, &tests, material.chars());
        let mut files = vec![("project.toml".into(), Content::Text(text))];
        files.extend(scripts().chain(placed.iter().filter_map(Placed::copy)));
        Ok(Draft { files, account: account + &material.account(), warnings })
    }
}

/// Raw files, as experiments to predict.
pub struct Unseen {
    /// As a file to predict has them.
    pub experiments: String,
    pub account: String,
    pub warnings: Vec<String>,
}

impl Samples {
    /// `fitted` has the parameters of the fit, `objectives` its curves, and `presets` the text of its model's
    /// presets.lua. The model of release 0.2.0 has no such file, and other values.
    pub fn to_predict(
        &self,
        files: &[PathBuf],
        flags: &Flags,
        fitted: &Space,
        objectives: &[&str],
        presets: Option<&str>,
    ) -> Result<Unseen> {
        let mut placed = place(files, None);
        for file in &mut placed {
            file.path = crate::origin::absolute(&file.original)?;
        }
        let (mut tests, runs) = self.read_all(&placed, flags)?;
        self.weigh(&mut tests)?;
        let has = |name: &str| fitted.index_of(name).is_some();
        let may_be_moist =
            ["drying_Tp", "drying_A", "moisture1", "conductivity_exponent"].into_iter().any(has);
        let dries = has("char_yield") || runs.iter().any(|run| run.curve.moisture().is_some());
        for test in &mut tests {
            // That model knows no `density` of a sample, and its slabs are dry.
            if presets.is_none()
                && let Some(mass) = test.condition("density").and_then(|own| test.mass_per_area(own))
            {
                test.conditions.remove("density");
                test.conditions.entry("mass_per_area").or_insert(tidy(mass, 5).into());
            }
            if test.kind == Kind::Slab && may_be_moist && !test.conditions.contains_key("moisture") {
                test.found.warnings.push("it is taken as dry: give `--moisture` if it is not".to_owned());
            }
            if let Some(water) = test.water.filter(|&water| water > 0.0 && dries) {
                test.conditions.entry("moisture").or_insert(tidy(water, 3).into());
            }
            if test.apparatus() == Some("cone") && has("flame") && !test.conditions.contains_key("flame_flux")
            {
                test.conditions.insert("flame_flux".to_owned(), "flame".into());
                test.found.notes.push(("flame", "as it was fitted".to_owned()));
            }
            if test.kind == Kind::Tga && objectives.contains(&"tga_mass") {
                test.rename("mass", "tga_mass");
            }
            if !has("heat_of_combustion") && !has("heat_of_combustion1") {
                test.leave_out_burning();
            }
        }
        let (tests, account, warnings) = settle(tests, presets);
        if tests.is_empty() && !warnings.is_empty() {
            return Err(Error::input(format!("no curve is left to predict: {}", warnings.join("; "))));
        }
        Ok(Unseen { experiments: project::experiments(&tests), account, warnings })
    }

    /// Where the material's density is not the flag's to set, it is that of the slabs. The model adds their water.
    fn weigh(&self, tests: &mut [Test]) -> Result<()> {
        let Some(density) = self.density()? else { return Ok(()) };
        for test in tests.iter_mut().filter(|test| test.kind == Kind::Slab) {
            test.conditions.entry("density").or_insert(density.into());
        }
        Ok(())
    }

    fn read_all(&self, files: &[Placed], flags: &Flags) -> Result<(Vec<Test>, Vec<TgaRun>)> {
        refuse_unmatched(self.values().chain(flags.values()), files)?;
        let (mut tests, mut runs) = (Vec::new(), Vec::new());
        for file in files {
            let (own, run) = self.read(file, flags).map_err(with_format_flag)?;
            tests.extend(own);
            runs.extend(run);
        }
        Ok((tests, runs))
    }

    fn read(&self, file: &Placed, flags: &Flags) -> Result<(Vec<Test>, Option<TgaRun>)> {
        let hints = flags.of_file(&file.name).hints(&roles::ALL)?;
        let survey = hints.survey(&file.original)?;
        let (tests, run) = if slab::is_slab(&survey, &file.name, self) {
            (vec![slab::read(file, &survey, &hints, self)?], None)
        } else {
            milligram::read(file, &survey, &hints, self)?
        };
        tests.iter().try_for_each(|test| test.refuse_implausible(file, &hints))?;
        Ok((tests, run))
    }
}

/// The experiments that these tests make, the account of them, and their warnings.
fn settle(mut tests: Vec<Test>, presets: Option<&str>) -> (Vec<Test>, String, Vec<String>) {
    tests.iter_mut().filter(|test| test.kind == Kind::Slab).for_each(|test| note_assumed(presets, test));
    let of_test = |test: &Test| format!("{}: {}\n{}", test.name, test.title(), table(&test.found.rows()));
    let account = tests.iter().map(of_test).collect();
    let warnings = tests.iter().flat_map(Test::warnings).collect();
    tests.retain(|test| !test.curves.is_empty());
    (slab::joined(tests), account, warnings)
}

fn scripts() -> impl Iterator<Item = (PathBuf, Content)> {
    let scripts = embed!("scripts": "kinetics.lua", "pyrolysis.lua", "pyrolysis/apparatus.lua", "pyrolysis/chemistry.lua",
        "pyrolysis/export.lua", "pyrolysis/fds.lua", "pyrolysis/grid.lua", "pyrolysis/macfp.lua", "pyrolysis/material.lua",
        "pyrolysis/milligram.lua", "pyrolysis/presets.lua", "pyrolysis/ramp.lua", "pyrolysis/slab.lua", "pyrolysis/transport.lua");
    scripts.into_iter().map(text_file)
}

fn example() -> Draft {
    let project = include_str!("../../../examples/pyrolysis/project.toml").replace("../../scripts/", "");
    let data = embed!("examples/pyrolysis": "data/synthetic-TGA-10K.csv", "data/synthetic-DSC-10K.csv",
        "data/synthetic-MCC-60K.csv", "data/synthetic-slab-25kW.csv", "data/synthetic-slab-60kW.csv",
        "predict.toml", "unseen/synthetic-board-45kW.csv");
    let own = [("project.toml", project.as_str())].into_iter().chain(data).map(text_file);
    let warnings = vec!["no files were given, so the project fits synthetic data".to_owned()];
    Draft { files: own.chain(scripts()).collect(), account: String::new(), warnings }
}
