//! What the host's functions in one Lua state share: its files, and the call in progress.

use super::frame::Frame;
use crate::error::Result;
use crate::model::launch::Launch;
use crate::model::work::{Copied, WorkDirectory};
use crate::model::{Failure, Interface};
use mlua::{Function, Lua};
use regex_lite::Regex;
use std::cell::RefCell;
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
        let (chunks, directory, hosts_failure) = Default::default();
        let (interface, folder) = (Arc::clone(interface), folder.to_owned());
        Self { interface, folder, frame: Frame::new(), chunks, directory, hosts_failure }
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

    #[inline]
    pub fn end_call(&self, has_failed: bool) -> Result<(), Failure> {
        if let (Some(directory), true) = (self.directory.take(), has_failed) {
            // The script may have written there by itself.
            directory.check_room().inspect_err(|failure| self.note(failure)).ok();
        }
        self.hosts_failure.take().map_or(Ok(()), Err)
    }

    /// The modules loaded so far, and the files that their text gives to `require` and the helpers.
    pub fn dependencies(&self) -> Vec<PathBuf> {
        static USE: LazyLock<Regex> = LazyLock::new(|| {
            let pattern =
                r#"\b(require|fill|copy|run)[\s({]*["']([^"'\n]+)["'](?:\s*,\s*["']([^"'\n]+)["'])?"#;
            Regex::new(pattern).expect("the pattern is fixed")
        });
        let mut files = Vec::new();
        for chunk in self.chunks.borrow().iter() {
            files.push(chunk.file.clone());
            for found in USE.captures_iter(&chunk.text) {
                let words: Vec<String> =
                    found.iter().skip(2).flatten().map(|word| word.as_str().into()).collect();
                match &found[1] {
                    "require" => files.extend(self.find_module(&words[0])),
                    "run" => {
                        let launch = Launch::find(&words, &self.folder, |_| false);
                        files.extend(launch.iter().flat_map(|launch| launch.files(&self.folder)));
                    }
                    _ => {
                        let copies = Copied::list(&self.folder, words[0].as_ref()).unwrap_or_default();
                        files.extend(copies.into_iter().filter_map(|copied| copied.source));
                    }
                }
            }
        }
        files.sort();
        files.dedup();
        files
    }
}
