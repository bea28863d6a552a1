//! `init --template petab`, on small synthetic problems whose solutions are known.

use crate::support::{Ended, Folder, assert_near, number};
use std::f64::consts::{E, LN_10, TAU};

/// The noise of the measurements that are exact, so that an error of a few times this shows.
const SD: f64 = 1e-4;

const VERSION_1: &str = "format_version: 1
parameter_file: parameters.tsv
problems:
- condition_files: [conditions.tsv]
  measurement_files: [measurements.tsv]
  observable_files: [observables.tsv]
  sbml_files: [model.xml]
";

const VERSION_2: &str = "format_version: 2.0.0
parameter_files: [parameters.tsv]
condition_files: [conditions.tsv]
experiment_files: [experiments.tsv]
mapping_files: [mapping.tsv]
measurement_files: [measurements.tsv]
observable_files: [observables.tsv]
model_files:
  model: { language: sbml, location: model.xml }
";

/// MathML for a formula with its operators in front, such as `(times 2 k)`.
fn math(formula: &str) -> String {
    let spaced = formula.replace('(', " (").replace(')', " ) ");
    let mut open = Vec::new();
    let part = |word: &str| match (word.strip_prefix('('), word) {
        (Some(tag @ ("piecewise" | "piece" | "otherwise" | "lambda" | "bvar" | "degree" | "logbase")), _) => {
            open.push(tag.to_owned());
            format!("<{tag}>")
        }
        (Some(operator), _) => {
            open.push("apply".to_owned());
            operator
                .strip_prefix('@')
                .map_or(format!("<apply><{operator}/>"), |name| format!("<apply><ci>{name}</ci>"))
        }
        (_, ")") => format!("</{}>", open.pop().unwrap()),
        (_, "TIME") => {
            r#"<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>"#.to_owned()
        }
        _ if word.parse::<f64>().is_ok() => format!("<cn> {word} </cn>"),
        _ => format!("<ci> {word} </ci>"),
    };
    format!(
        "<math xmlns=\"http://www.w3.org/1998/Math/MathML\">{}</math>",
        spaced.split_whitespace().map(part).collect::<String>()
    )
}

/// A problem in a folder. In its model `[…]` is a formula, and in its tables `|` is a tab.
struct Problem(Folder);

impl Problem {
    fn new(manifest: &str, model: &str) -> Self {
        let problem = Self(Folder::new());
        problem.0.write("problem.yaml", manifest);
        let conditions =
            if manifest == VERSION_1 { "conditionId\nc" } else { "conditionId|targetId|targetValue" };
        problem
            .model(model)
            .table("parameters", "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\nk|log10|0.01|100|0.5|1")
            .table("conditions", conditions)
            .table("experiments", "experimentId|time|conditionId\nc|0|")
            .table("mapping", "petabEntityId|modelEntityId")
    }

    /// A decays at the rate k, from 2.
    fn decay(manifest: &str, more: &str) -> Self {
        let model = format!(
            r#"<listOfCompartments><compartment id="cell" size="3"/></listOfCompartments>
            <listOfSpecies><species id="A" compartment="cell" initialConcentration="2"/></listOfSpecies>
            <listOfParameters><parameter id="k" value="9"/><parameter id="supply" value="0"/><parameter id="count" value="0"/></listOfParameters>
            <listOfReactions><reaction id="loss"><listOfReactants><speciesReference species="A"/></listOfReactants>
              <kineticLaw>[(times cell (minus (times k A) supply))]</kineticLaw></reaction></listOfReactions>
            {more}"#
        );
        Self::new(manifest, &model).expect(&[("A", "c", 2.0, 2.0 / E)])
    }

    fn model(self, body: &str) -> Self {
        let parts = body.split(['[', ']']).enumerate();
        let body: String =
            parts.map(|(index, part)| if index % 2 == 1 { math(part) } else { part.to_owned() }).collect();
        let opening = r#"<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">"#;
        self.0
            .write("model.xml", format!("<?xml version=\"1.0\"?>\n{opening}<model>\n{body}</model></sbml>"));
        self
    }

    fn table(self, name: &str, rows: &str) -> Self {
        let lines = rows.lines().map(|line| line.trim().replace('|', "\t").replace("OR", "||") + "\n");
        self.0.write(&format!("{name}.tsv"), lines.collect::<String>());
        self
    }

    fn change(self, file: &str, old: &str, new: &str) -> Self {
        let text = self.0.read(file);
        assert!(text.contains(old), "no `{old}` in {file}");
        self.0.write(file, text.replace(old, new));
        self
    }

    /// Exact measurements: a formula, its experiment, the time and the value. `before>c` pre-equilibrates.
    fn expect(self, rows: &[(&str, &str, f64, f64)]) -> Self {
        let key =
            if self.0.read("problem.yaml") == VERSION_1 { "simulationConditionId" } else { "experimentId" };
        let mut observables = "observableId|observableFormula|noiseFormula".to_owned();
        let mut measurements = format!("observableId|preequilibrationConditionId|{key}|time|measurement");
        for (index, (formula, experiment, time, value)) in rows.iter().enumerate() {
            let (before, experiment) = experiment.split_once('>').unwrap_or(("", experiment));
            observables += &format!("\ny{index}|{formula}|{SD}");
            measurements += &format!("\ny{index}|{before}|{experiment}|{time}|{value}");
        }
        self.table("observables", &observables).table("measurements", &measurements)
    }

    fn import(&self) -> Ended {
        self.0.swarmfit("init . --template petab problem.yaml")
    }

    #[track_caller]
    fn at_nominal(&self) -> serde_json::Value {
        self.import().succeeds();
        self.0.swarmfit("eval project.toml --at nominal.toml --json").json()
    }

    /// Each of the exact measurements is met.
    #[track_caller]
    fn holds(&self) {
        let result = self.at_nominal();
        let objectives = result["objectives"].as_object().unwrap();
        assert_eq!(objectives.len() + 1, self.0.read("observables.tsv").lines().count());
        for (name, value) in objectives {
            let excess = value.as_f64().unwrap() - (SD * TAU.sqrt()).ln();
            assert!(
                excess.abs() < 0.01,
                "{name} is off by {}:\n{}",
                SD * (2.0 * excess).sqrt(),
                self.0.read("project.toml")
            );
        }
    }

    #[track_caller]
    fn is_refused(&self, phrases: &[&str]) {
        self.import().exits(2, phrases);
        assert!(!self.0.path("project.toml").exists());
    }
}

fn event(attributes: &str, trigger: &str, target: &str, value: &str) -> String {
    format!(
        r#"<event><trigger {attributes}>[{trigger}]</trigger><listOfEventAssignments>
        <eventAssignment variable="{target}">[{value}]</eventAssignment></listOfEventAssignments></event>"#
    )
}

fn events(events: &[String]) -> String {
    format!("<listOfEvents>{}</listOfEvents>", events.concat())
}

#[test]
fn reactions_move_amounts_between_compartments() {
    let model = r#"<listOfFunctionDefinitions>
          <functionDefinition id="law">[(lambda (bvar k) (bvar B) (times k B))]</functionDefinition></listOfFunctionDefinitions>
        <listOfCompartments><compartment id="small" size="2"/><compartment id="large" size="5"/></listOfCompartments>
        <listOfSpecies>
          <species id="A" compartment="small" initialAmount="8"/>
          <species id="B" compartment="large" initialConcentration="1"/>
          <species id="N" compartment="large" initialConcentration="1" hasOnlySubstanceUnits="true" conversionFactor="ten"/>
          <species id="given" compartment="large" boundaryCondition="true"/></listOfSpecies>
        <listOfParameters><parameter id="k"/><parameter id="ten" value="10"/><parameter id="twice"/></listOfParameters>
        <listOfInitialAssignments><initialAssignment symbol="given">[(divide twice 8)]</initialAssignment>
          <initialAssignment symbol="share">[(times 4 k)]</initialAssignment></listOfInitialAssignments>
        <listOfRules><assignmentRule variable="twice">[(times 2 A)]</assignmentRule></listOfRules>
        <listOfReactions><reaction id="flow">
          <listOfReactants><speciesReference species="A"/><speciesReference species="given"/></listOfReactants>
          <listOfProducts><speciesReference species="B" stoichiometry="3"/><speciesReference id="share" species="N"/></listOfProducts>
          <kineticLaw>[(times small given (@law k A))]
            <listOfLocalParameters><localParameter id="k" value="0.25"/></listOfLocalParameters></kineticLaw>
        </reaction></listOfReactions>"#;
    let moved = 8.0 * (1.0 - 1.0 / E);
    let rows = [
        ("A", "c", 4.0, 4.0 / E),
        ("B", "c", 4.0, 1.0 + 3.0 * moved / 5.0),
        ("N", "c", 4.0, 5.0 + 20.0 * moved),
        ("given", "c", 4.0, 1.0),
        ("twice + flow", "c", 4.0, 10.0 / E),
    ];
    Problem::new(VERSION_1, model).expect(&rows).holds();
    // The mapping table reaches a local parameter.
    Problem::new(VERSION_2, model)
        .table("mapping", "petabEntityId|modelEntityId\nspeed|flow.k")
        .table(
            "parameters",
            "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|||0.5|false\nspeed|0|9|1|true",
        )
        .expect(&[("A * speed", "c", 1.0, 4.0 / E)])
        .holds();
}

#[test]
fn a_compartment_that_grows_dilutes_its_species() {
    for rule in [
        r#"<rateRule variable="cell">[1.5]</rateRule>"#,
        r#"<assignmentRule variable="cell">[(plus 3 (times 1.5 TIME))]</assignmentRule>"#,
    ] {
        Problem::decay(VERSION_1, &format!("<listOfRules>{rule}</listOfRules>"))
            .expect(&[("A", "c", 2.0, 1.0 / E), ("cell", "c", 2.0, 6.0)])
            .holds();
    }
    Problem::decay(VERSION_1, &events(&[event("", "(geq TIME 1)", "cell", "12")]))
        .expect(&[("A", "c", 2.0, 0.5 / E)])
        .holds();
    // A condition keeps the concentration.
    Problem::decay(VERSION_2, r#"<listOfRules><rateRule variable="cell">[1.5]</rateRule></listOfRules>"#)
        .table("conditions", "conditionId|targetId|targetValue\nshrink|cell|1.5")
        .table("experiments", "experimentId|time|conditionId\nc|0|\nc|2|shrink")
        .expect(&[("A", "c", 2.0, 1.0 / E), ("A", "c", 4.0, 1.0 / 3.0 / E / E)])
        .holds();
}

#[test]
fn formulas_keep_their_meaning() {
    let formulas = [
        ("-2^2 + 2^-1 + 2**3**0", -1.5),
        ("A - (A - 1) - -1", 2.0),
        ("12 / (A * 3) / (1 / A)", 4.0),
        ("(-A)^2 - (A^2)^3 / 16", 0.0),
        ("log(8, A) + ln(exp(1)) + log10(100) + log2(A) + log(1)", 7.0),
        ("piecewise(1, A < 1, 5, A == 2 && !(k > 1), 7) + (A != 2) + (k > 0 OR k > 9 && false)", 5.0),
        ("piecewise(piecewise(1, k, 2), A > 1, 3) * sign(-A) + min(A, k) + max(A, 3) + abs(-A)", 4.5),
        ("arcsinh(sinh(A)) + arctanh(tanh(k)) + arccosh(cosh(A)) + cot(arccot(A)) + sec(0)", 7.5),
        ("(time - 1 < 0) + 2 * (A + k > 0) + 4 * (k - A >= 0) - -(-A)", 1.0),
        ("time + 1e-1 + .5", 0.6),
        ("odd", 2.0 + 3.0 + 2.0 - 3.0 - 1.0 + 1.0 + 2.0),
    ];
    let rule = r#"<listOfRules><assignmentRule variable="odd">[(plus (root (degree 3) 8) (log (logbase 2) 8) (log 100)
        (quotient -7 2) (rem -7 2) (piecewise (piece 1 (xor (lt 1 A 3) (gt A 5))) (otherwise 0)) (ceiling 1.2))]</assignmentRule></listOfRules>"#;
    let rows = formulas.map(|(formula, value)| (formula, "c", 0.0, value));
    Problem::decay(VERSION_2, rule)
        .change("model.xml", "<listOfParameters>", r#"<listOfParameters><parameter id="odd"/>"#)
        .expect(&rows)
        .holds();
}

#[test]
fn events_fire_at_the_start_only_if_the_model_says_so() {
    let add = |initial: bool, trigger, amount: u32| {
        event(&format!("initialValue=\"{initial}\""), trigger, "count", &format!("(plus count {amount})"))
    };
    let model = events(&[
        add(true, "(geq TIME 0)", 1),
        add(false, "(gt A 0)", 10),
        add(true, "(gt A 0.001)", 100),
        add(true, "(eq TIME 1)", 1000),
        add(true, "(lt A 1)", 10_000),
    ]);
    let settings = "conditionId|supply\nc|0\nfed|1";
    let rows = [("count", "c", 0.0, 10.0), ("count", "c", 1.0, 1010.0), ("count", "c", 2.0, 11_010.0)];
    Problem::decay(VERSION_1, &model).expect(&rows).holds();
    let settled = [("count", "fed>c", 0.0, 10.0), ("count", "fed>c", 2.0, 11_010.0)];
    Problem::decay(VERSION_1, &model)
        .table("conditions", settings)
        .expect(&[&rows[..], &settled].concat())
        .holds();
}

#[test]
fn an_event_sets_a_species_that_reacts() {
    let dose = events(&[event("", "(lt A 1)", "A", "(plus A 3)")]);
    Problem::decay(VERSION_1, &dose).expect(&[("A", "c", 2.0, 8.0 / E)]).holds();
}

#[test]
fn only_the_experiments_that_ask_for_it_settle_first() {
    let rows = [
        ("A", "c", 2.0, 2.0 / E),
        ("A", "fed>c", 2.0, 6.0 / E),
        ("A", "fed>reset", 2.0, 0.5 / E),
        ("A", "fed>fitted", 2.0, 1.0 + 5.0 / E),
        ("A", "fitted>fed", 0.0, 1.0),
        ("A", "fed>fitted", f64::INFINITY, 1.0),
        ("A", "fed", f64::INFINITY, 6.0),
    ];
    let conditions = "conditionId|supply|A\nc|NaN|NaN\nfed|3|\nreset|0|k\nfitted|k|";
    Problem::decay(VERSION_1, "").table("conditions", conditions).expect(&rows).holds();
}

#[test]
fn an_initial_assignment_is_renewed_in_version_1_and_kept_in_version_2() {
    let assignment = r#"<listOfInitialAssignments><initialAssignment symbol="count">[(times 2 supply)]</initialAssignment></listOfInitialAssignments>"#;
    Problem::decay(VERSION_1, assignment)
        .table("conditions", "conditionId|supply\nc|1\nfed|3")
        .expect(&[("count", "fed>c", 0.0, 2.0), ("A", "fed>c", 0.0, 6.0)])
        .holds();
    Problem::decay(VERSION_2, assignment)
        .table("conditions", "conditionId|targetId|targetValue\nlean|supply|1\nfed|supply|3")
        .table("experiments", "experimentId|time|conditionId\nc|-inf|fed\nc|0|lean\nstill|-inf|fed")
        .expect(&[("count", "c", 0.0, 6.0), ("A", "c", 2.0, 2.0 + 4.0 / E), ("A", "still", 2.0, 6.0)])
        .holds();
}

#[test]
fn experiments_have_their_own_starts_and_periods() {
    let periods = "experimentId|time|conditionId
        early|-2|
        late|5|
        late|7|dose
        late|9|fed
        settled|-inf|fed
        settled|3|dose";
    let rows = [
        ("A", "early", 0.0, 2.0 / E),
        ("A", "late", 5.0, 2.0),
        ("A", "late", 7.0, 1.0 + 2.0 / E),
        ("A", "late", f64::INFINITY, 6.0),
        ("A", "settled", 5.0, 6.0 + 1.0 / E),
    ];
    Problem::decay(VERSION_2, "")
        .table("conditions", "conditionId|targetId|targetValue\ndose|A|A + 2 * k\nfed|supply|3")
        .table("experiments", periods)
        .expect(&rows)
        .holds();
}

#[test]
fn each_row_has_its_own_overrides_and_noise() {
    let parameters = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate
        k|log10|0.01|100|0.5|1
        gain|log10|0.01|100|3|1
        s|lin|0.01|9|0.4|1";
    let observables = "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution
        y|observableParameter1_y * A|noiseParameter1_y|lin|normal
        Y|A|s|log10|laplace
        z|A|s * (1 + A)|log|normal";
    let measurements =
        "observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters
        y|c|0|5|gain|s
        y|c|0|7|gain|0.1
        y|c|0|8|gain|0.2
        y|c|0|9|4|s
        y|c|0|9|5|s
        Y|c|0|20
        z|c|0|3";
    let problem = Problem::decay(VERSION_1, "")
        .table("parameters", parameters)
        .table("observables", observables)
        .table("measurements", measurements);
    let normal = |(miss, sd): (f64, f64)| (sd * TAU.sqrt()).ln() + (miss / sd).powi(2) / 2.0;
    let plain: f64 = [(1.0, 0.4), (1.0, 0.1), (2.0, 0.2), (1.0, 0.4), (1.0, 0.4)].map(normal).iter().sum();
    let logs = (2.0 * 0.4 * 20.0 * LN_10).ln() + 1.0 / 0.4 + normal((1.5f64.ln(), 1.2)) + 3f64.ln();
    assert_near(number(&problem.at_nominal(), "likelihood.negative_log"), plain + logs, 1e-12);
}

#[test]
fn names_that_mean_something_else_in_a_project_work() {
    let names = [
        "end",
        "not",
        "time",
        "exp",
        "pi",
        "math",
        "parameters",
        "huge",
        "cost",
        "experiment",
        "deg",
        "Time",
        "t",
    ];
    let rows: String = names.iter().map(|name| format!("\n{name}|lin|0|9|2|1")).collect();
    let listed: String = names.iter().map(|name| format!("<parameter id=\"{name}\"/>")).collect();
    let sum = names.join(" + ");
    let problem = Problem::decay(VERSION_1, "")
        .change("model.xml", "<listOfParameters>", &format!("<listOfParameters>{listed}"))
        .change("model.xml", "\"A\"", "\"and\"")
        .change("model.xml", "> A <", "> and <")
        .table("parameters", &format!("parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\nk|lin|||0.5|0{rows}"))
        .table("observables", &format!("observableId|observableFormula|noiseFormula\nloss|and + exp(0) * ({sum})|{SD} * ({sum}) / 26 * exp(0)"))
        .table("measurements", &format!("observableId|simulationConditionId|time|measurement\nloss|c|2|{}", 26.0 + 2.0 / E));
    problem.holds();
}

#[test]
fn observables_that_are_spelt_alike_stay_apart() {
    let observables = "observableId|observableFormula|noiseFormula
        mass|observableParameter1_mass|1
        Mass|10|1
        Time|observableParameter1_Time|1";
    let measurements = "observableId|simulationConditionId|time|measurement|observableParameters
        mass|c|0|1|1
        mass|c|1|2|2
        Time|c|0|3|3
        Time|c|1|4|4
        Mass|d|0|10";
    let problem = Problem::decay(VERSION_1, "")
        .table("conditions", "conditionId\nc\nd")
        .table("observables", observables)
        .table("measurements", measurements);
    assert_near(number(&problem.at_nominal(), "likelihood.negative_log"), 2.5 * TAU.ln(), 1e-12);
}

#[test]
fn text_in_a_problem_stays_text() {
    let strange = "../x'\"]] #k# {{ 1 }} {% if";
    let problem = Problem::decay(VERSION_1, "")
        .table("conditions", &format!("conditionId|supply\n{strange}|k\nc|0"))
        .table("parameters", &format!("parameterId|parameterName|lowerBound|upperBound|nominalValue|estimate\nk|{strange}|0.1|2|0.5|1"))
        .expect(&[("A", strange, 2.0, 1.0 + 1.0 / E), ("A", "c", 2.0, 2.0 / E)]);
    problem.holds();
    assert_eq!(crate::support::files(&problem.0.path("data"), ".csv").len(), 2);
    problem.0.run("run", "--set stop.evaluations=5");
    let table = problem.0.swarmfit("pick run --template parameters.tsv.template").succeeds().stdout;
    let row = csv::ReaderBuilder::new().delimiter(b'\t').from_reader(table.as_bytes()).records().next();
    assert_eq!(&row.unwrap().unwrap()[1], strange);

    for formula in ["os.execute(1)", "require(A)", "A; A", "'A'"] {
        Problem::decay(VERSION_1, "").expect(&[(formula, "c", 0.0, 1.0)]).is_refused(&["observables.tsv:2"]);
    }
}

#[test]
fn a_fit_goes_back_as_a_parameter_table() {
    let parameters = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|objectivePriorType|objectivePriorParameters
        k|log10|0.01|100|7|1||
        supply|lin|||0|0||
        p|log10|0.01|100|7|1|parameterScaleNormal|1;0.5
        q|log10|0.01|100|7|1|logNormal|1;0.5
        r|lin|0|100|7|1|normal|3;2";
    let problem = Problem::decay(VERSION_1, "").table("parameters", parameters);
    problem.import().succeeds();
    assert!(!problem.0.read("project.toml").contains("start = 7"));
    let summary = problem.0.run("run", "--set stop.evaluations=400");
    let table = problem.0.swarmfit("pick run --template parameters.tsv.template").succeeds().stdout;
    let mut expected = problem.0.read("parameters.tsv");
    for (name, peak) in [("k", 0.5), ("p", 10.0), ("q", 0.75f64.exp()), ("r", 3.0)] {
        let value = number(&summary, &format!("best.parameters.{name}"));
        assert_near(value, peak, 1e-3);
        expected = expected.replacen("\t7\t", &format!("\t{value:?}\t"), 1);
    }
    assert_eq!(table.trim_end(), expected.trim_end());
}

#[test]
fn bounds_are_widened_for_a_nominal_value_outside_them() {
    let problem = Problem::decay(VERSION_1, "").change("parameters.tsv", "0.01", "2");
    problem.import().exits(0, &["`k` is outside its bounds, 2 to 100"]);
    assert!(problem.0.read("project.toml").contains("k = { min = 0.5, max = 100,"));
}

#[test]
fn tables_are_read_as_spreadsheets_save_them() {
    let problem = Problem::decay(VERSION_1, "");
    for file in ["problem.yaml", "model.xml", "parameters.tsv", "conditions.tsv", "measurements.tsv"] {
        let ending = if file.ends_with("tsv") { "\t\r\n\r\n" } else { "\r\n" };
        problem.0.write(file, format!("\u{feff}{}", problem.0.read(file).replace('\n', ending)));
    }
    problem.holds();
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let delay = r#"<apply><csymbol definitionURL="http://www.sbml.org/sbml/symbols/delay"/><ci>A</ci><cn>1</cn></apply>"#;
    let package =
        r#"xmlns:comp="http://example.org/comp" comp:required="true"><model><comp:listOfSubmodels/>"#;
    let changes = [
        ("model.xml", "<ci> supply </ci>", delay, "`delay`"),
        ("model.xml", "<minus/>", "<factorial/>", "`factorial`"),
        ("model.xml", "id=\"loss\"", "id=\"loss\" fast=\"true\"", "a fast reaction"),
        ("model.xml", "level=\"3\"", "level=\"1\"", "Level 1"),
        ("model.xml", "><model>", &format!(" {package}"), "package `comp`"),
        ("problem.yaml", "[model.xml]", "[model.xml, other.xml]", "several models"),
        ("problem.yaml", "problems:", "extensions: { sciml: { required: true } }\nproblems:", "`sciml`"),
        ("problem.yaml", "version: 1", "version: 3", "PEtab 3"),
        ("problem.yaml", "[model.xml]", "[\"https://example.org/model.xml\"]", "the address"),
        ("problem.yaml", "problems:", "a: &a [1]\nb: *a\nproblems:", "aliases"),
    ];
    for (file, old, new, name) in changes {
        Problem::decay(VERSION_1, "").change(file, old, new).is_refused(&[name, "not supported", file]);
    }
    let twice = event("", "(geq TIME 1)", "A", "(plus A 1)");
    let additions = [
        ("<listOfRules><algebraicRule>[A]</algebraicRule></listOfRules>".to_owned(), "an algebraic rule"),
        (events(&[twice.replace("</trigger>", "</trigger><delay>[1]</delay>")]), "a delay"),
        (events(&[event("", "(eq A 1)", "A", "2")]), "equality"),
        (events(&[twice.clone(), twice.clone()]), "the same trigger"),
    ];
    for (addition, name) in additions {
        Problem::decay(VERSION_1, &addition).is_refused(&[name, "not supported", "model.xml:"]);
    }
    Problem::decay(VERSION_1, &events(&[twice]))
        .expect(&[("A", "c", f64::INFINITY, 0.0)])
        .is_refused(&["steady state", "not supported"]);
    Problem::decay(VERSION_2, "")
        .change("problem.yaml", "sbml", "pysb")
        .is_refused(&["`pysb`", "not supported"]);
}

#[test]
fn a_fault_is_named_with_its_line() {
    let changes = [
        ("parameters.tsv", "0.5", "0,5", "parameters.tsv:2"),
        ("parameters.tsv", "\t", ",", "tabs must separate"),
        ("parameters.tsv", "0.01", "-2", "a log scale"),
        ("measurements.tsv", "\ny0\t\tc", "\n\n\ny0\t\td", "measurements.tsv:4"),
        ("measurements.tsv", "c\t2", "c\t-2", "before the start"),
        ("observables.tsv", "\tA\t", "\tB\t", "`B` is neither"),
        ("observables.tsv", "\tA\t", "\tobservableParameter1_y0\t", "has 0 values"),
        ("conditions.tsv", "Id\nc", "Id\tsuply\nc\t1", "`suply`"),
        ("conditions.tsv", "Id\nc", "Id\tk\nc\t1", "in the parameter table"),
        ("conditions.tsv", "Id\nc", "Id\tsupply\nc\tsupply", "rests on itself"),
        ("model.xml", " size=\"3\"", "", "`cell` has no value"),
        ("model.xml", "</model>", "", "as XML"),
    ];
    for (file, old, new, phrase) in changes {
        Problem::decay(VERSION_1, "").change(file, old, new).is_refused(&[phrase]);
    }
}

#[test]
fn input_past_the_limits_is_refused() {
    let nested = |count| format!("{}<ci>A</ci>{}", "<apply><abs/>".repeat(count), "</apply>".repeat(count));
    Problem::decay(VERSION_1, "")
        .change("model.xml", "<ci> A </ci>", &nested(20_000))
        .is_refused(&["nested more than"]);
    Problem::decay(VERSION_1, "")
        .change("problem.yaml", "[model.xml]", &"[".repeat(100))
        .is_refused(&["problem.yaml"]);
    let signs = format!("{}A{}", "sign(".repeat(60), ")".repeat(60));
    Problem::decay(VERSION_1, "").expect(&[(&signs, "c", 0.0, 1.0)]).is_refused(&["100,000 parts"]);
    let endless = r#"<listOfFunctionDefinitions><functionDefinition id="f">[(lambda (bvar x) (@f x))]</functionDefinition>
        </listOfFunctionDefinitions><listOfRules><assignmentRule variable="count">[(@f 1)]</assignmentRule></listOfRules>"#;
    Problem::decay(VERSION_1, endless).is_refused(&["calls itself"]);
}

#[test]
fn a_logarithm_is_right_far_down_a_decay_under_a_header_in_any_case() {
    let problem = Problem::decay(VERSION_1, "")
        .table(
            "observables",
            "observableId|observableFormula|noiseFormula|ObservableTransformation\ny|A|1|log",
        )
        .table(
            "measurements",
            &format!(
                "observableId|simulationConditionId|time|measurement\ny|c|80|{:e}",
                2.0 * (-40f64).exp()
            ),
        );
    let exact = 0.5 * TAU.ln() + 2f64.ln() - 40.0;
    assert_near(number(&problem.at_nominal(), "likelihood.negative_log"), exact, 1e-6);
}

#[test]
fn a_power_of_a_species_that_has_decayed_has_a_value() {
    let rule = r#"<listOfRules><rateRule variable="count">[(power A 2.5)]</rateRule></listOfRules>"#;
    let problem = Problem::decay(VERSION_1, rule).expect(&[("count", "c", 500.0, 2f64.powf(2.5) / 1.25)]);
    assert!(number(&problem.at_nominal(), "likelihood.negative_log") < 0.5 * TAU.ln() + SD.ln() + 0.01);
}
