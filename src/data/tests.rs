use super::prepare::{Measurements, Prepared, columns_of};
use super::table::Table;
use super::*;
use crate::error::Result;
use proptest::prelude::*;
use std::path::Path;

const NAN: f64 = f64::NAN;

/// Reads `file` under the keys of an experiment, with objectives on `mass`, `rate` and `y`.
fn load(file: impl AsRef<[u8]>, keys: &str) -> Result<Prepared> {
    let spec: ExperimentSpec =
        crate::keys::read(format!("file = 'f.csv'\n{keys}").parse::<toml::Table>().unwrap())?;
    let spec = spec.comparing(["mass", "rate", "y"]);
    spec.check()?;
    let table = Table::from_bytes(file.as_ref().to_vec(), Path::new("f.csv"), &spec.format)?;
    Measurements::read(&table, &spec)?.prepare(None, &spec, None)
}

fn plain(file: &str) -> Vec<Column> {
    let table = Table::from_bytes(file.into(), Path::new("f.csv"), &Format::default());
    table
        .and_then(|table| columns_of(&table, &Mapping::default(), None))
        .map(|prepared| prepared.columns)
        .unwrap_or_else(|error| panic!("{file}\n{error}"))
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    let is_close =
        |(a, b): (&f64, &f64)| a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-12 * b.abs().max(1.0);
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_close),
        "{found:?}, not {expected:?}"
    );
}

#[track_caller]
fn assert_refused(file: &str, keys: &str, parts: &[&str]) {
    let Err(error) = load(file, keys) else { panic!("accepted: {file}") };
    assert!(error.is_input() && parts.iter().all(|part| error.to_string().contains(part)), "{file}\n{error}");
}

#[test]
fn layouts_give_the_same_columns() {
    for file in [
        "Time,Mass\n[s],[mg]\n0,5.5\n10,4\n",
        "Time,Mass,\ns,mg,\n0,5.5,\n\n,,\n10,4,\n,,\n",
        "s,mg\nTime,Mass\n 0.0E+000, 5.5D0\n 1.0E+001, 4\n",
        "Run 5, PMMA\n\nTime (s);Mass (mg)\r0;5,5\r10;4\rEnd of data\r",
        "#SAMPLE MASS /mg:;5,5\n#RANGE:;25/10/800\n\n##Time/s;Mass/mg\n0;5,5\n10;4\n",
        "sep=;\nTime [s];Mass [mg]\n0;5.5\n10;4\nTotal;9.5\n",
        "\"Time\n(s)\",\"Mass\n(mg)\"\n\"0\",\"5,5\"\n\"10\",\"4\"\n",
        "Sample,PMMA\nMass,5.5\nRate,10\nRuns,1\nTime (s),Mass (mg)\n0,5.5\n10,4\n",
        "# Time (s)  Mass (mg)\n  0  5.5 # start\n# pause\n 10\t4\n2 rows written\n",
        "Time / s   Mass / mg\n--------   ---------\n0   5,5\n10   4\n\x1a",
        "Time Mass\n[s] [mg]\n0 5.5\n10 4\n",
        "Time (s),Mass (mg)\n-,-\n0,5.5\n10,4 mg\n",
        "The run of Monday\n2 2\nTime(s) Mass(mg)\n0 5.5\n10 4",
        "Time\tMass\tRemarks\ns\tmg\n0\t5.5\tpan 1, new\n10\t4\t\n",
        "Sample,Time (s),Mass (mg)\nrun 1,0,5.5\nrun 1,10,4\nTotal,10,9.5\n",
        "Details,Values\nTime (s),Mass (mg)\n# exported on Monday, at noon\n0,5.5\n10,4\n",
        ",Time (s),Mass (mg)\n,0,5.5\n,10,4\n,20",
        "| Time (s) | Mass (mg) |\n|---|---|\n| 0 | 5.5 |\n| 10 | 4 |\n",
        "Time,Mass (mg)\n00:00:00,5.5\n00:00:10,4\n",
        "Time,Mass (mg)\n2024-01-31 23:59:55,5.5\n2024-02-01 00:00:05,4\n",
        "Time (s),Mass (mg),Note\n0,5.5,\"a 2\" pan\n10,4,\"two\nlines\"\n",
    ] {
        let columns = plain(file);
        let read: Vec<_> =
            columns.iter().map(|c| (c.name.as_str(), c.unit.as_deref(), &c.values[..])).collect();
        assert_eq!(
            read,
            [("Time", Some("s"), &[0.0, 10.0][..]), ("Mass", Some("mg"), &[5.5, 4.0])],
            "{file}"
        );
    }
}

#[test]
fn small_and_bare_tables_are_read() {
    let check = |file: &str, names: &[&str], values: &[&[f64]]| {
        let columns = plain(file);
        assert_eq!(columns.iter().map(|column| &column.name).collect::<Vec<_>>(), names, "{file}");
        columns.iter().zip(values).for_each(|(column, values)| assert_close(&column.values, values));
    };
    check("Time Mass fraction\n0 1\n", &["Time", "Mass fraction"], &[&[0.0], &[1.0]]);
    check("Rate,10\n1,2,3\n4,5,6\n", &["column1", "column2", "column3"], &[&[1.0, 4.0]]);
    check("#MASS:;5.2\n1;2\n4;5\n", &["column1", "column2"], &[&[1.0, 4.0]]);
    check("Monday, noon\n\n1,2,3\n4,5,6\n", &["column1", "column2", "column3"], &[&[1.0, 4.0]]);
    check("# MASS:\t5.2\n1\t2\n4\t\n", &["column1", "column2"], &[&[1.0, 4.0], &[2.0, NAN]]);
    check("3.5", &["column1"], &[&[3.5]]);
    check("cost\n3.5\n", &["cost"], &[&[3.5]]);
    check("Sample mass\n1,5\n2,5\n", &["Sample mass"], &[&[1.5, 2.5]]);
    check("h,s\n1,5\n", &["h", "s"], &[&[1.0], &[5.0]]);
    check("1,5\n2,6\n", &["column1", "column2"], &[&[1.0, 2.0], &[5.0, 6.0]]);
    check("0,5 313,2\n1,5 314,2\n", &["column1", "column2"], &[&[0.5, 1.5], &[313.2, 314.2]]);
    check("t,T,m\ns,K,mg\n0,300,5\n", &["t", "T", "m"], &[&[0.0], &[300.0], &[5.0]]);
    check("s,K,mg\nt,T,m\n0,300,5\n", &["t", "T", "m"], &[&[0.0], &[300.0], &[5.0]]);
    check("t,y\ns,1\n0,3\n1,4\n", &["t", "y"], &[&[0.0, 1.0], &[3.0, 4.0]]);
    check("Time,5,10\n0,1,2\n1,3,4\n", &["Time", "5", "10"], &[&[0.0, 1.0], &[1.0, 3.0], &[2.0, 4.0]]);
    check("t (s),t (min)\n60,1\n", &["t (s)", "t (min)"], &[&[60.0], &[1.0]]);
    check(" time  v(out)\n 0 1\n 1 2\n", &["time", "v(out)"], &[&[0.0, 1.0], &[1.0, 2.0]]);
    check("Data:  y  x\n 2 1\n 4 3\n", &["y", "x"], &[&[2.0, 4.0], &[1.0, 3.0]]);
    check(
        "a,b\nNaN,NaN\n#N/A,1\n2,\n3,4\n5,6\n",
        &["a", "b"],
        &[&[NAN, NAN, 2.0, 3.0, 5.0], &[NAN, 1.0, NAN, 4.0, 6.0]],
    );
    check("a;b\n999,5;1.200\n1.000,5;900\n", &["a", "b"], &[&[999.5, 1000.5], &[1200.0, 900.0]]);
    check("a;b\n0.5;0,5\n1.500;1,500\n", &["a", "b"], &[&[0.5, 1.5], &[0.5, 1.5]]);
    check("a,b\n0.5,\"1,200\"\n1,\"2,400\"\n", &["a", "b"], &[&[0.5, 1.0], &[1200.0, 2400.0]]);
}

#[test]
fn doubtful_files_are_refused_with_their_line() {
    assert_refused("x\ty\n1\t1,234\n2\t2,345\n", "", &["`1,234` is ambiguous", "f.csv:2", "decimal"]);
    assert_refused("x;y\n1;900\n2;34.780\n", "", &["`34.780` is ambiguous", "f.csv:3"]);
    assert_refused("x;y\n0.5;7.427\n1.5;7,421\n", "", &["`7,421` is ambiguous", "f.csv:3"]);
    assert_refused("x,y,y\n1,2,3\n", "", &["columns 2 and 3", "f.csv:1", "column = 2"]);
    assert_refused("x,Y ,Y\n1,2,3\n", "columns.y = 'y'", &["columns 2 and 3"]);
    assert_refused("T,m\n1,2\n", "columns = { time = 't', temperature = 'T' }", &["no column `t`"]);
    assert_refused("x,Mass\n1,2\n", "columns.mass = 'Mas'", &["no column `Mas`", "did you mean `Mass`"]);
    assert_refused("1,2\n3,4\n", "columns.mass = 'Mass'", &["no header", "column = 2"]);
    assert_refused("x,y\n", "", &["no rows of numbers"]);
    assert_refused("x,y\n1,\n2,\n", "", &["`y` holds no numbers"]);
    assert_refused("x,y\n1,2\n2,1,000\n3,4\n", "", &["3 cells", "f.csv:3"]);
    assert_refused("x,y\n1,2,5\n2,3,5\n", "", &["3 cells", "f.csv:2"]);
    assert_refused("x z y\n1 2 3\n2 3\n3 4 5\n4 5 6\n", "", &["f.csv:3"]);
    assert_refused("t,y\n1,2\n3,4\n2,5\n", "x = 't'", &["runs backwards, from 3 to 2", "f.csv:4"]);
    assert_refused("x,y (mg)\n1,2\n", "columns.y.unit = 'K'", &["cannot convert `mg` to `K`"]);
    assert_refused("x,y\n1,0\n2,1\n", "columns.y.normalise = 'first'", &["first value is 0"]);
    assert_refused("x,y\n1,2\n", "range.x = [5, 6]", &["no row has `x` from 5 to 6"]);
    assert_refused("x,y,e\n1,2,1\n2,3,0\n", "sigma = 'e'", &["sigma of `y` is 0", "f.csv:3"]);
    assert_refused("x,y\n1,2\n2,3\n", "resample = 1e-300", &["rows"]);
    assert_refused("x,y\n1,2\n2,3\n", "columns = { x = 1, y.derivative_of = 'y' }", &["depends on itself"]);
}

#[test]
fn text_anywhere_among_the_numbers_is_reported() {
    for separator in [",", ";", "\t", " "] {
        for (damage, rows) in
            [("sensor error", 1..8), ("x|y", 1..8), ("pause", 1..8), ("5|oops", 0..9), ("5x|1", 0..9)]
        {
            for row in rows {
                let mut lines: Vec<String> = (0..8).map(|row| format!("{row}|{row}.5")).collect();
                lines.insert(row, damage.to_owned());
                let file = format!("x|y\n{}\n", lines.join("\n")).replace('|', separator);
                assert_refused(&file, "columns = { x = 1, y = 2 }", &[&format!("f.csv:{}", row + 2)]);
            }
        }
    }
}

#[test]
fn every_guess_has_a_key() {
    let y = |file: &[u8], keys: &str| load(file, keys).unwrap().columns.pop().unwrap().values;
    assert_close(&y(b"x;y\n1;1,234\n", "format.decimal = ','"), &[1.234]);
    assert_close(&y(b"x;y\n1;1,234\n", "format.decimal = '.'"), &[1234.0]);
    assert_close(&y(b"1,5\n2,5\n", "format.separator = ';'"), &[1.5, 2.5]);
    assert_close(&y(b"0,1\n5,6\n", "format.header_line = 1\ncolumns.y = '1'"), &[6.0]);
    assert_close(&y(b"x,y\nh,s\n5,6\n", "format.units_line = 0\ncolumns.y = 's'"), &[6.0]);
    assert_close(
        &y(b"a,b\n1,2\n3,4\nx,y\n5,6\n7,8\nend\n9,9\n", "format = { data_line = 5, last_line = 6 }"),
        &[6.0, 8.0],
    );
    assert_close(
        &y(b"x,y\n1,2\nREM a\n2,OVL\n3,-99.0\n", "format = { comments = ['REM'], missing = ['OVL', '-99'] }"),
        &[2.0, NAN, NAN],
    );
    assert_close(&y(b"x,\xe8as\n1,2\n", "format.encoding = 'windows-1250'\ncolumns.y = 'čas'"), &[2.0]);
}

#[test]
fn curves_are_converted_cut_normalised_and_differentiated() {
    let file = "Time/min,Temp./°C,Mass (mg)\n0,26.85,9\n1,126.85,8\n3,226.85,6\n4,326.85,5\n5,426.85,4\n";
    let keys = "range.temperature = [400, 650]\n[columns]\ntime = { unit = 's' }\n\
        temperature = { column = 'temp', unit = 'K' }\nmass.normalise = 'first'\n\
        rate = { derivative_of = 'mass', factor = -1, unit = '%/min' }\n\
        share = { column = 3, normalise = { temperature = [0, 400] }, factor = 17, offset = 1 }";
    let Prepared { columns, x, reading, .. } = load(file, keys).unwrap();
    let expected =
        [[60.0, 180.0, 240.0], [400.0, 500.0, 600.0], [1.0, 0.75, 0.625], [12.5; 3], [17.0, 13.0, 11.0]];
    columns.iter().zip(expected).for_each(|(column, expected)| assert_close(&column.values, &expected));
    assert_eq!((x, reading.rows_read, reading.rows_used, columns.len()), (Some(0), 5, 3, 5));
}

#[test]
fn x_is_an_input_or_nothing() {
    let x = |file: &str| load(file, "").unwrap().reading.x;
    assert_eq!(x("y,x\n1,1\n2,2\n").as_deref(), Some("x"));
    assert_eq!(x("y,pressure\n1,1\n2,2\n").as_deref(), Some("pressure"));
    assert_eq!(x("T,t,y\n1,1,1\n2,2,2\n").as_deref(), Some("t"));
    assert_eq!(x("y,frequency\n1,2\n2,1\n").as_deref(), Some("frequency"));
    assert_eq!(x("y,p\n1,2\n2,\n3,1\n"), None);
    assert_eq!(x("date,day,y\n2024-01-01,1,1\n2024-01-02,2,2\n").as_deref(), Some("day"));
    assert_eq!(x("date,rain,y\n2024-01-01,3,1\n2024-01-02,2,2\n").as_deref(), Some("date"));
    assert_eq!(load("time,y\n1,1\n3,1\n2,2\n", "").unwrap().reading.warnings.len(), 1);
}

#[test]
fn models_see_no_gaps_in_their_inputs() {
    let columns = load("time,heat,y\n0,10,1\n,15,9\n1,,2\n4,50,\n", "").unwrap().columns;
    assert_close(&columns[0].values, &[0.0, 1.0, 4.0]);
    assert_close(&columns[1].values, &[10.0, 20.0, 50.0]);
    assert_close(&columns[2].values, &[1.0, 2.0, NAN]);
    assert_close(&load("y,p\n1,5\n2,\n3,4\n", "").unwrap().columns[0].values, &[1.0, 3.0]);
}

#[test]
fn weights_and_deviations_become_factors() {
    let file = "x,Mass (mg),Error (µg),Share (%),w\n0,4,500,10,4\n1,2,250,10,0\n2,1,,10,1\n";
    let factors = |keys: &str| load(file, keys).unwrap().columns[0].factors.clone().unwrap();
    assert_close(&factors("columns.mass = { normalise = 'first', sigma = 'Error' }"), &[8.0, 16.0, NAN]);
    assert_close(&factors("columns.mass.sigma = 'Share'"), &[2.5, 5.0, 10.0]);
    assert_close(&factors("weight = 9\nsigma = 0.5\ncolumns.mass.weight = 'w'"), &[12.0, 0.0, 6.0]);
}

#[test]
fn long_tables_are_thinned_or_resampled() {
    let file = format!("x,y\n{}", (0..11).map(|x| format!("{x},{}\n", x * x)).collect::<String>());
    assert_close(&load(&file, "max_rows = 3").unwrap().columns[1].values, &[0.0, 25.0, 100.0]);
    assert_close(&load(&file, "resample = 2.5").unwrap().columns[1].values, &[0.0, 6.5, 25.0, 56.5, 100.0]);
}

proptest! {
    #![proptest_config(crate::seeded_cases(3000))]

    #[test]
    fn no_mix_of_fragments_causes_a_panic(
        fragments in prop::collection::vec(prop::sample::select(vec![
            "1", "2.5", "1,234", "-", "e9", "x", "y", "time", "(s)", "[K]", "°", "NaN", "%", "#", "\"", ":", "/",
            ",", ",", ";", "\t", " ", "\n", "\n", "\n", "\r", "\u{a0}", "1,2\n", "1e308",
        ]), 0..40),
        keys in prop::sample::select(vec![
            "", "format.header_line = 2", "format.data_line = 2", "resample = 0.5", "max_rows = 2\nsigma = 'x'",
            "columns = { x = 1, y = { column = 2, normalise = 'max' }, rate.derivative_of = 'y' }",
        ]),
    ) {
        if let Ok(Prepared { columns, x, reading, .. }) = load(fragments.concat(), keys) {
            prop_assert!(columns.iter().all(|column| column.values.len() == reading.rows_used));
            prop_assert!(x.is_none_or(|x| columns[x].values.iter().all(|value| value.is_finite())));
        }
    }
}

#[test]
fn a_held_input_steps_in_its_gaps_and_when_resampled() {
    let file = "time,valve,y\n0,,1\n1,2,1\n2,,1\n4,8,1\n";
    let columns = "columns = { time = 1, valve = { between = 'hold' }, y = 3 }";
    let valve = |keys: &str| load(file, &format!("{columns}\n{keys}")).unwrap().columns.remove(1);
    assert!(valve("").holds);
    assert_close(&valve("").values, &[0.0, 2.0, 2.0, 8.0]);
    assert_close(&valve("resample = 1").values, &[0.0, 2.0, 2.0, 2.0, 8.0]);
}
