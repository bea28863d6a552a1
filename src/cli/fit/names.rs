//! Which names of the equations are columns, and which are parameters.
//!
//! Any name would do as a parameter, so a mistyped column would be fitted without a word. What looks like
//! one is refused, unless the user has given it a start or a bound.

use super::typed::{Typed, map_names};
use crate::cli::init::equations::identifier;
use crate::data::{Likeness, Survey, same_name};
use crate::error::{Error, Result};
use indexmap::{IndexMap, IndexSet};
use toml::Table;

/// Names that are seldom meant as parameters.
const USUAL_INPUTS: [&str; 3] = ["x", "t", "time"];
/// Headers of the rows' errors, which other programs take for weights unasked.
const USUAL_ERRORS: [&str; 8] = ["sigma", "sd", "std", "err", "error", "yerr", "dy", "uncertainty"];

pub struct Resolved {
    pub equations: IndexMap<String, String>,
    pub parameters: IndexMap<String, Table>,
    /// Their positions in the file, from 0.
    pub columns: IndexMap<String, usize>,
    pub warnings: Vec<String>,
}

struct Resolver<'a> {
    survey: &'a Survey,
    given: IndexMap<String, Table>,
    columns: IndexMap<String, usize>,
    warnings: Vec<String>,
}

pub fn resolve(Typed { mut equations, given }: Typed, survey: &Survey) -> Result<Resolved> {
    let mut resolver = Resolver { survey, given, columns: IndexMap::new(), warnings: Vec::new() };
    let defined: Vec<String> = equations.iter().filter_map(|(left, _)| left.clone()).collect();
    let mut used = IndexSet::new();
    for (_, right) in &mut equations {
        *right = map_names(right, |name, rest| {
            let is_taken = defined.iter().any(|own| own == name) || resolver.is_taken(name);
            match name {
                "e" if !is_taken && rest.starts_with('^') => return Some("exp(1)".to_owned()),
                "pi" | "Pi" | "PI" | "π" if !is_taken => return Some("pi".to_owned()),
                _ => used.insert(name.to_owned()),
            };
            None
        });
    }
    if let Some(unused) = resolver.given.keys().find(|name| !used.contains(*name) || defined.contains(name)) {
        let error = Error::input(format!("the equation has no parameter `{unused}`"));
        return Err(error.suggest(unused, used.iter().filter(|name| !defined.contains(name))));
    }
    let free: Vec<&String> = used.iter().filter(|name| !defined.contains(name)).collect();
    defined.iter().chain(&used).try_for_each(|name| resolver.refuse_text(name))?;
    for name in &defined {
        resolver.take_column(name, if used.contains(name) { Likeness::Alike } else { Likeness::Doubtful })?;
    }
    let outputs = resolver.columns.len();
    for likeness in [Likeness::Alike, Likeness::Doubtful] {
        if resolver.columns.len() == outputs {
            free.iter().try_for_each(|name| resolver.take_column(name, likeness))?;
        }
    }
    let has_inputs = resolver.columns.len() > outputs;

    let mut named = IndexMap::new();
    for (left, right) in equations {
        let left = left.map_or_else(|| resolver.take_output(&right), Ok)?;
        if !resolver.columns.contains_key(&left) && !used.contains(&left) {
            return Err(resolver.no_column(&left, &right));
        }
        if named.insert(left.clone(), right).is_some() {
            return Err(Error::input(format!("there are two equations for `{left}`")).cure("remove one"));
        }
    }
    let parameters: Vec<&String> =
        free.into_iter().filter(|name| !resolver.columns.contains_key(*name)).collect();
    resolver.doubt(&parameters, has_inputs)?;
    let Resolver { given, columns, warnings, .. } = resolver;
    let keys = |name: &String| (name.clone(), given.get(name).cloned().unwrap_or_default());
    Ok(Resolved {
        equations: named,
        parameters: parameters.into_iter().map(keys).collect(),
        columns,
        warnings,
    })
}

impl Resolver<'_> {
    fn is_taken(&self, name: &str) -> bool {
        self.given.contains_key(name)
            || self.nearest(name).first().is_some_and(|near| near.0 < Likeness::Doubtful)
    }

    fn refuse_text(&self, name: &str) -> Result<()> {
        if self.is_taken(name) || !self.survey.text_columns().iter().any(|header| same_name(header, name)) {
            return Ok(());
        }
        let error = Error::input(format!("`{name}` is a column of text, and equations read only numbers"));
        Err(error.in_file(self.survey.path()).cure(format!(
            "for a fit by groups, begin with `swarmfit init DIR FILE`, and add `split = \"{name}\"`; {}",
            self.listed()
        )))
    }

    /// The columns that a name fits best, with how well.
    fn nearest(&self, name: &str) -> Vec<(Likeness, usize)> {
        let rank = |(position, label): (usize, &crate::data::Label)| {
            let is_own = identifier(self.survey, position) == name;
            Some((if is_own { (Likeness::Exact, 0) } else { label.closeness(name)? }, position))
        };
        let ranked: Vec<_> = self.survey.labels().filter_map(rank).collect();
        let best = ranked.iter().map(|(rank, _)| *rank).min();
        ranked
            .into_iter()
            .filter(|(rank, _)| Some(*rank) == best)
            .map(|(rank, position)| (rank.0, position))
            .collect()
    }

    /// The names of the columns that the equations do not use, with their positions.
    fn spare(&self) -> Vec<(String, usize)> {
        let positions = self.survey.labels().map(|(position, _)| position);
        let spare = positions.filter(|position| !self.columns.values().any(|used| used == position));
        spare.map(|position| (identifier(self.survey, position), position)).collect()
    }

    fn listed(&self) -> String {
        let names =
            self.survey.labels().map(|(position, _)| format!("`{}`", identifier(self.survey, position)));
        format!("the file's columns of numbers are {}", names.take(30).collect::<Vec<_>>().join(", "))
    }

    /// Takes a name for a column, if it is at least so like one.
    fn take_column(&mut self, name: &str, least: Likeness) -> Result<()> {
        match self.nearest(name)[..] {
            _ if self.given.contains_key(name) => {}
            [(likeness, _), ..] if likeness > least => {}
            [] => {}
            [(Likeness::Doubtful, position)] if self.columns.values().any(|&used| used == position) => {}
            [(likeness, position)] => {
                if likeness == Likeness::Doubtful {
                    let own = identifier(self.survey, position);
                    self.warnings.push(format!("there is no column `{name}`, so `{own}` is taken for it"));
                }
                self.columns.insert(name.to_owned(), position);
            }
            [(_, first), (_, second), ..] => {
                let [first, second] = [first, second].map(|position| identifier(self.survey, position));
                let error = Error::input(format!("`{name}` could be either of two columns"));
                return Err(error.in_file(self.survey.path()).cure(format!("write `{first}` or `{second}`")));
            }
        }
        Ok(())
    }

    /// The column for an equation with no left-hand side: `y`, or the only one that is left.
    fn take_output(&mut self, right: &str) -> Result<String> {
        let spare = self.spare();
        let is_y = |(name, _): &&(String, usize)| name.eq_ignore_ascii_case("y");
        let Some((name, position)) = spare.iter().find(is_y).or(spare.first().filter(|_| spare.len() == 1))
        else {
            let example = spare.last().map_or("y", |(name, _)| name);
            let error = Error::input(format!("`{right}` does not say which column it is fitted to"));
            return Err(error.cure(format!("begin it as in `{example} = `; {}", self.listed())));
        };
        self.columns.insert(name.clone(), *position);
        Ok(name.clone())
    }

    fn no_column(&self, left: &str, right: &str) -> Error {
        let error = Error::input(format!("there is no column `{left}` to fit")).in_file(self.survey.path());
        let names: Vec<String> =
            self.survey.labels().map(|(position, _)| identifier(self.survey, position)).collect();
        match &names[..] {
            [x, y] if left == "y" => {
                let right = map_names(right, |name, _| (name == "x").then(|| x.clone()));
                error.cure(format!("use the file's own names, as in \"{y} = {right}\""))
            }
            _ => error.suggest(left, &names),
        }
    }

    /// Refuses a parameter that is more likely a column, and warns of one that may be.
    fn doubt(&mut self, parameters: &[&String], has_inputs: bool) -> Result<()> {
        if parameters.is_empty() {
            let error = Error::input("the equation has no parameter to fit");
            return Err(error.cure(format!("use a name that is no header; {}", self.listed())));
        }
        let spare = self.spare();
        let unsaid: Vec<&String> =
            parameters.iter().copied().filter(|name| !self.given.contains_key(*name)).collect();
        let confirm =
            |name: &str| format!("if it is a parameter, give it a start or bounds, or `{name}=:` for none");
        for name in &unsaid {
            if let Some((column, _)) = spare.iter().find(|(column, _)| is_slip(name, column)) {
                let error = Error::input(format!("there is no column `{name}`, so it would be a parameter"));
                return Err(error.cure(format!("did you mean `{column}`?")).cure_also(&confirm(name)));
            }
        }
        // One parameter alone is a mean.
        if !has_inputs && parameters.len() > 1 && !unsaid.is_empty() {
            let names: Vec<String> = unsaid.iter().map(|name| format!("`{name}`")).collect();
            let error = Error::input(format!(
                "the equation uses no column: {} would all be parameters",
                names.join(", ")
            ));
            return Err(error.cure(self.listed()));
        }
        if let Some((errors, _)) =
            spare.iter().find(|(name, _)| USUAL_ERRORS.contains(&&*name.to_lowercase()))
        {
            self.warnings.push(format!(
                "the column `{errors}` is not used, and all rows count alike; the project file says how to weigh them"
            ));
        }
        for name in unsaid {
            let is_near = |(column, _): &(String, usize)| may_be_slip(name, column);
            if spare.iter().any(is_near) || USUAL_INPUTS.contains(&name.as_str()) {
                self.warnings
                    .push(format!("`{name}` is no column, and is fitted as a parameter; {}", self.listed()));
            }
        }
        Ok(())
    }
}

/// A word with a slip of the finger, or cut short. A column with a number added, as in `dose0`, is neither.
fn is_slip(name: &str, column: &str) -> bool {
    let (name, column) = (name.to_lowercase(), column.to_lowercase());
    let (length, whole) = (name.chars().count(), column.chars().count());
    let is_numbered = name.strip_prefix(&column).is_some_and(|rest| rest.parse::<u32>().is_ok());
    let is_mistyped =
        whole >= 4 && length >= 3 && strsim::osa_distance(&name, &column) <= 1 + usize::from(whole >= 7);
    !is_numbered && (is_mistyped || length >= 4 && column.starts_with(&name))
}

/// A symbol that differs only in its case or its number, as `x3` does from `x2`, or in one letter more.
fn may_be_slip(name: &str, column: &str) -> bool {
    let stem = |name: &str| name.trim_end_matches(|sign: char| sign.is_ascii_digit()).to_lowercase();
    stem(name) == stem(column)
        || name.len() > 1
            && strsim::osa_distance(name, column) <= 1
            && name.chars().next() == column.chars().next()
}
