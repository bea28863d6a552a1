//! A material in the JSON format of the MaCFP database (github.com/MaCFP/matl-db), as fixed parameters.

use super::parameters::Line;
use crate::error::{Error, Result};
use crate::thermal::tidy;
use serde_json::{Value, json};
use std::path::Path;

const LARGEST_FILE: u64 = 10_000_000;
/// In K. A straight line is written as its values at these temperatures.
const LINE_ENDS: [f64; 2] = [250.0, 1250.0];
/// A share of inert solid that may be left out, as ash is.
const ASH: f64 = 0.01;

/// Its section and name in the file, our name, and the factor to our unit.
const PROPERTIES: [(&str, &str, &str, f64); 5] = [
    ("Thermodynamics", "Density", "density", 1.0),
    ("Thermodynamics", "Heat Capacity", "heat_capacity", 1e-3),
    ("Transport", "Conductivity", "conductivity", 1.0),
    ("Transport", "Emissivity", "emissivity", 1.0),
    ("Transport", "Absorption", "absorption", 1.0),
];

/// The parameters that the format lacks, and where our own files have them.
const OWN_KEYS: [(&str, &str); 2] = [
    ("conductivity_exponent", "/Transport/Conductivity/Density Exponent"),
    ("resolution", "/Calibration/0/Resolution"),
];

pub struct Published {
    pub lines: Vec<Line>,
    pub density: f64,
    /// The share of the dry solid that is left.
    pub residue: f64,
    pub burns: bool,
    pub warnings: Vec<String>,
}

/// What the file has, and the model lacks.
type Lack = String;

/// A property's values, each with its temperature unless it is constant.
type Points = Vec<(Option<f64>, f64)>;

struct Reaction {
    /// Its place in the file's lists.
    index: usize,
    reactant: usize,
    residue: Option<usize>,
    solid_yield: f64,
}

struct File {
    json: Value,
    names: Vec<String>,
    fractions: Vec<f64>,
}

pub fn read(path: &Path) -> Result<Published> {
    let text = crate::data::read_text(path, LARGEST_FILE)?;
    let json = serde_json::from_str(&text).map_err(|cause| {
        Error::input(format!("this is not JSON: {cause}"))
            .in_file(path)
            .cure("give a material of the MaCFP database")
    })?;
    File::new(json).and_then(|file| file.material()).map_err(|lack| {
        let error = Error::input(format!("this material cannot be simulated: {lack}")).in_file(path);
        error.cure("give each property as a `Single Value`, a `Table` over temperature or a `Linear` form, for all components or for each")
    })
}

fn numbers(value: &Value) -> Option<Vec<f64>> {
    value
        .as_array()
        .map_or_else(|| Some(vec![value.as_f64()?]), |list| list.iter().map(Value::as_f64).collect())
}

fn given(name: impl ToString, value: f64) -> Line {
    Line::Given(name.to_string(), toml::Value::from(tidy(value, 10)).to_string())
}

/// The database's earlier layout names only the network. Each reaction has a reactant of its own, and the char comes last.
fn add_components(json: &mut Value) -> Result<(), Lack> {
    let kinetics = &json["Kinetics"];
    let count = numbers(&kinetics["Pre-exponential"]).ok_or("it has no `Pre-exponential`")?.len();
    let is_series = match kinetics["Reaction Network"].as_str().unwrap_or_default() {
        "Series" => true,
        "Parallel" => false,
        _ if count == 1 => false,
        other => return Err(format!("its `Reaction Network` is one that the model lacks ({other})")),
    };
    let mut fractions = numbers(&kinetics["Initial Mass Fraction"]).unwrap_or_default();
    fractions.resize(count + 1, 0.0);
    let product = |reaction: usize| [if is_series { reaction + 1 } else { count + 1 }];
    json["Composition"] = json!({ "Initial Mass Fraction": fractions });
    json["Kinetics"]["Reactants"] = json!(Vec::from_iter((1..=count).map(|reaction| [reaction])));
    json["Kinetics"]["Products"] = json!(Vec::from_iter((1..=count).map(product)));
    Ok(())
}

impl File {
    fn new(mut json: Value) -> Result<Self, Lack> {
        if json.get("Composition").is_none() && json["Kinetics"].get("Reaction Network").is_some() {
            add_components(&mut json)?;
        }
        let composition = &json["Composition"];
        let fractions = numbers(&composition["Initial Mass Fraction"])
            .filter(|all| {
                all.iter().all(|share| *share >= 0.0) && (all.iter().sum::<f64>() - 1.0).abs() < ASH
            })
            .ok_or("it has no `Initial Mass Fraction` that adds up to 1")?;
        let name =
            |index: usize| composition["Component Names"][index].as_str().unwrap_or_default().to_owned();
        Ok(Self { names: (0..fractions.len()).map(name).collect(), fractions, json })
    }

    /// The entry of one reaction in a list, or the one number for all.
    fn of_reaction(&self, section: &str, name: &str, index: usize) -> Result<f64, Lack> {
        let entry = &self.json[section][name];
        let all = entry.get("Value").unwrap_or(entry);
        all.as_f64()
            .or(all[index].as_f64())
            .ok_or(format!("`{name}` has no number for reaction {}", index + 1))
    }

    fn reactions(&self) -> Result<Vec<Reaction>, Lack> {
        let lists = |name: &str| {
            let lists =
                self.json["Kinetics"][name].as_array().and_then(|all| all.iter().map(numbers).collect());
            lists.filter(|all: &Vec<Vec<f64>>| !all.is_empty()).ok_or(format!("it has no `{name}`"))
        };
        let (reactants, products) = (lists("Reactants")?, lists("Products")?);
        // Most files count components from 1, and write 0 for gas.
        let first = if reactants.iter().flatten().any(|&number| number == 0.0) { 0.0 } else { 1.0 };
        let place = |number: &f64| {
            Some((number - first) as usize).filter(|&place| *number >= first && place < self.fractions.len())
        };
        let is_solid = |place: &usize| self.json["Composition"]["Component Phases"][*place] != "GAS";
        let reaction = |(index, own): (usize, &Vec<f64>)| {
            let solid_yield = self.of_reaction("Kinetics", "Solid Yield", index)?;
            let left = products.get(index).into_iter().flatten().filter_map(place).filter(is_solid);
            match (&own[..], &Vec::from_iter(left.filter(|_| solid_yield > 0.0))[..]) {
                ([only], left @ ([] | [_]))
                    if (0.0..=1.0).contains(&solid_yield) && left.is_empty() == (solid_yield == 0.0) =>
                {
                    let reactant = place(only)
                        .ok_or(format!("reaction {} has no component as its reactant", index + 1))?;
                    Ok(Reaction { index, reactant, residue: left.first().copied(), solid_yield })
                }
                _ => Err(format!(
                    "reaction {} does not turn one reactant into gas and at most one solid",
                    index + 1
                )),
            }
        };
        reactants.iter().enumerate().map(reaction).collect()
    }

    fn property(&self, section: &str, name: &str, component: usize) -> Result<Option<Points>, Lack> {
        let whole = self.json[section].get(name).or(self.json[section].get(format!("{name} Coefficient")));
        let Some(whole) = whole.filter(|whole| whole["Form"] != "None") else {
            return if name == "Absorption" { Ok(None) } else { Err(format!("it has no `{name}`")) };
        };
        let own = match whole.get("Components").or(whole.get("Value")) {
            Some(Value::Object(each)) => each.get(&self.names[component]).unwrap_or(&Value::Null),
            Some(Value::Array(each)) if whole.get("Temperatures").is_none() => {
                each.get(component).unwrap_or(&Value::Null)
            }
            _ => whole,
        };
        let constant = || Some(vec![(None, own.get("Value").unwrap_or(own).as_f64()?)]);
        let table = || {
            let (kelvin, values) = (numbers(&own["Temperatures"])?, numbers(&own["Values"])?);
            (kelvin.len() == values.len()).then(|| kelvin.into_iter().map(Some).zip(values).collect())
        };
        let line = || {
            let [at_zero, slope] = [["C0", "Intercept"], ["C1", "Slope"]]
                .map(|keys| keys.iter().find_map(|key| own[key].as_f64()));
            let (at_zero, slope) = at_zero.zip(slope).filter(|_| !has_higher_terms(own))?;
            // A falling line stays level from where a tenth of it is left.
            let hottest = if slope < 0.0 { (-0.9 * at_zero / slope).floor() } else { f64::INFINITY };
            Some(
                LINE_ENDS
                    .map(|kelvin| kelvin.min(hottest))
                    .map(|kelvin| (Some(kelvin), at_zero + slope * kelvin))
                    .to_vec(),
            )
        };
        let may_vary = ["Heat Capacity", "Conductivity"].contains(&name);
        let points = constant().or_else(|| table().or_else(line).filter(|_| may_vary));
        points.filter(|points| !points.is_empty()).map(Some).ok_or_else(|| {
            let form = own["Form"].as_str().or(whole["Form"].as_str()).unwrap_or("none");
            match () {
                _ if own.get("Heat Flux").is_some() => format!("its `{name}` depends on the heat flux"),
                _ if own.get("parallel").is_some() => {
                    format!("its `{name}` depends on the direction of the grain")
                }
                _ => format!("its `{name}` has a form that the model lacks ({form})"),
            }
        })
    }

    /// The properties of one component in our units, by our names.
    fn solid(&self, component: usize) -> Result<Vec<(String, f64)>, Vec<Lack>> {
        let (mut solid, mut lacks): (Vec<(String, f64)>, _) = (Vec::new(), Vec::new());
        for (section, name, ours, factor) in PROPERTIES {
            let points = self.property(section, name, component).map_err(|lack| lacks.push(lack));
            for (kelvin, value) in points.ok().flatten().into_iter().flatten() {
                let name = kelvin.map_or(ours.to_owned(), |kelvin| format!("{ours}_{kelvin:.0}K"));
                let density = solid.first().map_or(1.0, |density| density.1);
                let value =
                    if ours == "absorption" { self.absorption(value, density) } else { factor * value };
                if solid.iter().all(|(known, _)| *known != name) {
                    solid.push((name, value));
                }
            }
        }
        if lacks.is_empty() { Ok(solid) } else { Err(lacks) }
    }

    fn is_absorption_of_fds(&self) -> bool {
        self.json["Transport"]["Absorption"]["Note"]
            .as_str()
            .is_some_and(|note| note.contains("coefficient of FDS"))
            || self.json["Calibration"]
                .as_array()
                .is_some_and(|all| !all.is_empty() && all.iter().all(|each| each["Model"] == "swarmfit"))
    }

    /// FDS's coefficient. A solid with none absorbs at its surface.
    fn absorption(&self, value: f64, density: f64) -> f64 {
        const OPAQUE: f64 = 1e8;
        /// What FDS takes as opaque.
        const DARKEST: f64 = 5e4;
        let is_per_mass = self.json["Units"]["Absorption Coefficient"] == "m^2/kg";
        let per_metre = if is_per_mass { value * density } else { value };
        match if self.is_absorption_of_fds() { per_metre } else { per_metre / 2.0 } {
            own if own > 0.0 && own < DARKEST => own,
            _ => OPAQUE,
        }
    }

    fn material(&self) -> Result<Published, Lack> {
        let is_water =
            |place: usize| ["moisture", "water"].contains(&self.names[place].to_lowercase().as_str());
        let (drying, reactions): (Vec<_>, Vec<_>) =
            self.reactions()?.into_iter().partition(|each| is_water(each.reactant));
        let dry: f64 = (0..self.fractions.len())
            .filter(|&place| !is_water(place))
            .map(|place| self.fractions[place])
            .sum();
        let share = |place: usize| self.fractions[place] / dry;
        let scheme = scheme(&reactions, &share)?;
        let is_consumed =
            |place: &usize| is_water(*place) || reactions.iter().any(|each| each.reactant == *place);
        let inert: f64 = (0..self.fractions.len()).filter(|place| !is_consumed(place)).map(share).sum();
        if inert > ASH + 1e-9 {
            return Err(format!("{:.0} % of it is a component that never reacts", 100.0 * inert));
        }

        let chars = Vec::from_iter(
            reactions.iter().filter_map(|each| each.residue).filter(|place| !is_consumed(place)),
        );
        let places = reactions.iter().map(|each| each.reactant).chain(chars.iter().copied());
        let (mut solids, mut lacks) = (Vec::new(), indexmap::IndexSet::new());
        places.for_each(|place| {
            self.solid(place).map_or_else(|own| lacks.extend(own), |solid| solids.push(solid))
        });
        if !lacks.is_empty() {
            return Err(Vec::from_iter(lacks).join("; "));
        }
        let chars = solids.split_off(reactions.len());
        if chars.iter().any(|char| *char != chars[0]) {
            return Err("it has several chars with different properties, and the model has one".to_owned());
        }

        let mut lines = vec![Line::Comment("The material, as its file gives it.".into())];
        lines.push(Line::Given("scheme".to_owned(), format!("\"{scheme}\"")));
        let burns = self.json["Combustion"].get("Heat of Combustion").is_some();
        let mut residue = if scheme == "consecutive" { 1.0 } else { 0.0 };
        for (Reaction { index, reactant, solid_yield, .. }, i) in reactions.iter().zip(1..) {
            let kinetics = |name| self.of_reaction("Kinetics", name, *index);
            let whole = if scheme == "parallel" { share(*reactant) / (1.0 - inert) } else { 1.0 };
            lines.extend([
                given(format!("A{i}"), kinetics("Pre-exponential")?),
                given(format!("E{i}"), kinetics("Activation Energy")? / 1e3),
                given(format!("n{i}"), kinetics("Reaction Order")?),
                given(format!("c{i}"), whole * (1.0 - solid_yield)),
                given(
                    format!("heat_of_reaction{i}"),
                    self.of_reaction("Thermodynamics", "Heat of Pyrolysis", *index)? / 1e3,
                ),
            ]);
            if scheme == "parallel" {
                if *solid_yield > 0.99 {
                    return Err(format!(
                        "reaction {} gives no gas, and is one of several in parallel",
                        index + 1
                    ));
                }
                lines.push(given(format!("charring{i}"), solid_yield / (1.0 - solid_yield)));
            }
            if kinetics("Gives Steam") == Ok(1.0) {
                lines.push(Line::Given(format!("gas{i}"), "\"WATER VAPOR\"".to_owned()));
            }
            if burns {
                let heat = self.of_reaction("Combustion", "Heat of Combustion", *index)?;
                lines.push(given(format!("heat_of_combustion{i}"), heat / 1e6));
            }
            residue = match scheme {
                "parallel" => residue + whole * solid_yield,
                "consecutive" => residue * solid_yield,
                _ => residue + solid_yield / reactions.len() as f64,
            };
        }
        let others = solids.iter().zip(1..).map(|(solid, i)| (format!("component{i}_"), solid));
        let others = others.chain(chars.first().map(|char| ("char_".to_owned(), char)));
        for (prefix, solid) in
            [(String::new(), &solids[0])].into_iter().chain(others.filter(|(_, solid)| **solid != solids[0]))
        {
            lines.extend(solid.iter().map(|(name, value)| given(format!("{prefix}{name}"), *value)));
        }
        for (name, pointer) in OWN_KEYS {
            lines.extend(self.json.pointer(pointer).and_then(Value::as_f64).map(|value| given(name, value)));
        }
        if let Some(Reaction { index, reactant, .. }) = drying.first() {
            // Our own files give the heat that steam carries as a rise of the water's conductivity.
            if let Ok(Some(points)) = self.property("Transport", "Conductivity", *reactant)
                && let [(Some(293.0), cold), (Some(353.0), hot)] = points[..]
                && hot > cold
            {
                lines.push(given("steam_transport", (hot - cold) / 100.0));
            }
            lines.push(given("drying_A", self.of_reaction("Kinetics", "Pre-exponential", *index)?));
            lines.push(given("drying_E", self.of_reaction("Kinetics", "Activation Energy", *index)? / 1e3));
            let heat = self.of_reaction("Thermodynamics", "Heat of Pyrolysis", *index)?;
            lines.push(given("drying_heat", heat / 1e3));
        }

        let has_absorption = solids[0].iter().any(|(name, _)| name == "absorption");
        let has_other_order =
            |each: &Reaction| self.of_reaction("Kinetics", "Reaction Order", each.index) != Ok(1.0);
        let warnings = [
            (has_absorption && !self.is_absorption_of_fds())
                .then(|| "the material's absorption is taken as a Beer-Lambert coefficient, and halved to give FDS's".to_owned()),
            (drying.len() > 1 || drying.iter().any(has_other_order))
                .then(|| "the material's drying is changed: the model takes its first reaction, with the order 1".to_owned()),
            (inert > 0.0).then(|| format!("the material's {:.1} % of inert solid are left out", 100.0 * inert)),
            (dry < 1.0 - 1e-9 && !drying.is_empty())
                .then(|| format!("the material's moisture of {:.3} is left out, since each sample has its own", 1.0 / dry - 1.0)),
        ];
        Ok(Published {
            lines,
            density: solids[0][0].1,
            residue,
            burns,
            warnings: warnings.into_iter().flatten().collect(),
        })
    }
}

fn scheme(reactions: &[Reaction], share: &dyn Fn(usize) -> f64) -> Result<&'static str, Lack> {
    let consumers = |place: usize| reactions.iter().filter(|each| each.reactant == place).count();
    let ends = |each: &Reaction| each.residue.is_none_or(|place| consumers(place) == 0);
    let is_chain = reactions
        .windows(2)
        .all(|pair| pair[0].residue == Some(pair[1].reactant) && share(pair[1].reactant) == 0.0);
    match reactions.last() {
        Some(_) if reactions.iter().all(|each| ends(each) && consumers(each.reactant) == 1) => Ok("parallel"),
        Some(_) if reactions.iter().all(|each| ends(each) && consumers(each.reactant) == reactions.len()) => {
            Ok("competing")
        }
        Some(last) if is_chain && ends(last) => Ok("consecutive"),
        _ => Err("its reactions are not all parallel, all consecutive or all competing".to_owned()),
    }
}

/// True for a polynomial with a coefficient, such as `C3` or `D0`, beyond those of a straight line.
fn has_higher_terms(property: &Value) -> bool {
    let is_higher = |key: &str| {
        key.len() == 2 && key.ends_with(|sign: char| sign.is_ascii_digit()) && !["C0", "C1"].contains(&key)
    };
    property
        .as_object()
        .into_iter()
        .flatten()
        .any(|(key, value)| is_higher(key) && value.as_f64() != Some(0.0))
}
