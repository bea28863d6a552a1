//! Answers a plugin's questions while it makes an instance.

use super::bindings::{Bindings, Request};
use super::{abi, text};
use crate::error::{Error, Result};
use crate::model::Interface;
use indexmap::IndexSet;
use std::ffi::{CString, c_char, c_int};
use std::sync::Arc;

pub struct Session<'a> {
    interface: &'a Interface,
    bindings: Bindings,
    /// The options that the plugin asked for.
    options: Vec<String>,
    /// Text that the plugin holds pointers to.
    lent: Vec<CString>,
    /// The first one. Later ones are mostly its echoes.
    error: Option<Error>,
}

impl<'a> Session<'a> {
    pub fn new(interface: &'a Arc<Interface>) -> Self {
        Self {
            interface,
            bindings: Bindings::new(interface),
            options: Vec::new(),
            lent: Vec::new(),
            error: None,
        }
    }

    /// The plugin's view of this session, which must be left alone while that is in use.
    pub fn for_plugin(&mut self) -> abi::Setup {
        abi::Setup {
            size: size_of::<abi::Setup>(),
            parameter_count: self.interface.space.parameters().len(),
            experiment_count: self.interface.experiments.len(),
            host: std::ptr::from_mut(self).cast(),
            find,
            parameter_name,
            option,
            text_option,
            fail,
        }
    }

    /// `status` is what `swarmfit_create` returned.
    pub fn finish(self, status: c_int) -> Result<Bindings> {
        if let Some(error) = self.error {
            return Err(error);
        }
        if status != abi::OK {
            return Err(Error::input(format!("the plugin could not start: it returned {status}")));
        }
        let asked: Vec<Vec<&str>> = self.options.iter().map(|name| name.split('.').collect()).collect();
        let asked: Vec<&[&str]> = asked.iter().map(Vec::as_slice).collect();
        refuse_unasked(&self.interface.options.clone().into(), "", &asked)
            .map_err(|error| error.under("options").under("model"))?;
        Ok(self.bindings)
    }

    fn note<T>(&mut self, result: Result<Option<T>>) -> Option<T> {
        result.unwrap_or_else(|error| {
            self.error.get_or_insert(error);
            None
        })
    }

    fn lend(&mut self, text: &str) -> *const c_char {
        self.lent.push_mut(CString::new(text.replace('\0', " ")).unwrap_or_default()).as_ptr()
    }

    /// The option of a dotted name, if it is there and `read` accepts it.
    fn option<T>(&mut self, name: &str, kind: &str, read: fn(&'a toml::Value) -> Option<T>) -> Option<T> {
        self.options.push(name.to_owned());
        let mut keys = name.split('.');
        let outermost = keys.next()?;
        let value = keys.try_fold(self.interface.options.get(outermost)?, |value, key| match value {
            toml::Value::Array(items) => items.get(key.parse::<usize>().ok()?.checked_sub(1)?),
            _ => value.get(key),
        })?;
        let refuse =
            || Error::input(format!("the option `{name}` cannot be {value}")).cure(format!("give {kind}"));
        self.note(read(value).map(Some).ok_or_else(|| blame_option(refuse(), outermost)))
    }
}

/// Refuses an option inside `value` that the plugin has not asked for. `asked` has the rest of each
/// name that starts with `prefix`, cut at its dots.
fn refuse_unasked(value: &toml::Value, prefix: &str, asked: &[&[&str]]) -> Result<()> {
    let known: IndexSet<&str> = asked.iter().filter_map(|keys| keys.first().copied()).collect();
    // The key as the plugin writes it, and as an error's path has it.
    let members: Vec<(String, String, &toml::Value)> = match value {
        toml::Value::Table(table) => table.iter().map(|(key, own)| (key.clone(), key.clone(), own)).collect(),
        toml::Value::Array(items) => {
            items.iter().enumerate().map(|(at, own)| ((at + 1).to_string(), at.to_string(), own)).collect()
        }
        _ if asked.iter().any(|keys| keys.is_empty()) => return Ok(()),
        _ => {
            let error =
                Error::input(format!("the option `{}` cannot be {value}", prefix.trim_end_matches('.')));
            return Err(error.cure(format!("the plugin asks for `{prefix}{}`", known[0])));
        }
    };
    // The entries of a list before one that is asked for hold its place.
    let last = known.iter().filter_map(|key| key.parse::<usize>().ok()).max().filter(|_| value.is_array());
    for (position, (key, step, member)) in (1..).zip(members) {
        let inner: Vec<&[&str]> =
            asked.iter().filter(|keys| keys.first() == Some(&&*key)).map(|keys| &keys[1..]).collect();
        if !inner.is_empty() {
            refuse_unasked(member, &format!("{prefix}{key}."), &inner).map_err(|error| error.under(step))?;
        } else if last.is_none_or(|last| position > last) {
            let error = Error::input(format!("the plugin has no option `{prefix}{key}`"));
            return Err(match last {
                Some(last) => error.cure(format!("end the list at its entry {last}")),
                None => error.suggest(&key, &known),
            }
            .under(step));
        }
    }
    Ok(())
}

fn blame_option(error: Error, key: &str) -> Error {
    error.under(key).under("options").under("model")
}

/// # Safety
/// `setup` comes from [`Session::for_plugin`]. So it does in each function below, where the header
/// also asks that text ends in a zero.
unsafe fn session<'a>(setup: *mut abi::Setup) -> &'a mut Session<'a> {
    // SAFETY: the caller's promise.
    unsafe { &mut *(*setup).host.cast() }
}

unsafe extern "C" fn find(
    setup: *mut abi::Setup,
    kind: c_int,
    name: *const c_char,
    required: c_int,
    choices: *const c_char,
) -> c_int {
    // SAFETY: see `session`.
    let (session, name, choices) = unsafe { (session(setup), text(name).unwrap_or_default(), text(choices)) };
    let request = Request { name: &name, is_required: required != 0, choices: choices.as_deref() };
    let index = match kind {
        abi::PARAMETER => session.bindings.parameter(&request),
        abi::CONDITION => session.bindings.condition(&request),
        abi::COLUMN => session.bindings.column(&request),
        abi::OUTPUT => Ok(Some(session.bindings.output(&name))),
        _ if !request.is_required => Ok(None),
        _ => Err(Error::input(format!("the plugin asks for `{name}` as a name of the unknown kind {kind}"))
            .cure("it may need a later release of swarmfit")),
    };
    session.note(index).map_or(-1, |index| index as c_int)
}

unsafe extern "C" fn parameter_name(setup: *mut abi::Setup, position: usize) -> *const c_char {
    // SAFETY: see `session`.
    let session = unsafe { session(setup) };
    let parameter = session.interface.space.parameters().get(position);
    parameter.map_or(std::ptr::null(), |parameter| session.lend(&parameter.name))
}

unsafe extern "C" fn option(setup: *mut abi::Setup, name: *const c_char, fallback: f64) -> f64 {
    // SAFETY: see `session`.
    let (session, name) = unsafe { (session(setup), text(name).unwrap_or_default()) };
    let number = |value: &toml::Value| match *value {
        toml::Value::Integer(whole) => Some(whole as f64),
        toml::Value::Float(number) if !number.is_nan() => Some(number),
        toml::Value::Boolean(switch) => Some(f64::from(switch)),
        _ => None,
    };
    session.option(&name, "a number", number).unwrap_or(fallback)
}

unsafe extern "C" fn text_option(
    setup: *mut abi::Setup,
    name: *const c_char,
    fallback: *const c_char,
) -> *const c_char {
    // SAFETY: see `session`.
    let (session, name) = unsafe { (session(setup), text(name).unwrap_or_default()) };
    session.option(&name, "text in quotes", toml::Value::as_str).map_or(fallback, |text| session.lend(text))
}

unsafe extern "C" fn fail(setup: *mut abi::Setup, message: *const c_char) -> c_int {
    // SAFETY: see `session`.
    let (session, message) = unsafe { (session(setup), text(message).unwrap_or_default()) };
    session.error.get_or_insert(Error::input(format!("the plugin could not start: {message}")));
    abi::FAILED
}
