//! The material's parameters, with their bounds and priors.
//!
//! The priors span what handbooks give for organic solids. They matter: slab tests alone cannot tell
//! conductivity, heat capacity, absorption and emissivity well apart.

use super::apparatus;
use super::flags::{Known, Options, Scheme};
use super::material::{Material, USUAL, USUAL_MOISTURE};
use super::test::{Kind, Test};
use crate::analysis::statistics::mean;
use crate::error::{Error, Result};
use crate::space::Prior::{self, LogNormal, Normal};
use crate::thermal::tga::factor_formula;
use crate::thermal::tidy;

/// In K. TGA has placed each peak, and the other tests must not turn it into another reaction.
const PEAK_MARGIN: f64 = 40.0;
/// In K: a room, and about where glasses have softened and water has left.
const COLD: f64 = 300.0;
const WARM: f64 = 400.0;
/// In K below the main peak. A slab's hotter part is too thin to show its conductivity.
const REACTING: f64 = 100.0;
/// The share within which an MCC gives the total heat.
const MCC_ACCURACY: f64 = 0.02;
/// In kJ/mol. The slow tail of a char needs the low end.
const ENERGIES: [f64; 2] = [10.0, 400.0];
/// In W/(m K): no char conducts less than the hot gas in its pores.
const STILL_GAS: f64 = 0.04;
/// The share within which a gauge gives the flux that a sample gets.
const GAUGE_ACCURACY: f64 = 0.03;
/// The factor within which the slabs of one charring solid conduct alike. A wider one would take up what the
/// material should explain, such as a char that conducts better at a high flux.
const SAMPLE_FACTOR: f64 = 1.06;
/// An MCC mixes the gas on its way, which blurs the curve by this share of its peak.
const MCC_BLUR: f64 = 0.1;
/// How closely the model can follow a slab, in each curve's unit: an even one, and those that crack and shrink.
const CLOSEST: [(&str, [f64; 2]); 5] = [
    ("mass", [0.005, 0.03]),
    ("mlr", [0.1, 0.5]),
    ("hrr", [2.0, 8.0]),
    ("back_temperature", [1.0, 12.0]),
    ("surface_temperature", [1.0, 12.0]),
];

#[derive(Clone)]
pub enum Line {
    Comment(String),
    Searched(Searched),
    /// A name, and its value as TOML.
    Given(String, String),
}

#[derive(Clone)]
pub struct Searched {
    pub name: String,
    pub bounds: [f64; 2],
    pub start: f64,
    pub prior: Option<Prior>,
    pub is_log: bool,
    pub unit: &'static str,
}

fn free(name: impl ToString, bounds: [f64; 2], start: f64, unit: &'static str) -> Line {
    Line::Searched(Searched { name: name.to_string(), bounds, start, prior: None, is_log: false, unit })
}

fn likely(name: impl ToString, bounds: [f64; 2], prior: Prior, unit: &'static str) -> Line {
    let (start, is_log) = (prior.centre(), matches!(prior, LogNormal { .. }));
    Line::Searched(Searched { name: name.to_string(), bounds, start, prior: Some(prior), is_log, unit })
}

impl Line {
    pub fn searched(&self) -> Option<&str> {
        if let Self::Searched(parameter) = self { Some(&parameter.name) } else { None }
    }

    fn starting_at(self, start: f64) -> Self {
        match self {
            Self::Searched(parameter) => Self::Searched(Searched { start, ..parameter }),
            other => other,
        }
    }
}

/// The parameter that is a curve's level of noise, if it has one.
pub fn noise_of(curve: &str) -> String {
    format!("noise_of_{curve}")
}

fn comment(text: &str) -> Line {
    Line::Comment(text.to_owned())
}

fn given(name: &str, value: impl ToString) -> Line {
    Line::Given(name.to_owned(), value.to_string())
}

fn formula(name: String, formula: &str, unit: &str) -> Line {
    let unit = if unit.is_empty() { String::new() } else { format!(", unit = \"{unit}\"") };
    Line::Given(name, format!("{{ formula = \"{formula}\"{unit} }}"))
}

/// Makes a condition that the test does not state this parameter. If it names one of its own, that is made like this.
fn fit_condition(test: &mut Test, lines: &mut Vec<Line>, condition: &str, line: Line, what: &str) {
    let Line::Searched(usual) = line else { return };
    let name = test.conditions.entry(condition).or_insert(usual.name.as_str().into()).as_str();
    if let Some(name) = name.filter(|&name| lines.iter().all(|line| line.searched() != Some(name))) {
        lines.push(comment(&format!("{}: {what}", test.name)));
        lines.push(Line::Searched(Searched { name: name.to_owned(), ..usual }));
    }
}

impl Material {
    /// It also makes the tests' conditions name the parameters that belong to them.
    pub fn parameters(&self, tests: &mut [Test], flags: &Options) -> Result<Vec<Line>> {
        let has = |curve| tests.iter().any(|test| test.has(curve));
        let mut lines = match &self.published {
            Some(published) => published.lines.clone(),
            None => self.kinetics(),
        };
        if self.published.is_none() {
            if has("heat_flow") || self.density.is_some() {
                lines.extend(self.heats());
            }
            if has("heat_release") || has("hrr") {
                lines.extend(self.combustion(tests));
            }
            lines.extend(self.density.map(|density| self.transport(density)).into_iter().flatten());
        }
        lines.extend(self.of_samples(tests));
        lines.extend(self.of_instruments(tests)?);
        lines.extend(self.least_noise(tests));
        flags.known()?.iter().try_for_each(|known| apply(known, &mut lines))?;
        Ok(lines)
    }

    fn kinetics(&self) -> Vec<Line> {
        let mut lines = vec![comment(
            "A prior is what is known before the fit: here what is usual for organic solids. Put in what you know better.\n\
             Each reaction has an activation energy E, and turns the share c into gas. A and E trade off, so the\n\
             search varies Tp, where the reaction is fastest at 10 K/min, and A follows. All are of first order,\n\
             since FDS gives other orders another meaning in a solid that shrinks.",
        )];
        let is_chain = self.scheme == Scheme::Consecutive;
        if is_chain {
            lines.push(given("scheme", "\"consecutive\" # each reaction takes what the one before leaves"));
            lines.push(given(
                "intermediates",
                "\"blend\" # their properties lie between the material's and the char's",
            ));
        }
        let (mut others, mut solid) = (Vec::new(), 1.0);
        for (index, reaction) in self.reactions.iter().enumerate() {
            let (i, peak) = (index + 1, reaction.peak.round());
            let is_tail = self.is_tail(index);
            let margin = if is_tail { 3.0 * PEAK_MARGIN } else { PEAK_MARGIN };
            lines.push(if self.has_tga {
                free(format!("Tp{i}"), [peak - margin, peak + margin], peak, "K")
            } else {
                likely(format!("Tp{i}"), [peak - 200.0, peak + 250.0], Normal { mean: peak, sd: 70.0 }, "K")
            });
            // Without a prior, a small reaction turns into a slow one that makes up for faults of the slabs.
            let usual = match is_tail {
                true => LogNormal { median: 60.0, factor: 2.0 },
                false => LogNormal { median: USUAL.energy, factor: 1.5 },
            };
            lines.push(
                likely(format!("E{i}"), ENERGIES, usual, "kJ/mol").starting_at(reaction.energy.round()),
            );
            lines.push(formula(format!("A{i}"), &factor_formula(i), "1/s"));
            if index != self.main() {
                let share = if is_chain { (reaction.share / solid).min(0.95) } else { reaction.share };
                let most = (2.0 * share + if self.chars() { 0.1 } else { 0.02 }).min(0.7).max(share + 0.04);
                lines.push(free(format!("c{i}"), [0.0, tidy(most, 2)], tidy(share, 3), ""));
                others.push(i);
            }
            solid = (solid - reaction.share).max(1e-3);
        }
        let residue = match () {
            _ if self.chars() => {
                let most = tidy((self.residue + 0.3).min(0.99), 2);
                lines.push(free("char_yield", [0.0, most], tidy(self.residue, 3), ""));
                Some("char_yield".to_owned())
            }
            _ => (self.has_tga && self.residue > 0.002).then(|| tidy(self.residue, 2).to_string()),
        };
        let rest: String = match (is_chain, residue) {
            (true, None) => String::new(),
            (true, Some(residue)) => {
                format!(" - {residue}{}", String::from_iter(others.iter().map(|i| format!(" / (1 - c{i})"))))
            }
            (false, residue) => others
                .iter()
                .map(|i| format!("c{i}"))
                .chain(residue)
                .map(|term| format!(" - {term}"))
                .collect(),
        };
        lines.push(formula(format!("c{}", self.main() + 1), &format!("math.max(1{rest}, 0)"), ""));
        lines
    }

    /// The moisture of each slab that does not state it, and how slabs dry.
    fn of_samples(&self, tests: &mut [Test]) -> Vec<Line> {
        let (mut lines, mut is_moist, are_uneven) = (Vec::new(), false, self.has_uneven_slabs(tests));
        for (test, count) in tests.iter_mut().filter(|test| test.kind == Kind::Slab).zip(1..) {
            if are_uneven {
                let prior = LogNormal { median: 1.0, factor: SAMPLE_FACTOR };
                let line = likely(format!("sample_factor{count}"), [0.5, 2.0], prior, "");
                fit_condition(
                    test,
                    &mut lines,
                    "conductivity_factor",
                    line,
                    "its conductivity over the material's.",
                );
            }
            if self.may_be_moist() {
                let prior = Normal { mean: USUAL_MOISTURE, sd: 0.02 };
                let line = likely(format!("moisture{count}"), [0.0, 0.3], prior, "");
                fit_condition(test, &mut lines, "moisture", line, "its water over its dry mass.");
            }
            is_moist |= test.conditions.contains_key("moisture") && test.condition("moisture") != Some(0.0);
        }
        if is_moist && self.published.is_none() {
            lines.push(comment("The water in a slab leaves near its boiling point."));
            lines.push(likely("drying_Tp", [320.0, 420.0], Normal { mean: 370.0, sd: 15.0 }, "K"));
            lines.push(comment(
                "Steam that condenses further in carries heat. This is for each per cent of water by volume.",
            ));
            lines.push(likely(
                "steam_transport",
                [0.005, 0.6],
                LogNormal { median: 0.1, factor: 1.7 },
                "W/(m K)",
            ));
        }
        lines
    }

    /// A level of noise that is fixed or has a lower bound, for each curve that would else be fitted at the others' cost.
    fn least_noise(&self, tests: &[Test]) -> Vec<Line> {
        let are_uneven = self.has_uneven_slabs(tests);
        let is_measured = |curve| tests.iter().any(|test| test.kind == Kind::Slab && test.has(curve));
        let blur =
            tests.iter().filter_map(|test| test.peak_release).reduce(f64::max).filter(|_| self.has_tga);
        let least = CLOSEST.into_iter().filter(|(curve, _)| is_measured(curve) && self.published.is_none());
        let least = least.map(|(curve, least)| (curve, least[usize::from(are_uneven)]));
        let mut lines = Vec::from_iter(least.map(|(curve, least)| {
            given(&noise_of(curve), format!("{{ min = {least}, max = 1e4, start = {least} }}"))
        }));
        // Its blur is far above its noise, so a fitted level would only lie on its bound.
        lines.extend(blur.map(|peak| given(&noise_of("heat_release"), tidy(MCC_BLUR * peak, 2))));
        if !lines.is_empty() {
            lines.insert(0, comment("The model cannot follow these curves more closely, and must not try at the cost of the others."));
        }
        lines
    }

    /// What belongs to an apparatus, and not to the material.
    fn of_instruments(&self, tests: &mut [Test]) -> Result<Vec<Line>> {
        let (mut lines, are_uneven) = (Vec::new(), self.has_uneven_slabs(tests));
        let kinds = indexmap::IndexSet::<String>::from_iter(
            tests.iter().filter_map(|test| Some(test.apparatus()?.to_owned())),
        );
        for (test, number) in tests.iter_mut().zip(1..) {
            if test.kind == Kind::Mcc && self.has_tga {
                let what = "an MCC's temperatures are seldom those of a TGA. This keeps the difference out of the kinetics.";
                let line = free("mcc_offset", [-80.0, 80.0], 0.0, "K");
                fit_condition(test, &mut lines, "temperature_offset", line, what);
            }
            if let Some(size) = test.drift.map(|largest| tidy(5.0 * largest, 1)) {
                for condition in ["baseline_start", "baseline_end"] {
                    let line = free(format!("{condition}{number}"), [-size, size], 0.0, "W/g");
                    fit_condition(test, &mut lines, condition, line, "an end of its straight baseline.");
                }
            }
            let Some(kind) = test.apparatus().map(str::to_owned) else { continue };
            let preset = apparatus::preset(apparatus::PRESETS, test)?;
            let own = |name: &str| {
                if kinds.len() > 1 { format!("{name}_{}", kind.replace('-', "_")) } else { name.to_owned() }
            };
            if are_uneven && kind != "insulated" {
                let what = "the true loss through the back over the assumed one, in its apparatus.";
                let line = likely(own("back_loss"), [0.3, 3.0], LogNormal { median: 1.0, factor: 1.5 }, "");
                fit_condition(test, &mut lines, "back_loss_factor", line, what);
            }
            let what = "the true flux over the stated one, in its apparatus.";
            let prior = Normal { mean: preset["flux_factor"], sd: GAUGE_ACCURACY };
            fit_condition(test, &mut lines, "flux_factor", likely(own("gauge"), [0.8, 1.2], prior, ""), what);
            let mean = preset["flame_flux"];
            if mean > 0.0 {
                let line = likely("flame", [0.0, 60.0], Normal { mean, sd: 8.0 }, "kW/m²");
                fit_condition(test, &mut lines, "flame_flux", line, "what a flame adds to the cone's flux.");
            }
        }
        Ok(lines)
    }

    /// The temperatures at which a property is fitted. The last is this many kelvin below the main peak.
    fn points(&self, below_peak: f64) -> [f64; 3] {
        let last = ((self.reactions[self.main()].peak - below_peak) / 50.0).round() * 50.0;
        [COLD, WARM, last.max(2.0 * WARM - COLD)]
    }

    fn heats(&self) -> Vec<Line> {
        let mut lines =
            vec![comment("A heat of reaction is for each kg of reactant, and positive if heat is taken up.")];
        let (least, usual, sd) = if self.chars() { (-1000.0, 300.0, 400.0) } else { (50.0, 900.0, 500.0) };
        if self.reactions.len() > 1 && (self.chars() || self.scheme == Scheme::Consecutive) {
            // The steps beside the main one may as well give off heat.
            lines.extend((0..self.reactions.len()).map(|index| {
                let prior = if index == self.main() {
                    Normal { mean: usual, sd }
                } else {
                    Normal { mean: 0.0, sd: sd / 2.0 }
                };
                likely(format!("heat_of_reaction{}", index + 1), [-1000.0, 3500.0], prior, "kJ/kg")
            }));
        } else {
            lines.push(likely("heat_of_reaction", [least, 3500.0], Normal { mean: usual, sd }, "kJ/kg"));
        }
        lines.push(comment("Properties are straight between these temperatures, and level beyond them."));
        for (kelvin, (mean, sd)) in self.points(0.0).into_iter().zip([(1.4, 0.3), (1.9, 0.4), (2.4, 0.5)]) {
            lines.push(likely(
                format!("heat_capacity_{kelvin}K"),
                [0.7, 4.0],
                Normal { mean, sd },
                "kJ/(kg K)",
            ));
        }
        if self.chars() {
            lines.push(likely("char_heat_capacity", [0.8, 3.0], Normal { mean: 1.5, sd: 0.25 }, "kJ/(kg K)"));
        }
        lines
    }

    fn combustion(&self, tests: &[Test]) -> Vec<Line> {
        let released = Vec::from_iter(tests.iter().filter_map(|test| test.heat_released));
        let (text, prior) = if released.is_empty() {
            ("For each kg of gas.", LogNormal { median: 20.0, factor: 1.6 })
        } else {
            let mean = tidy((mean(&released) / (1.0 - self.residue)).clamp(2.0, 50.0), 3);
            let text = "For each kg of gas. Its prior is the area under the MCC's curve, which a blurred peak does not change.";
            (text, Normal { mean, sd: tidy(MCC_ACCURACY * mean, 2) })
        };
        let mut lines = vec![comment(text), likely("heat_of_combustion", [1.0, 55.0], prior, "MJ/kg")];
        // What a char gives off is largely water and oxides of carbon.
        let lean = Normal { mean: tidy(prior.centre() / 2.0, 2), sd: tidy(prior.centre() / 3.0, 2) };
        let tails = (0..self.reactions.len()).filter(|&index| self.is_tail(index));
        lines.extend(
            tails.map(|index| likely(format!("heat_of_combustion{}", index + 1), [0.0, 55.0], lean, "MJ/kg")),
        );
        lines
    }

    fn transport(&self, density: f64) -> Vec<Line> {
        let mut lines = vec![
            comment(
                "What only slabs show. The absorption coefficient is FDS's: radiation falls off at twice this rate.",
            ),
            given("density", format!("{{ value = {}, unit = \"kg/m³\" }}", tidy(density, 4))),
        ];
        // From still air, through foams and woods, to solid polymers.
        let median = tidy(0.03 + 0.17 * (density / 1200.0).powf(0.6), 2);
        let bounds = [tidy(median / 4.0, 1), tidy(median * 5.0, 1)];
        for (kelvin, factor) in self.points(REACTING).into_iter().zip([1.4, 1.3, 1.3]) {
            lines.push(likely(
                format!("conductivity_{kelvin}K"),
                bounds,
                LogNormal { median, factor },
                "W/(m K)",
            ));
        }
        if !self.chars() {
            lines.push(likely("emissivity", [0.7, 1.0], Normal { mean: 0.93, sd: 0.03 }, ""));
            lines.push(likely(
                "absorption",
                [100.0, 50000.0],
                LogNormal { median: 2000.0, factor: 3.0 },
                "1/m",
            ));
            lines.push(comment("A polymer's last millimetre needs finer cells and steps to agree with FDS."));
            lines.push(given("resolution", 1.5));
            return lines;
        }
        // A char usually shrinks by about a quarter.
        let char_density = tidy(density * self.residue / 0.75, 2);
        let densities = [tidy(char_density / 30.0, 1), tidy(char_density * 5.0, 1)];
        let hot_char = |kelvin: f64| {
            let share = tidy((kelvin.powi(3) - 600f64.powi(3)) / (1000f64.powi(3) - 600f64.powi(3)), 3);
            let [cool, hot] = ["char_conductivity_600K", "char_conductivity_1000K"];
            let text = format!("math.max({cool} + {share} * ({hot} - {cool}), {STILL_GAS})");
            formula(format!("char_conductivity_{kelvin}K"), &text, "W/(m K)")
        };
        lines.extend([
            likely("emissivity", [0.6, 1.0], Normal { mean: 0.88, sd: 0.06 }, ""),
            likely("char_density", densities, LogNormal { median: char_density, factor: 1.6 }, "kg/m³"),
            likely("char_conductivity_600K", [STILL_GAS, 2.0], LogNormal { median: 0.12, factor: 1.6 }, "W/(m K)"),
            likely("char_conductivity_1000K", [STILL_GAS, 2.0], LogNormal { median: 0.4, factor: 2.0 }, "W/(m K)"),
            likely("char_emissivity", [0.6, 1.0], Normal { mean: 0.92, sd: 0.05 }, ""),
            comment("Radiation across its pores makes the char's conductivity rise with the cube of the temperature."),
            hot_char(800.0),
            hot_char(1200.0),
            comment("A denser sample conducts better, by this power of its density."),
            given("conductivity_exponent", 0.75),
            comment("A char reacts over a wide zone, which needs fewer cells and steps than a polymer's."),
            given("resolution", 0.5),
        ]);
        if self.scheme == Scheme::Consecutive && self.main() + 1 < self.reactions.len() {
            let (name, fresh) = (
                format!("component{}_conductivity", self.main() + 2),
                LogNormal { median: 0.1, factor: 1.6 },
            );
            lines.push(comment("The fresh char that the main reaction leaves has not cracked yet."));
            lines.push(likely(name, [STILL_GAS, 1.0], fresh, "W/(m K)"));
        }
        lines
    }
}

fn apply(Known { name, value, deviation }: &Known, lines: &mut [Line]) -> Result<()> {
    let names = Vec::from_iter(lines.iter().filter_map(Line::searched).map(str::to_owned));
    let Some(line) = lines.iter_mut().find(|line| line.searched() == Some(name)) else {
        return Err(Error::input(format!("`--known` names `{name}`, which this fit does not search"))
            .suggest(name, &names));
    };
    let Line::Searched(parameter) = line else { unreachable!("it was matched") };
    let [low, high] = parameter.bounds;
    if !(low..=high).contains(value) {
        let error =
            Error::input(format!("`--known {name}={value}` lies outside {low} to {high} {}", parameter.unit));
        return Err(error.cure("check its unit; or leave it out, and write it into project.toml"));
    }
    parameter.start = *value;
    parameter.prior = deviation.map(|sd| match parameter.is_log {
        true => LogNormal { median: *value, factor: 1.0 + tidy(sd / value, 3) },
        false => Normal { mean: *value, sd },
    });
    if deviation.is_none() {
        let unit = if parameter.unit.is_empty() { "measured" } else { parameter.unit };
        *line = given(name, format!("{value} # {unit}"));
    }
    Ok(())
}
