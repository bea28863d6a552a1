//! Measurement files, in the forms in which laboratories save them.

use crate::support::{Folder, assert_near, checkout, number, reference};
use proptest::prelude::*;
use serde_json::{Value, json};
use std::fs;

/// Names, units and rows, with NaN for a gap.
#[derive(Debug, Clone)]
struct Table {
    names: Vec<String>,
    units: Vec<String>,
    rows: Vec<Vec<f64>>,
}

/// One way to save a table. Each field picks from a list in [`Table::saved`].
#[derive(Debug, Clone, Copy, Default)]
struct Form {
    encoding: usize,
    line_end: usize,
    separator: usize,
    numbers: usize,
    heading: usize,
    clutter: usize,
    gap: usize,
    decimal_comma: bool,
    quotes: bool,
    trailing: bool,
}

const NO_HEADER: usize = 7;
/// Published tables are read whole, and saved again only this far, to keep the tests quick.
const RESAVED_ROWS: usize = 250;

prop_compose! {
    fn forms()(
        (encoding, line_end, separator, numbers) in (0..5usize, 0..3usize, 0..4usize, 0..6usize),
        (heading, clutter, gap) in (0..=NO_HEADER, 0..5usize, 0..3usize),
        (decimal_comma, quotes, trailing) in any::<(bool, bool, bool)>(),
    ) -> Form {
        Form { encoding, line_end, separator, numbers, heading, clutter, gap, decimal_comma, quotes, trailing }
    }
}

prop_compose! {
    /// Time in quarter seconds, so that some cell always tells the decimal mark.
    fn tables()(rows in prop::collection::vec((1..4000, -99_999_999..99_999_999, 0..9, -99_999..99_999), 3..40)) -> Table {
        let mut time = 0.25;
        let row = |(index, (step, temperature, digits, mass)): (usize, (i32, i32, i32, i32))| {
            time += f64::from(step) / 2.0;
            let mass = if digits == 0 && index > 1 { f64::NAN } else { f64::from(mass) / 10f64.powi(digits) };
            vec![time, f64::from(temperature) / 1000.0, mass]
        };
        let words = |words: [&str; 3]| words.map(str::to_owned).to_vec();
        let rows = rows.into_iter().enumerate().map(row).collect();
        Table { names: words(["Time", "Temp", "Mass"]), units: words(["s", "°C", "µg"]), rows }
    }
}

fn spelled(value: f64, form: Form) -> String {
    let plain = value.to_string();
    let (digits, exponent) =
        format!("{value:e}").split_once('e').map_or((String::new(), 0), |(digits, exponent)| {
            (digits.to_owned(), exponent.parse::<i32>().unwrap())
        });
    let grouped = |mark: char| {
        let mut text = plain.clone();
        let (start, end) = (usize::from(plain.starts_with('-')), plain.find('.').unwrap_or(plain.len()));
        (start + 1..end).rev().filter(|at| (end - at) % 3 == 0).for_each(|at| text.insert(at, mark));
        text
    };
    let text = match form.numbers {
        _ if value.is_nan() => {
            ["NaN", "#N/A", if form.separator == 3 { "nan" } else { "" }][form.gap].to_owned()
        }
        1 => format!("{digits}D{exponent:+03}"),
        2 => format!("{digits}E{exponent:+04}"),
        3 if form.encoding != 4 => plain.replace('-', "−"),
        4 => grouped(','),
        5 => grouped('\u{a0}'),
        _ => plain.clone(),
    };
    let swap = |c| {
        if c == '.' {
            ','
        } else if c == ',' {
            '.'
        } else {
            c
        }
    };
    if form.decimal_comma { text.chars().map(swap).collect() } else { text }
}

impl Table {
    fn saved(&self, form: Form) -> Vec<u8> {
        let separator = [",", ";", "\t", "   "][form.separator];
        let line = |cells: Vec<String>| {
            let quoted = |cell: &String| {
                if form.quotes || cell.contains(separator) { format!("\"{cell}\"") } else { cell.clone() }
            };
            cells.iter().map(quoted).collect::<Vec<_>>().join(separator)
                + if form.trailing { separator } else { "" }
        };
        let labels = |label: fn(&str, &str) -> String| {
            line(self.names.iter().zip(&self.units).map(|(name, unit)| label(name, unit)).collect())
        };
        let (names, units) = (line(self.names.clone()), line(self.units.clone()));
        let heading = match form.heading {
            0 => vec![labels(|name, unit| format!("{name} ({unit})"))],
            1 => vec![labels(|name, unit| format!("{name} [{unit}]"))],
            2 => vec![format!("##{}", labels(|name, unit| format!("{name}/({unit})")))],
            3 => vec![names, labels(|_, unit| format!("[{unit}]"))],
            4 => vec![names, units],
            5 => vec![units, names],
            6 => vec![labels(|name, _| if name.len() > 1 { name.to_uppercase() } else { name.to_owned() })],
            _ => Vec::new(),
        };
        let mut rows: Vec<String> = self
            .rows
            .iter()
            .map(|row| line(row.iter().map(|&value| spelled(value, form)).collect()))
            .collect();
        let (above, between, below) = match form.clutter {
            1 => (vec!["Thermal analysis of the third sample, second run".to_owned(), String::new()], "", ""),
            2 => (
                vec![format!("#SAMPLE MASS /mg:{separator}5.2"), "#DATE: 2024-01-31".to_owned()],
                "# lid on",
                "",
            ),
            3 => (Vec::new(), separator, "End of data"),
            4 if form.heading != NO_HEADER => {
                (["Operator", "Purge flow", "Runs"].map(|key| format!("{key}{separator}20")).to_vec(), "", "")
            }
            _ => (Vec::new(), "", ""),
        };
        if form.clutter > 0 {
            rows.insert(1, between.to_owned());
        }
        let text =
            [above, heading, rows, vec![below.to_owned()]].concat().join(["\n", "\r\n", "\r"][form.line_end]);
        let marked = format!("\u{feff}{text}");
        match form.encoding {
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            4 => text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
            _ => text.into_bytes(),
        }
    }

    /// A folder whose model fails unless it is handed exactly these numbers. The last column is compared.
    fn folder(&self) -> Folder {
        let cells = |row: &Vec<f64>| row.iter().map(|value| format!("{value:e},")).collect::<String>();
        let expected: String = self.rows.iter().map(|row| cells(row) + ";").collect();
        let script = format!(
            r#"function evaluate(p, experiment)
                 local row, curve = 0, {{}}
                 for cells in ("{expected}"):gmatch("[^;]+") do
                   row = row + 1
                   local column = 0
                   for cell in cells:gmatch("[^,]+") do
                     column = column + 1
                     local found = experiment.data["c" .. column][row]
                     assert(found == tonumber(cell) or cell == "NaN" and found ~= found, cell .. " is read as " .. found)
                   end
                   curve[row] = p.k * row
                 end
                 return {{ c{} = curve }}
               end"#,
            self.names.len()
        );
        let folder = Folder::new();
        folder.write("model.lua", script);
        folder
    }

    #[track_caller]
    fn objectives(&self, folder: &Folder, file: &str, by_position: bool) -> Value {
        let mut project =
            format!("model.lua = 'model.lua'\nparameters.k = 0.5\n[[experiments]]\nfile = '{file}'\n");
        for (index, name) in self.names.iter().enumerate() {
            let column = if by_position { json!(index + 1) } else { json!(name) };
            project += &format!("columns.c{} = {{ column = {column}, gaps = 'keep' }}\n", index + 1);
        }
        project += &format!("[[objectives]]\nname = 'c{}'\nscale = 'none'\n", self.names.len());
        folder.write("project.toml", project).swarmfit("eval project.toml --json").json()["objectives"].take()
    }

    fn objectives_in(&self, folder: &Folder, form: Form) -> Value {
        self.objectives(folder.write("saved.txt", self.saved(form)), "saved.txt", form.heading == NO_HEADER)
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 20,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_form_gives_the_same_objectives(table in tables(), forms in prop::collection::vec(forms(), 1..12)) {
        let folder = table.folder();
        let expected = table.objectives_in(&folder, Form::default());
        for form in forms {
            prop_assert_eq!(table.objectives_in(&folder, form), expected.clone());
        }
    }
}

/// The published tables and their paths, read with nothing but `split` and `parse`.
fn published_tables() -> Vec<(String, Table)> {
    let folders =
        ["macfp", "fds-output", "nist-strd"].map(|name| fs::read_dir(reference("data").join(name)).unwrap());
    let paths = folders.into_iter().flatten().map(|entry| entry.unwrap().path().display().to_string());
    let read = |path: String| {
        let text = fs::read_to_string(&path).unwrap();
        let (skipped, separator) = if path.ends_with(".dat") { (59, ' ') } else { (0, ',') };
        let cells = |line: &str| -> Vec<String> {
            let cells = line.trim_start_matches('\u{feff}').split(separator).map(str::trim);
            cells.filter(|cell| !["", "Data:"].contains(cell)).map(str::to_owned).collect()
        };
        let (mut heading, rows): (Vec<_>, Vec<_>) =
            text.lines().skip(skipped).map(cells).partition(|cells| cells[0].parse::<f64>().is_err());
        if heading[0][0] == "s" {
            heading.reverse();
        }
        let split = |(index, header): (usize, &String)| {
            let below = heading.get(1).map_or("-", |units| &units[index]);
            let (name, unit) = header.split_once(" (").unwrap_or((header, below));
            (name.to_owned(), unit.trim_matches(['[', ']', ')']).to_owned())
        };
        let (names, units) = heading[0].iter().enumerate().map(split).unzip();
        let rows = rows.iter().map(|row| row.iter().map(|cell| cell.parse().unwrap()).collect()).collect();
        (path, Table { names, units, rows })
    };
    let tables: Vec<_> =
        paths.filter(|path| path.ends_with(".csv") || path.ends_with(".dat")).map(read).collect();
    assert!(tables.len() >= 40);
    tables
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn published_tables_equal_a_plain_reading_in_every_form() {
    for (path, mut table) in published_tables() {
        table.objectives(&table.folder(), &path, false);
        table.rows.truncate(RESAVED_ROWS);
        let folder = table.folder();
        let expected = table.objectives_in(&folder, Form::default());
        // Among whole numbers alone, `34.780` and `34,780` are ambiguous, so spaces group them.
        let has_fractions = table.rows.iter().flatten().any(|value| value.fract() > 0.0);
        for turn in 0..=NO_HEADER {
            let form = Form {
                encoding: turn % 5,
                line_end: turn % 3,
                separator: turn % 4,
                numbers: if turn == 4 && !has_fractions { 5 } else { turn % 6 },
                heading: turn,
                clutter: (turn + 1) % 5,
                gap: turn % 3,
                decimal_comma: turn % 3 == 1,
                quotes: turn > 5,
                trailing: turn % 2 == 1,
            };
            eprintln!("{path} as {form:?}");
            assert_eq!(table.objectives_in(&folder, form), expected);
        }
    }
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE, and Python with openpyxl, xlwt and odfpy"]
fn published_tables_give_the_same_objectives_as_workbooks() {
    let (mut tables, books) = (published_tables(), Folder::new());
    tables.iter_mut().for_each(|(_, table)| table.rows.truncate(RESAVED_ROWS));
    let mut python = books.program("python3");
    python.arg(checkout("tests/cli/workbooks/make.py"));
    for (index, (_, table)) in tables.iter().enumerate() {
        books.write(&format!("{index}.csv"), table.saved(Form::default()));
        python.arg(format!("{index}.csv"));
    }
    crate::support::Running::start(&mut python).wait().succeeds();
    for (index, (path, table)) in tables.iter().enumerate() {
        let folder = table.folder();
        let expected = table.objectives_in(&folder, Form::default());
        for ending in ["xlsx", "xls", "ods"] {
            let book = books.path(&format!("{index}.{ending}")).display().to_string();
            assert_eq!(table.objectives(&folder, &book, false), expected, "{path} as {ending}");
        }
    }
}

/// A project whose model gives `mass` = 1 + time / 10, for the experiment with these keys.
fn line_through(keys: &str) -> Folder {
    let script = "function evaluate(p, e)
        local mass = {}
        for row, time in ipairs(e.data.time) do mass[row] = p.start + time / 10 end
        return { mass = mass }
    end";
    let objective = "[[objectives]]\nname = 'mass'\nmetric = 'sse'\nscale = 'none'";
    Folder::with_lua(script, &format!("[parameters]\nstart = 1\n[[experiments]]\n{keys}\n{objective}"))
}

fn sse(folder: &Folder, arguments: &str) -> f64 {
    number(&folder.swarmfit(&format!("eval project.toml --json {arguments}")).json(), "objectives.mass")
}

#[test]
fn workbooks_are_read_with_a_choice_of_sheet() {
    for ending in ["xlsx", "xls", "ods"] {
        let folder =
            line_through("file = 'runs'\ncolumns = { time = { unit = 's' }, mass = { unit = 'mg' } }");
        folder.write("runs", fs::read(checkout(&format!("tests/cli/workbooks/runs.{ending}"))).unwrap());
        assert_near(sse(&folder, ""), 4.125f64.powi(2) + 0.25 + 11.766f64.powi(2), 1e-12);
        assert_eq!(sse(&folder, "--set 'experiments.1.format.sheet=run 2'"), 249.0 * 249.0 + 123.0 * 123.0);
        folder.swarmfit("check project.toml").exits(0, &["`Run 2` holds a table too", "format.sheet"]);
        folder
            .swarmfit("check project.toml --set experiments.1.format.sheet=9")
            .exits(2, &["no sheet `9`", "`Run 1`"]);
        let whole = fs::read(folder.path("runs")).unwrap();
        folder.write("runs", &whole[..700]).swarmfit("check project.toml").exits(2, &["as a workbook"]);
    }
}

#[test]
fn check_shows_how_a_file_was_read() {
    let folder = line_through(
        "file = 'run.csv'\nrange.time = [0, 200]\ncolumns = { time = { unit = 's' }, mass = {} }",
    );
    folder.write(
        "run.csv",
        b"Probe \xb5\r\n\r\nTime;Mass\r\nmin;mg\r\n0;1,5\r\n;2\r\n1;#N/A\r\n2;14\r\n9;1\r\nEnde\r\n",
    );
    let shown = folder.swarmfit("check project.toml").succeeds().stdout;
    for part in [
        "run.csv",
        "encoding windows-1252, separator semicolon, decimal comma",
        "header on line 3, units on line 4, data on lines 5 to 9, footer from line 10",
        "5 rows read, 3 used, 2 left out",
        "0 to 120 s; column 1 `Time` in min; min to s",
        "1.5 to 14 mg; column 2 `Mass` in mg; 1 gap",
    ] {
        assert!(shown.contains(part), "no `{part}` in:\n{shown}");
    }
    let read = &folder.swarmfit("check project.toml --json").json()["experiments"][0]["file"];
    assert_eq!(
        (&read["separator"], &read["header_line"], &read["rows_used"]),
        (&json!(";"), &json!(3), &json!(3))
    );
    assert_eq!(sse(&folder, ""), 1.25);
}

#[test]
fn weights_and_deviations_scale_the_residuals() {
    let folder =
        line_through("file = 'run.csv'\nweight = 3\ncolumns = { time = 1, mass = { sigma = 'Error' } }");
    folder.write("run.csv", "Time,Mass,Error\n0,2,0.5\n10,5,1\n20,9,\n");
    assert_near(sse(&folder, ""), 3.0 * (4.0 + 9.0), 1e-12);
}

#[test]
fn errors_name_the_lines_of_the_data_and_of_the_project() {
    let folder =
        line_through("file = 'run.csv'\nx = 'time'\n[experiments.columns]\ntime = 'Time'\nmass = 'Mass'");
    let check = |file: &str| folder.write("run.csv", file).swarmfit("check project.toml");
    check("Time,Weight\n0,1\n").exits(2, &["no column `Mass`", "run.csv:1", "project.toml:10"]);
    check("Time,Mass\n0,1\n5,2\n4,3\n").exits(2, &["runs backwards", "run.csv:4", "project.toml:7"]);
    check("Time,Mass\n0,1\npaused\n4,3\n").exits(2, &["text in the middle", "run.csv:3"]);
    check("Time\tMass\n0\t1,234\n").exits(2, &["ambiguous", "run.csv:2", "decimal"]);
    check("").exits(2, &["no rows of numbers", "project.toml:6"]);
    fs::File::create(folder.path("run.csv")).unwrap().set_len(1_000_000_001).unwrap();
    folder.swarmfit("check project.toml").exits(2, &["too large", "1 GB"]);
}

#[test]
fn projects_from_windows_work_in_a_folder_with_spaces_and_accents() {
    let plain = line_through("file = 'mesures é/n° 1.csv'");
    let folder = Folder::new();
    for name in ["project.toml", "model.lua"] {
        folder.write(
            &format!("Essai à chaud/{name}"),
            format!("\u{feff}{}", plain.read(name).replace('\n', "\r\n")),
        );
    }
    folder.write("Essai à chaud/mesures é/n° 1.csv", "TIME ,Mass (mg)\n0,2\n10,4\n");
    assert_eq!(
        number(&folder.swarmfit("eval 'Essai à chaud/project.toml' --json").json(), "objectives.mass"),
        5.0
    );
    line_through(r#"file = "data\mass.csv""#)
        .swarmfit("check project.toml")
        .exits(2, &["backslash", "project.toml:6"]);
}
