//! Models that are Lua scripts, on LuaJIT. Each instance has a Lua state of its own.

mod convert;
mod frame;
mod helpers;
mod messages;
mod session;
mod solve;
#[cfg(test)]
mod tests;

use super::{Call, Failure, Interface, Model, Outputs, Source};
use crate::error::{Error, Result};
use mlua::{Function, Lua, LuaOptions, StdLib, Table};
use session::{Dependencies, Session};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, OnceLock};

/// The chunk name of the host's own Lua code, which tracebacks leave out.
const HOST_CHUNK: &str = "[swarmfit]";

pub struct Script {
    file: PathBuf,
    text: String,
    /// The other files that the first instance found.
    dependencies: OnceLock<Dependencies>,
}

impl Script {
    pub fn open(file: &Path) -> Result<Self> {
        let text = session::read_source(file)?;
        let file = std::path::absolute(file).map_err(|cause| Error::reading(file, &cause))?;
        Ok(Self { file, text, dependencies: OnceLock::new() })
    }
}

impl Source for Script {
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>> {
        let session = Rc::new(Session::new(interface, self.file.parent().unwrap_or(&self.file)));
        let instance =
            Instance::new(session).map_err(|fault| Error::other(format!("cannot start Lua: {fault}")))?;
        let Instance { lua, session, .. } = &instance;
        let loaded = session.compile(lua, &self.file, &self.text).and_then(|script| script.call::<()>(()));
        loaded.map_err(|fault| messages::loading_error(&instance.explain(&fault), session, &self.file))?;
        if !instance.ask("bind").unwrap_or(false) {
            let error = Error::input("the script has no function `evaluate`").in_file(&self.file);
            return Err(error.cure("define `function evaluate(p, experiment) … end`, and not as a local"));
        }
        self.dependencies.get_or_init(|| session.dependencies(|name| instance.locate(name)));
        Ok(Box::new(instance))
    }

    fn files(&self) -> Vec<PathBuf> {
        let others = self.dependencies.get().into_iter().flat_map(|found| &found.files);
        std::iter::once(&self.file).chain(others.filter(|&file| *file != self.file)).cloned().collect()
    }

    fn is_thread_safe(&self) -> bool {
        self.dependencies.get().is_none_or(|found| !found.has_compiled_module)
    }
}

struct Instance {
    call: Function,
    /// What runtime.lua returns.
    runtime: Table,
    lua: Lua,
    /// Dropped after `lua`, which points at its frame.
    session: Rc<Session>,
}

impl Instance {
    fn new(session: Rc<Session>) -> mlua::Result<Self> {
        // SAFETY: the FFI library lets Lua code reach any memory. The runtime needs it, and a
        // script is the user's own code, trusted like a plugin.
        let lua = unsafe { Lua::unsafe_new_with(StdLib::ALL, LuaOptions::new()) };
        let chunk = |text: &'static str| lua.load(text).set_name(format!("={HOST_CHUNK}"));
        let order: Table = chunk(include_str!("order.lua")).call(())?;
        let given = (helpers::host(&lua, &session)?, order, convert::project(&lua, &session)?);
        let runtime: Table = chunk(include_str!("runtime.lua")).call(given)?;
        Ok(Self { call: runtime.get("call")?, runtime, lua, session })
    }

    fn ask<T: mlua::FromLua>(&self, function: &str) -> mlua::Result<T> {
        self.runtime.get::<Function>(function)?.call(())
    }

    fn locate(&self, module: &str) -> Option<(PathBuf, bool)> {
        self.runtime.get::<Function>("locate").and_then(|locate| locate.call(module)).ok()
    }

    /// Calls a function of the runtime, which returns nothing or what is wrong.
    #[inline]
    fn enter(&self, function: &Function, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        let Session { interface, frame, .. } = &*self.session;
        // Lua reads and writes these through pointers.
        assert_eq!(call.values.len(), interface.space.parameters().len());
        let arguments = (call.experiment + 1, outputs.are_shown);
        let called = frame.lend(call, outputs, || function.call::<Option<mlua::BString>>(arguments));
        if crate::system::LOCKS_OPEN_FILES && self.session.has_directory() {
            // That closes the files that the script has left open there.
            self.ask::<mlua::Value>("collect")?;
        }
        self.session.end_call(!matches!(called, Ok(None)))?;
        match called {
            Ok(None) => Ok(()),
            Ok(Some(fault)) => Err(Failure::new(self.explain(&mlua::Error::runtime(fault)))),
            Err(fault) => Err(Failure::new(self.explain(&fault))),
        }
    }

    #[cold]
    fn explain(&self, fault: &mlua::Error) -> String {
        messages::explain(fault, &self.session, &self.ask::<Vec<_>>("misses").unwrap_or_default())
    }
}

impl Model for Instance {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        self.enter(&self.call, call, outputs)
    }

    fn write_inputs(&mut self, call: &Call) -> Result<(), Failure> {
        let export: Function = self.runtime.get("export")?;
        self.enter(&export, call, &mut Outputs::default())
    }

    fn returned_names(&self) -> Vec<String> {
        self.ask("returned_names").unwrap_or_default()
    }
}
