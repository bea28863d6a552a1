//! What the host's functions in one Lua state share: its files, and the call in progress.

use super::frame::Frame;
use crate::error::Result;
use crate::model::launch::Launch;
use crate::model::work::{Copied, WorkDirectory};
use crate::model::{Failure, Interface};
use mlua::{Function, Lua};
use regex_lite::Regex;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

pub fn read_source(file: &Path) -> Result<String> {
    crate::data::read_text(file, 100_000_000)
}

pub struct Session {
    pub interface: Arc<Interface>,
    /// The script's folder.
    pub folder: PathBuf,
    pub frame: Frame,
    /// The script and its modules.
    pub chunks: RefCell<Vec<Chunk>>,
    loaded: RefCell<Dependencies>,
    directory: RefCell<Option<WorkDirectory>>,
    /// Kept apart, so that it counts even if the script catches the error.
    hosts_failure: RefCell<Option<Failure>>,
}

pub struct Chunk {
    pub file: PathBuf,
    pub text: String,
    /// What LuaJIT's messages call it: the end of its path.
    pub label: String,
}

impl Session {
    pub fn new(interface: &Arc<Interface>, folder: &Path) -> Self {
        let (chunks, loaded, directory, hosts_failure) = Default::default();
        let (interface, folder) = (Arc::clone(interface), folder.to_owned());
        Self { interface, folder, frame: Frame::new(), chunks, loaded, directory, hosts_failure }
    }

    pub fn compile(&self, lua: &Lua, file: &Path, text: &str) -> mlua::Result<Function> {
        let compile = |text: &str| lua.load(text).set_name(format!("@{}", file.display())).into_function();
        let label = compile("")?.info().short_src.unwrap_or_default();
        let mut chunks = self.chunks.borrow_mut();
        chunks.retain(|chunk| chunk.file != file);
        chunks.push(Chunk { file: file.to_owned(), text: text.to_owned(), label });
        drop(chunks);
        compile(text)
    }

    /// The file of a module beside the script. `package.path` cannot hold a folder with `?` or `;`.
    pub fn find_module(&self, name: &str) -> Option<PathBuf> {
        let stem = name.replace('.', "/");
        let files = [format!("{stem}.lua"), format!("{stem}/init.lua")];
        files.into_iter().map(|file| self.folder.join(file)).find(|file| file.is_file())
    }

    /// The same for a module in C.
    pub fn find_library(&self, name: &str) -> Option<PathBuf> {
        Some(self.folder.join(format!("{}.so", name.replace('.', "/")))).filter(|file| file.is_file())
    }

    /// The work directory of the call in progress, made when it is first needed.
    pub fn directory(&self) -> Result<WorkDirectory, Failure> {
        if let Some(directory) = &*self.directory.borrow() {
            return Ok(directory.clone());
        }
        let outside = || Failure::new("there is a work directory only while `evaluate` runs");
        let directory = WorkDirectory::create(&self.frame.work_directory().ok_or_else(outside)?)?;
        Ok(self.directory.borrow_mut().insert(directory).clone())
    }

    pub fn note(&self, failure: &Failure) {
        if failure.is_hosts {
            self.hosts_failure.replace(Some(failure.clone()));
        }
    }

    pub fn has_directory(&self) -> bool {
        self.directory.borrow().is_some()
    }

    #[inline]
    pub fn end_call(&self, has_failed: bool) -> Result<(), Failure> {
        if let (Some(directory), true) = (self.directory.take(), has_failed) {
            // The script may have written there by itself.
            directory.check_room().inspect_err(|failure| self.note(failure)).ok();
        }
        self.hosts_failure.take().map_or(Ok(()), Err)
    }

    /// A file that the script reads as it loads. What a call reads may be that call's own.
    pub fn note_file(&self, file: &Path, is_compiled: bool) {
        if self.frame.with_call(|_| ()).is_none() {
            self.loaded.borrow_mut().add(file, is_compiled);
        }
    }

    /// The files loaded so far, and those that their text gives to `require` and the helpers.
    /// `locate` finds a module that is not beside the script, and says if it is compiled.
    pub fn dependencies(&self, locate: impl Fn(&str) -> Option<(PathBuf, bool)>) -> Dependencies {
        static USE: LazyLock<Regex> = LazyLock::new(|| {
            let pattern = r#"\b(require\s*,|require|fill|copy|run)[\s({]*["']([^"'\n]+)["'](?:\s*,\s*["']([^"'\n]+)["'])?"#;
            Regex::new(pattern).expect("the pattern is fixed")
        });
        let mut found = self.loaded.take();
        let is_source = |file: &&PathBuf| file.extension().is_some_and(|ending| ending == "lua");
        let mut unread: Vec<PathBuf> = found.files.iter().filter(is_source).cloned().collect();
        unread.extend(self.chunks.borrow().iter().map(|chunk| chunk.file.clone()));
        found.files.extend(unread.iter().cloned());
        while let Some(source) = unread.pop() {
            for used in USE.captures_iter(&read_source(&source).unwrap_or_default()) {
                let words: Vec<String> =
                    used.iter().skip(2).flatten().map(|word| word.as_str().into()).collect();
                match &used[1] {
                    "run" => {
                        let launch = Launch::find(&words, &self.folder, |_| false);
                        found.files.extend(launch.iter().flat_map(|launch| launch.files(&self.folder)));
                    }
                    "fill" | "copy" => {
                        let copies = Copied::list(&self.folder, words[0].as_ref()).unwrap_or_default();
                        found.files.extend(copies.into_iter().filter_map(|copied| copied.source));
                    }
                    _ => {
                        let beside = self.find_module(&words[0]).map(|file| (file, false));
                        if let Some((file, is_compiled)) = beside.or_else(|| locate(&words[0]))
                            && found.add(&file, is_compiled)
                            && !is_compiled
                        {
                            unread.push(file);
                        }
                    }
                }
            }
        }
        found
    }
}

/// The files that a script's results depend on.
#[derive(Default)]
pub struct Dependencies {
    pub files: BTreeSet<PathBuf>,
    /// True if one is a module in C, whose static variables all threads would share.
    pub has_compiled_module: bool,
}

impl Dependencies {
    /// True if the file exists, and is new here.
    fn add(&mut self, file: &Path, is_compiled: bool) -> bool {
        let Some(file) = std::path::absolute(file).ok().filter(|file| file.is_file()) else { return false };
        self.has_compiled_module |= is_compiled;
        self.files.insert(file)
    }
}
