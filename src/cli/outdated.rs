//! Marks the profiles, posteriors, picks and predictions whose model, data or point are no longer the run's.
//!
//! None of them is deleted. Each one's JSON file gains `outdated`, and loses it if the change is undone.

use super::results::Results;
use crate::analysis::{NamedValues, Provenance};
use crate::error::Result;
use crate::record::outputs::{PICK, POSTERIOR, PREDICTION, PROFILE, folders_with, is_foreign};
use crate::record::{DirectoryLock, write_atomically};
use crate::report::Page;
use serde::Deserialize;
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

/// What tells these warnings from others.
const PHRASE: &str = " is out of date: ";

/// The JSON file of a stored result.
struct Record {
    path: PathBuf,
    json: Value,
}

impl Record {
    fn read(path: PathBuf) -> Option<Self> {
        let json = serde_json::from_slice(&std::fs::read(&path).ok()?).ok().filter(Value::is_object)?;
        Some(Self { path, json })
    }

    fn write(&self) -> Result<()> {
        write_atomically(&self.path, format!("{:#}\n", self.json))
    }

    /// Release 0.2.0 kept none.
    fn source(&self) -> Option<Provenance> {
        Provenance::deserialize(&self.json["source"]).ok()
    }

    /// Puts these warnings in the place of the earlier ones of their kind. True if that changes it.
    fn warn(&mut self, warnings: &[String]) -> bool {
        let Some(all) = self.json["warnings"].as_array_mut() else { return false };
        let earlier: Vec<Value> = all.extract_if(.., |warning| is_ours(warning)).collect();
        all.extend(warnings.iter().map(|warning| json!(warning)));
        earlier != warnings
    }

    /// `why` is `None` for one that holds.
    fn mark(&mut self, why: Option<&str>) -> Result<()> {
        if self.json["outdated"].as_str() == why {
            return Ok(());
        }
        let warning = why.map(|why| format!("This result{PHRASE}{why}."));
        self.warn(warning.as_slice());
        if let Some(fields) = self.json.as_object_mut() {
            fields.shift_remove("outdated");
            why.into_iter().for_each(|why| _ = fields.shift_insert(0, "outdated".to_owned(), json!(why)));
        }
        if self.path.ends_with(PICK) {
            Page::mark(&self.path.with_file_name("report.html"), warning.as_deref())?;
        }
        self.write()
    }
}

fn is_ours(warning: &Value) -> bool {
    warning.as_str().is_some_and(|warning| warning.contains(PHRASE))
}

/// The results that were made at the point of a folder, each with its command.
fn analyses_in(folder: &Path) -> impl Iterator<Item = (Record, &'static str)> {
    let predictions = folders_with(PREDICTION, &folder.join("predictions"));
    [(PROFILE, "profile"), (POSTERIOR, "sample")]
        .into_iter()
        .filter(|(name, _)| !is_foreign(folder, name))
        .map(|(name, command)| (folder.join(name), command))
        .chain(predictions.into_iter().map(|each| (each.join(PREDICTION), "predict")))
        .filter_map(|(path, command)| Some((Record::read(path)?, command)))
}

/// Without a source, a profile or a posterior holds if the findings at the point have it. Of a prediction, nothing
/// says otherwise.
fn is_assumed_to_hold(results: &Results, command: &str) -> bool {
    match command {
        "profile" => results.findings().is_some_and(|findings| findings.profiles.is_some()),
        "sample" => results.findings().is_some_and(|findings| findings.sampled.is_some()),
        _ => true,
    }
}

/// Marks all that is in the folder of these results, and gives a warning for each that is out of date.
pub fn review(results: &Results) -> Result<Vec<String>> {
    let (basis, mut warnings) = (&results.basis, Vec::new());
    let mut mark = |record: &mut Record, command: &str, why: Option<String>| {
        let name = record.path.strip_prefix(&results.folder).unwrap_or(&record.path);
        let name = name.parent().filter(|_| ["pick", "predict"].contains(&command)).unwrap_or(name);
        let name = crate::system::portable(name);
        let beside = if command == "sample" { " (with samples.csv)" } else { "" };
        warnings.extend(
            why.iter().map(|why| format!("{name}{beside}{PHRASE}{why}. Run `swarmfit {command}` again.")),
        );
        record.mark(why.as_deref())
    };
    let own = results.point.as_ref().map(|point| basis.values(point));
    for (mut record, command) in analyses_in(&results.folder) {
        let why = match record.source() {
            Some(source) => basis.mismatch(&source, own.as_ref()),
            None => {
                (!is_assumed_to_hold(results, command)).then(|| "the search has gone on since".to_owned())
            }
        };
        mark(&mut record, command, why)?;
    }
    for folder in folders_with(PICK, &results.folder.join("picks")) {
        let Some(mut pick) = Record::read(folder.join(PICK)) else { continue };
        let Ok(picked) = NamedValues::deserialize(&pick.json) else { continue };
        let why = pick.source().and_then(|source| basis.change_since(&source));
        let why = why.or_else(|| {
            (!is_in_its_row(results, &pick, &picked)).then(|| "the front has changed since".into())
        });
        mark(&mut pick, "pick", why)?;
        for (mut record, command) in analyses_in(&folder) {
            let why = record.source().and_then(|source| basis.mismatch(&source, Some(&picked)));
            mark(&mut record, command, why)?;
        }
    }
    if let Some(mut record) =
        Record::read(results.folder.join(if results.is_pick() { PICK } else { "summary.json" }))
        && record.json["outdated"].is_null()
        && record.warn(&warnings)
    {
        record.write()?;
    }
    Ok(warnings)
}

fn is_in_its_row(results: &Results, pick: &Record, picked: &NamedValues) -> bool {
    let row = pick.json["row"].as_u64().and_then(|row| results.front.get((row as usize).checked_sub(1)?));
    row.is_some_and(|member| results.basis.values(member) == *picked)
}

/// Gives the results of release 0.2.0 their source, before a search changes what they can be compared with.
pub fn adopt_earlier_results(lock: &DirectoryLock) -> Result<()> {
    // `resume` mends a run that cannot be opened.
    let Ok((results, _)) = Results::open(lock.directory()) else { return Ok(()) };
    let adopt = |mut record: Record, source: Provenance| {
        record.json["source"] = json!(source.assumed());
        record.write()
    };
    for (record, command) in analyses_in(&results.folder).filter(|(record, _)| record.source().is_none()) {
        results
            .source()
            .filter(|_| is_assumed_to_hold(&results, command))
            .map(|source| adopt(record, source))
            .transpose()?;
    }
    let picks = folders_with(PICK, &results.folder.join("picks")).into_iter();
    for pick in
        picks.filter_map(|folder| Record::read(folder.join(PICK))).filter(|pick| pick.source().is_none())
    {
        let picked = NamedValues::deserialize(&pick.json).ok();
        let member = results.front.iter().find(|member| Some(results.basis.values(member)) == picked);
        member.map(|member| adopt(pick, results.basis.at(member))).transpose()?;
    }
    results.findings().map_or(Ok(()), |findings| results.save(&findings))
}

/// After a pick or a prediction, which may have replaced one that the run warns of. If another command is at work in
/// the run, that one will see to it.
pub fn withdraw_warnings(run: &Path) {
    let summary = Record::read(run.join("summary.json"));
    let has_any =
        |summary: &Record| summary.json["warnings"].as_array().is_some_and(|all| all.iter().any(is_ours));
    let withdraw = || {
        let _lock = DirectoryLock::for_results(run, run)?;
        let (results, _) = Results::open(run)?;
        results.findings().map_or(Ok(()), |findings| results.publish(&findings))
    };
    if summary.as_ref().is_some_and(has_any) {
        withdraw()
            .unwrap_or_else(|error| tracing::info!("the run's report stays as it is: {}", error.message()));
    }
}
