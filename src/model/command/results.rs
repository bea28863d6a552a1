//! From the files that a program wrote to the model's outputs.

use super::numbers::{Picker, number};
use super::spec::{NumberSpec, OutputSpec};
use crate::data::{self, Column, Conversion, Format, Mapping, Role};
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use crate::model::launch::Finished;
use crate::model::printed::STDOUT;
use crate::model::work::{WorkDirectory, inner_name};
use crate::model::{Failure, Interface, Output, Outputs};
use indexmap::IndexMap;
use std::path::{Path, PathBuf};

const MAX_LOG_BYTES: u64 = 200_000_000;

/// Where a program's outputs are.
pub struct Results {
    table: Option<OutputTable>,
    pickers: Vec<Picker>,
}

struct OutputTable {
    file: PathBuf,
    format: Format,
    mapping: Mapping,
}

/// A program that has ended well.
pub struct FinishedProgram<'a> {
    pub interface: &'a Interface,
    pub experiment: usize,
    pub directory: WorkDirectory,
    pub finished: Finished,
}

impl Results {
    pub fn new(
        output: Option<ShortOr<PathBuf, OutputSpec>>,
        numbers: IndexMap<String, ShortOr<String, NumberSpec>>,
    ) -> Result<Self> {
        let output = match output {
            Some(ShortOr::Short(file)) => Some(OutputSpec { file: Some(file), ..OutputSpec::default() }),
            Some(ShortOr::Table(output)) => Some(output),
            None => numbers.is_empty().then(OutputSpec::default),
        };
        let table = output.map(|OutputSpec { file, columns, format }| {
            let file = inner_name(&file.unwrap_or(STDOUT.into())).map_err(|error| error.under("file"))?;
            data::check_settings(&format, &columns)?;
            Ok(OutputTable { file, format, mapping: columns })
        });
        let table = table.transpose().map_err(|error: Error| error.under("output"))?;
        let pickers = numbers
            .into_iter()
            .map(|(name, spec)| Picker::new(&name, spec).map_err(|error| error.under(name).under("numbers")));
        Ok(Self { table, pickers: pickers.collect::<Result<_>>()? })
    }

    /// A result that is there before the run would score a program that wrote nothing.
    pub fn refuse_inputs(&self, is_input: impl Fn(&Path) -> bool) -> Result<()> {
        let table = self.table.iter().map(|table| ("output", &table.file));
        match table
            .chain(self.pickers.iter().map(|picker| ("numbers", &picker.file)))
            .find(|(_, file)| is_input(file))
        {
            Some((key, file)) => {
                let error = Error::input(format!("`{}` is both an input and a result", file.display()));
                Err(error.cure("take it out of `copy` and `templates`: the program must write it").under(key))
            }
            None => Ok(()),
        }
    }

    /// The files that the program must write.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        let table = self.table.iter().map(|table| &table.file);
        table.chain(self.pickers.iter().map(|picker| &picker.file)).filter(|file| *file != Path::new(STDOUT))
    }

    /// Without a table, all outputs are known before the first run.
    pub fn check(&self, interface: &Interface) -> Result<()> {
        let mut required = interface.outputs[..interface.required].iter().zip(self.pickers_for(interface));
        match required.find(|(_, picker)| picker.is_none()) {
            Some((name, _)) if self.table.is_none() => {
                let error = Error::input(format!("the model gives no output `{name}`")).under("numbers");
                Err(error
                    .cure("add a pattern for it to `numbers`, or name the program's table with `output`"))
            }
            _ => Ok(()),
        }
    }

    /// For each of the project's outputs, the pattern that gives it.
    fn pickers_for(&self, interface: &Interface) -> Vec<Option<&Picker>> {
        if self.table.is_none() && self.pickers.len() == 1 && interface.wants_only_cost() {
            return vec![self.pickers.first()];
        }
        let names: Vec<&String> = self.pickers.iter().map(|picker| &picker.name).collect();
        interface.sources(&names).into_iter().map(|source| Some(&self.pickers[source?])).collect()
    }

    /// Fills the outputs, and returns the names of all that the program gave.
    pub fn read(&self, run: &mut FinishedProgram, outputs: &mut Outputs) -> Result<Vec<String>, Failure> {
        let mut names = match &self.table {
            Some(table) => table.read(run, outputs)?,
            None => Vec::new(),
        };
        for (slot, picker) in self.pickers_for(run.interface).into_iter().enumerate() {
            // The table's column of that name yields only to a pattern of exactly that name.
            let is_free = outputs.get(slot) == Output::Missing;
            if let Some(picker) = picker.filter(|own| is_free || own.name == run.interface.outputs[slot]) {
                let log = run.text(&picker.file)?;
                outputs.set_number(slot, picker.pick(&log).map_err(|deed| run.finished.blame(&deed))?);
            }
        }
        names.extend(self.pickers.iter().map(|picker| picker.name.clone()));
        Ok(names)
    }
}

impl FinishedProgram<'_> {
    /// The size of a file that the program should have written.
    fn size(&self, name: &Path) -> Result<u64, Failure> {
        let size = if name == STDOUT {
            Some(self.finished.printed.stdout.length())
        } else {
            self.directory.path().join(name).metadata().ok().filter(|it| it.is_file()).map(|it| it.len())
        };
        let deed = match size {
            Some(size @ 1..) => return Ok(size),
            _ if name == STDOUT => "printed nothing".to_owned(),
            Some(_) => format!("left `{}` empty", name.display()),
            None => format!("wrote no file `{}`", name.display()),
        };
        let mut failure = self.finished.blame(&format!("exited with status 0 but {deed}"));
        if name != STDOUT {
            failure.message +=
                "\nhelp: if the file comes later, say how long it may take, as in `wait = \"30s\"`";
        }
        Err(failure)
    }

    fn text(&self, name: &Path) -> Result<String, Failure> {
        self.size(name)?;
        if name == STDOUT {
            return Ok(String::from_utf8_lossy(&self.finished.printed.stdout.bytes()).into_owned());
        }
        Ok(data::read_text(&self.directory.path().join(name), MAX_LOG_BYTES)?)
    }
}

impl OutputTable {
    fn read(&self, run: &mut FinishedProgram, outputs: &mut Outputs) -> Result<Vec<String>, Failure> {
        let short = if run.size(&self.file)? < 256 { run.text(&self.file)? } else { String::new() };
        if let Some(number) = number(&short).filter(|_| self.mapping.is_empty()) {
            outputs.set_number(0, number);
            return Ok(Vec::new());
        }
        if self.file == Path::new(STDOUT) {
            run.finished.printed.save()?;
        }
        let file = run.directory.path().join(&self.file);
        let origin = run.interface.experiments[run.experiment].origin;
        let read = |mapping: &Mapping| {
            data::read_dated_table(&file, &self.format, mapping, origin).map(|read| read.0)
        };
        let columns = read(&self.mapping).map_err(|error| {
            // To the reader of tables, a row of NaN is no row.
            let mut values = short.split([',', ';', ' ', '\t', '\n']).filter_map(number).peekable();
            match values.peek().copied().filter(|_| values.all(|value| !value.is_finite())) {
                Some(value) => run.finished.blame(&format!("wrote {value} as its result")),
                None => {
                    // The directory will have moved by the time that this is read.
                    let error =
                        error.to_string().replace(&*file.to_string_lossy(), &self.file.to_string_lossy());
                    Failure::new(format!("cannot read the result `{}`: {error}", self.file.display()))
                }
            }
        })?;
        match &columns[..] {
            [only] if only.values.len() == 1 && run.interface.wants_only_cost() => {
                outputs.set_number(0, only.values[0])
            }
            _ => store(&columns, run, outputs)?,
        }
        // Columns that the mapping leaves out keep their headers, above all the program's own x.
        let x = run.interface.experiments[run.experiment].x_column();
        let is_wanted = |slot: usize| {
            slot < run.interface.required || x.is_some_and(|x| x.name == run.interface.outputs[slot])
        };
        let is_lacking = |slot| is_wanted(slot) && outputs.get(slot) == Output::Missing;
        if !self.mapping.is_empty()
            && (0..run.interface.outputs.len()).any(is_lacking)
            && let Ok(unmapped) = read(&Mapping::default())
        {
            store(&unmapped, run, outputs)?;
        }
        Ok(columns.into_iter().map(|column| column.name).collect())
    }
}

/// Fills the empty slots that have a column, in the measured unit where both units are known.
fn store(columns: &[Column], run: &FinishedProgram, outputs: &mut Outputs) -> Result<(), Failure> {
    let Interface { outputs: wanted, experiments, .. } = run.interface;
    let names: Vec<&String> = columns.iter().map(|column| &column.name).collect();
    for (slot, source) in run.interface.sources(&names).into_iter().enumerate() {
        let Some(column) = source.map(|at| &columns[at]).filter(|_| outputs.get(slot) == Output::Missing)
        else {
            continue;
        };
        let name = &wanted[slot];
        let conversion = match experiments[run.experiment].column(name) {
            Some(measured) => conversion(name, column, measured)?,
            // A prediction that has no measurements is shown in the unit of the fitted ones.
            None if experiments[run.experiment].role == Role::Validation => {
                let fitted =
                    experiments.iter().find_map(|other| other.column(name).filter(|own| own.unit.is_some()));
                fitted.map_or(Ok(Conversion::NONE), |measured| conversion(name, column, measured))?
            }
            None => Conversion::NONE,
        };
        match column.values[..] {
            [number] => outputs.set_number(slot, conversion.apply(number)),
            ref curve => {
                let buffer = outputs.curve(slot, curve.len());
                buffer.iter_mut().zip(curve).for_each(|(stored, &value)| *stored = conversion.apply(value));
            }
        }
    }
    Ok(())
}

fn conversion(name: &str, simulated: &Column, measured: &Column) -> Result<Conversion, Failure> {
    let (Some(from), Some(to)) = (&simulated.unit, &measured.unit) else { return Ok(Conversion::NONE) };
    Conversion::between(from, to).or_else(|_| match simulated.is_unit_guessed || measured.is_unit_guessed {
        true => Ok(Conversion::NONE),
        false => Err(Failure::mismatch(format!(
            "the program gives `{name}` in {from}, which cannot be compared with the measured {to}\n\
             help: for shares, give both columns `normalise = \"first\"`, in the experiment's `columns` and in those of \
             `output`; or correct a unit with `from`, or convert by hand with `factor`"
        ))),
    })
}
