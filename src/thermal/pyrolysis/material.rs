//! What the files show of the material before any fit.

use super::flags::{Options, Scheme};
use super::heat_flow::SETTLING;
use super::published::Published;
use super::test::{Kind, Loss, Test};
use crate::analysis::statistics::mean;
use crate::error::{Error, Result};
use crate::thermal::curve::DRY;
use crate::thermal::tga::proposal::{Reaction, propose};
use crate::thermal::tga::run::TgaRun;
use crate::thermal::tidy;

/// Water over dry mass, of a solid that takes it up from the air of a room.
pub const USUAL_MOISTURE: f64 = 0.06;
/// A smaller residue is too thin to matter, and keeps the properties of the material.
const LEAST_CHAR: f64 = 0.03;
/// In K below the main peak. A back that is hotter belongs to a polymer that is nearly gone, and has holes.
const BURNT_THROUGH: f64 = 40.0;
/// For a material without TGA.
pub const USUAL: Reaction = Reaction { peak: 620.0, energy: 160.0, order: 1.0, share: 1.0, is_drying: false };
/// In K, between the peaks of several such reactions.
const SPACING: f64 = 40.0;

pub struct Material {
    /// As if they were parallel, and of the dry solid. A published material has none.
    pub reactions: Vec<Reaction>,
    pub scheme: Scheme,
    pub has_tga: bool,
    /// The share of the dry sample that is left.
    pub residue: f64,
    /// Only slabs need it.
    pub density: Option<f64>,
    /// True if a TGA shows a sample drying.
    dries: bool,
    /// The temperature by which TGA has lost nearly all that it loses.
    end: f64,
    pub published: Option<Published>,
}

impl Material {
    pub fn new(tests: &[Test], runs: &[TgaRun], count: Option<usize>, flags: &Options) -> Result<Self> {
        let dries = runs.iter().any(|run| run.curve.moisture().is_some());
        let runs = Vec::from_iter(runs.iter().map(|run| if dries { run.dried() } else { run.clone() }));
        let if_dry = density(tests, 0.0, flags)?;
        let reactions = if runs.is_empty() {
            let loss = tests.iter().filter_map(|test| loss(test, if_dry?)).reduce(f64::max).unwrap_or(1.0);
            let count = count.unwrap_or(1);
            let peak = |index: usize| USUAL.peak + SPACING * (index as f64 - (count - 1) as f64 / 2.0);
            let share = loss.clamp(0.05, 1.0) / count as f64;
            (0..count).map(|index| Reaction { peak: peak(index), share, ..USUAL }).collect()
        } else {
            propose(&runs, count, 1.0..=1.0)?.reactions
        };
        // A quick fit of few reactions may stop short of the loss that was measured.
        let fitted = reactions.iter().map(|reaction| reaction.share).sum::<f64>();
        let residue = (1.0 - runs.iter().map(|run| run.loss).fold(fitted, f64::max)).max(0.0);
        let is_chain = residue >= LEAST_CHAR && reactions.len() > 1;
        let scheme = flags.scheme.unwrap_or(if is_chain { Scheme::Consecutive } else { Scheme::Parallel });
        let (has_tga, end) = (!runs.is_empty(), end(&runs, residue));
        let mut material =
            Self { reactions, scheme, has_tga, residue, density: if_dry, dries, end, published: None };
        if material.may_be_moist() {
            material.density = density(tests, USUAL_MOISTURE, flags)?;
        }
        Ok(material)
    }

    pub fn given(published: Published, runs: &[TgaRun]) -> Self {
        Self {
            reactions: Vec::new(),
            scheme: Scheme::Parallel,
            has_tga: !runs.is_empty(),
            residue: published.residue,
            density: Some(published.density),
            dries: runs.iter().any(|run| run.curve.moisture().is_some()),
            end: end(runs, published.residue),
            published: Some(published),
        }
    }

    pub fn chars(&self) -> bool {
        self.residue >= LEAST_CHAR
    }

    /// The index of the reaction that gives most gas.
    pub fn main(&self) -> usize {
        let share = |index: &usize| self.reactions[*index].share;
        (0..self.reactions.len()).max_by(|a, b| share(a).total_cmp(&share(b))).unwrap_or(0)
    }

    /// Gives a test the windows and the conditions that depend on the material.
    pub fn prepare(&self, test: &mut Test) {
        // A balance shows its sample's water. That leaves sooner than from a slab, so the drying is not compared.
        let water = test.water.filter(|_| self.dries);
        if let Some(water) = water {
            test.conditions.entry("moisture").or_insert(tidy(water.max(0.0), 3).into());
        }
        let start = if self.dries { DRY } else { 0.0 };
        if test.kind == Kind::Tga && water.is_some() {
            test.compare("temperature", vec![start, f64::INFINITY].into());
        }
        if test.kind == Kind::Dsc {
            // Once the sample is gone, only the baseline's drift is left.
            let window = vec![(test.first_temperature + SETTLING).max(start).round(), self.end.round()];
            test.compare("temperature", window.into());
        }
        // The rate says all that the mass does.
        if test.has("mlr") {
            test.leave_out("mass");
        }
        if test.has("back_temperature") && !self.chars() {
            let peak = self.reactions.get(self.main()).map_or(USUAL.peak, |main| main.peak);
            test.compare("back_temperature", vec![0.0, tidy(peak - BURNT_THROUGH, 2)].into());
            if test.curves.len() > 1 {
                test.give_own_rows("back_temperature");
            }
        }
    }

    /// True if a slab that does not state its moisture may have some.
    pub fn may_be_moist(&self) -> bool {
        self.dries || self.chars() && (self.has_tga || self.published.is_some())
    }

    /// True if the slabs are of a solid that chars, and so differ by more than their noise.
    pub fn has_uneven_slabs(&self, tests: &[Test]) -> bool {
        self.chars()
            && self.published.is_none()
            && tests.iter().filter(|test| test.kind == Kind::Slab).count() > 1
    }

    /// True for a reaction after the main one, by which a char slowly loses mass.
    pub fn is_tail(&self, index: usize) -> bool {
        self.chars() && index > self.main()
    }

    pub fn account(&self) -> String {
        let residue = if self.chars() {
            format!("{:.0} % of char", 100.0 * self.residue)
        } else {
            "no char".to_owned()
        };
        if self.published.is_some() {
            return format!("\nThe material is fixed as its file gives it, and leaves {residue}.\n\n");
        }
        let peaks =
            Vec::from_iter(self.reactions.iter().map(|reaction| format!("{:.0}", reaction.peak))).join(", ");
        let scheme = if self.scheme == Scheme::Parallel { "parallel" } else { "consecutive" };
        format!(
            "\nAssumed {scheme} reactions of first order, with peaks near {peaks} K, that leave {residue}.\n\n"
        )
    }

    pub fn doubts(&self, tests: &[Test]) -> Vec<String> {
        let slabs = || tests.iter().filter(|test| test.kind == Kind::Slab);
        let fluxes = Vec::from_iter(slabs().filter_map(|test| test.condition("flux")));
        let has = |curve| tests.iter().any(|test| test.has(curve));
        let doubts = [
            (
                !self.has_tga,
                "there is no TGA file, so the kinetics rest on the other tests and on their priors",
            ),
            (fluxes.is_empty(), "there is no slab, so there is no conductivity and no export"),
            (
                !fluxes.is_empty() && fluxes.iter().all(|flux| *flux == fluxes[0]),
                "all slabs have one flux: the fit may not hold at another",
            ),
            (
                !fluxes.is_empty() && !has("back_temperature"),
                "no slab has a back temperature, so the conductivity rests mostly on its prior",
            ),
        ];
        let mut doubts = Vec::from_iter(
            doubts.iter().filter(|doubt| doubt.0 && self.published.is_none()).map(|doubt| doubt.1.to_owned()),
        );
        for test in slabs() {
            let Some(loss) = self.density.and_then(|density| loss(test, density)) else { continue };
            if !(0.7..1.15).contains(&(loss / (1.0 - self.residue))) {
                doubts.push(format!(
                    "{}: it loses {:.0} % of its mass, and the material can lose {:.0} %. Unless the test ended early, check the \
                     thickness, the density and the units, and that the mass is without the holder",
                    test.name, 100.0 * loss, 100.0 * (1.0 - self.residue)
                ));
            }
        }
        doubts
    }
}

/// A char goes on losing its last tenth for hundreds of kelvin, where a DSC shows mostly its drift.
fn end(runs: &[TgaRun], residue: f64) -> f64 {
    let percent = if residue >= LEAST_CHAR { 88 } else { 99 };
    runs.iter().map(|run| run.milestones[percent]).reduce(f64::max).unwrap_or(f64::INFINITY)
}

/// The flag's, or else the slabs' mean when dry. `None` without slabs.
fn density(tests: &[Test], moisture: f64, flags: &Options) -> Result<Option<f64>> {
    let given = flags.samples.density()?;
    let weighed = Vec::from_iter(tests.iter().filter_map(|test| test.dry_density(moisture)));
    match given.or((!weighed.is_empty()).then(|| mean(&weighed))) {
        _ if tests.iter().all(|test| test.kind != Kind::Slab) => Ok(None),
        Some(density) => Ok(Some(density)),
        None => Err(Error::input("the slabs' files do not tell the material's density").cure(
            "add it in kg/m³, as in `--density 1190`; or, for files with the mass in grams, `--area 100cm2`",
        )),
    }
}

/// The share of its mass that a slab lost.
fn loss(test: &Test, density: f64) -> Option<f64> {
    match test.loss? {
        Loss::Share(share) => Some(share),
        Loss::PerArea(lost) => Some(lost / test.mass_per_area(density)?),
    }
}
