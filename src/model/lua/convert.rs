//! Values on their way into Lua and out of it.

use super::session::Session;
use crate::data::{Column, Experiment};
use crate::numeric::Arrange;
use crate::space;
use mlua::{IntoLua, LightUserData, Lua, Table, Value};

/// All that runtime.lua needs to know of the project.
pub fn project(lua: &Lua, session: &Session) -> mlua::Result<Table> {
    let interface = &session.interface;
    let parameters = interface.space.parameters();
    let labels = parameters.iter().map(|parameter| match parameter.labels() {
        [] => Ok(Value::Boolean(false)),
        labels => {
            labels.iter().map(|label| plain(lua, label)).collect::<mlua::Result<Vec<_>>>()?.into_lua(lua)
        }
    });
    let experiments = interface.experiments.iter().map(|each| experiment(lua, each));
    let key_orders = lua.create_table()?;

    let project = lua.create_table()?;
    project.set("frame", LightUserData(std::ptr::from_ref(&session.frame).cast_mut().cast()))?;
    project.set("folder", session.folder.as_path())?;
    project.set("parameters", lua.create_sequence_from(parameters.iter().map(|each| each.name.as_str()))?)?;
    project.set("labels", labels.collect::<mlua::Result<Vec<_>>>()?)?;
    project.set("experiments", experiments.collect::<mlua::Result<Vec<_>>>()?)?;
    project.set("outputs", interface.outputs.as_slice())?;
    project.set("wants_cost", interface.wants_only_cost())?;
    project.set("options", from_toml(lua, &interface.options.clone().into(), &key_orders)?)?;
    project.set("key_orders", key_orders)?;
    Ok(project)
}

fn experiment(lua: &Lua, experiment: &Experiment) -> mlua::Result<Table> {
    let conditions = lua.create_table()?;
    for (name, value) in &experiment.conditions {
        conditions.set(name.as_str(), plain(lua, value)?)?;
    }
    let table = lua.create_table()?;
    table.set("name", experiment.name.as_str())?;
    table.set("rows", experiment.rows())?;
    table.set("conditions", conditions)?;
    table.set(
        "condition_names",
        lua.create_sequence_from(experiment.conditions.keys().map(String::as_str))?,
    )?;
    table.set("data", columns(lua, &experiment.columns)?)?;
    Ok(table)
}

/// The `values` by name, and the `names` in order.
pub fn columns(lua: &Lua, columns: &[Column]) -> mlua::Result<Table> {
    let values =
        lua.create_table_from(columns.iter().map(|each| (each.name.as_str(), each.values.as_slice())))?;
    let names = lua.create_sequence_from(columns.iter().map(|each| each.name.as_str()))?;
    lua.create_table_from([("values", values), ("names", names)])
}

fn plain(lua: &Lua, value: &space::Value) -> mlua::Result<Value> {
    match value {
        space::Value::Number(number) => Ok(Value::Number(*number)),
        space::Value::Switch(switch) => Ok(Value::Boolean(*switch)),
        space::Value::Text(text) => text.as_str().into_lua(lua),
    }
}

/// Notes in `key_orders` the keys of each table, in file order.
fn from_toml(lua: &Lua, value: &toml::Value, key_orders: &Table) -> mlua::Result<Value> {
    match value {
        toml::Value::String(text) => text.as_str().into_lua(lua),
        toml::Value::Integer(whole) => Ok(Value::Number(*whole as f64)),
        toml::Value::Float(number) => Ok(Value::Number(*number)),
        toml::Value::Boolean(switch) => Ok(Value::Boolean(*switch)),
        toml::Value::Datetime(moment) => moment.to_string().into_lua(lua),
        toml::Value::Array(items) => {
            let items = items.iter().map(|item| from_toml(lua, item, key_orders));
            items.collect::<mlua::Result<Vec<_>>>()?.into_lua(lua)
        }
        toml::Value::Table(members) => {
            let table = lua.create_table()?;
            for (key, member) in members {
                table.set(key.as_str(), from_toml(lua, member, key_orders)?)?;
            }
            key_orders.set(&table, lua.create_sequence_from(members.keys().map(String::as_str))?)?;
            Ok(Value::Table(table))
        }
    }
}

/// The members that have names, sorted by them.
pub fn to_table(table: &Table) -> mlua::Result<toml::Table> {
    members(table, 0)
}

fn members(table: &Table, depth: usize) -> mlua::Result<toml::Table> {
    let mut members = Vec::new();
    table.for_each(|key: Value, member: Value| {
        if let Value::String(key) = key {
            members.push((key.to_string_lossy(), to_toml(member, depth + 1)?));
        }
        Ok(())
    })?;
    members.arrange_by(|a, b| a.0.cmp(&b.0));
    Ok(members.into_iter().collect())
}

fn to_toml(value: Value, depth: usize) -> mlua::Result<toml::Value> {
    const MAX_DEPTH: usize = 32;
    Ok(match value {
        Value::Boolean(switch) => switch.into(),
        Value::Integer(whole) if whole.unsigned_abs() < 10u64.pow(15) => whole.into(),
        Value::Integer(large) => (large as f64).into(),
        Value::Number(number) => number.into(),
        Value::String(text) => text.to_string_lossy().into(),
        Value::Table(_) if depth > MAX_DEPTH => return Err(mlua::Error::runtime("a table holds itself")),
        Value::Table(list) if list.raw_len() > 0 || list.is_empty() => {
            let items = list.sequence_values().map(|item| to_toml(item?, depth + 1));
            items.collect::<mlua::Result<Vec<_>>>()?.into()
        }
        Value::Table(table) => members(&table, depth)?.into(),
        other => return Err(mlua::Error::runtime(format!("a {} cannot be used here", other.type_name()))),
    })
}
