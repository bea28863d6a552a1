//! The JSON Schema of the project file, for editors.

use super::file::{AlgorithmSpec, ProjectFile};
use super::model::FileKeys;
use crate::model::command::CommandSpec;
use crate::model::equations::EquationsSpec;
use crate::model::fmu::FmuSpec;
use crate::search::Search;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Map, Value, json};

pub fn schema() -> Schema {
    SchemaSettings::draft07().into_generator().into_root_schema_for::<ProjectFile>()
}

pub(super) fn model(generator: &mut SchemaGenerator) -> Schema {
    let mut keys = properties(FileKeys::json_schema(generator));
    keys.extend(properties(CommandSpec::json_schema(generator)));
    keys.extend(properties(FmuSpec::json_schema(generator)));
    keys.extend(properties(EquationsSpec::json_schema(generator)));
    let needs = |kind| json!({ "required": [kind] });
    let mut kinds = ["lua", "python", "plugin", "fmu", "command"].map(needs).to_vec();
    kinds.push(json!({ "anyOf": EquationsSpec::KEYS.map(needs) }));
    json_schema!({ "type": "object", "properties": keys, "additionalProperties": false, "oneOf": kinds })
}

/// One form for each algorithm: the common keys, and its own.
pub(super) fn algorithm(generator: &mut SchemaGenerator) -> Schema {
    let common = properties(AlgorithmSpec::json_schema(generator));
    let form = |(name, settings): (&str, Schema)| {
        let mut keys = common.clone();
        keys.insert("name".to_owned(), json!({ "const": name }));
        keys.extend(properties(settings));
        let required = if name == AlgorithmSpec::default().name { json!([]) } else { json!(["name"]) };
        json!({ "type": "object", "properties": keys, "required": required, "additionalProperties": false })
    };
    json_schema!({ "anyOf": Search::schemas(generator).into_iter().map(form).collect::<Vec<_>>() })
}

fn properties(schema: Schema) -> Map<String, Value> {
    schema.get("properties").and_then(Value::as_object).cloned().unwrap_or_default()
}
