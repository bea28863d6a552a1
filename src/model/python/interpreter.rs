//! One Python process that has imported the model.

use super::environment::Environment;
use super::protocol::{self, Loaded, Reply};
use crate::error::{Error, Result};
use crate::model::work::WorkDirectory;
use crate::model::{Call, Failure, Interface, Outputs};
use crate::system::{Companion, Stream};
use std::io::{self, BufReader, ErrorKind, Write};
use std::path::Path;
use std::time::Duration;

pub struct Interpreter {
    stream: BufReader<Stream>,
    /// `None` if it is not our child.
    process: Option<Companion>,
    /// How it ended, if its parent has said so.
    ending: Option<String>,
    buffer: Vec<u8>,
}

impl Interpreter {
    pub fn start(environment: &Environment, file: &Path, interface: &Interface) -> Result<(Self, Loaded)> {
        let (process, stream) = environment.connect(file.parent().unwrap_or(file))?;
        let stream = BufReader::with_capacity(1 << 16, stream);
        let mut interpreter = Self { stream, process, ending: None, buffer: Vec::new() };
        let sent = interpreter.stream.get_mut().write_all(&protocol::setup(file, interface));
        match sent.and_then(|()| protocol::receive(&mut interpreter.stream, &mut interpreter.buffer)) {
            Ok(Reply::Ready(loaded)) => Ok((interpreter, loaded)),
            Ok(Reply::Failed(Failure { message, .. })) => {
                let error = Error::input(format!("cannot load the model: {message}")).in_file(file);
                Err(match message.starts_with("ModuleNotFoundError") {
                    true => {
                        error.cure(format!("install it for {environment}, or name another `interpreter`"))
                    }
                    false => error,
                })
            }
            _ => {
                let cause = interpreter.cause_of_death();
                Err(Error::input(format!("{environment} could not load the model: {cause}")).cure(
                    "see what it printed above. It needs NumPy and Python 3.9 or later: \
                     install that, activate another environment, or name its `interpreter` under [model]",
                ))
            }
        }
    }

    /// Fills the first `slots` of the outputs. It gives the names of all that the model returned, if
    /// a required one is not among them. After the outer error, the interpreter is gone.
    pub fn call(
        &mut self,
        call: &Call,
        outputs: &mut Outputs,
        slots: usize,
    ) -> io::Result<Result<Vec<String>, Failure>> {
        protocol::call(call, &mut self.buffer);
        self.stream.get_mut().write_all(&self.buffer)?;
        let mut directory = None;
        loop {
            match protocol::receive(&mut self.stream, &mut self.buffer)? {
                Reply::WantsDirectory => {
                    let path = (call.directory)();
                    let made = directory.get_or_insert_with(|| WorkDirectory::create(&path));
                    let path = made.as_ref().map_or(path.as_path(), WorkDirectory::path);
                    self.stream.get_mut().write_all(&protocol::frame(path.as_os_str().as_encoded_bytes()))?;
                }
                Reply::Printed(text) => outputs.transcript.print(text),
                Reply::Outputs(bytes) => {
                    let names = protocol::fill(outputs, slots, call.derivatives_by.len(), bytes)
                        .ok_or(ErrorKind::InvalidData)?;
                    return Ok(directory.transpose().map(|_| names));
                }
                Reply::Failed(failure) => {
                    let room = directory.map_or(Ok(()), |made| made?.check_room());
                    return Ok(room.and(Err(failure)));
                }
                Reply::Ended(ending) => {
                    self.ending = Some(ending);
                    return Err(ErrorKind::BrokenPipe.into());
                }
                Reply::Ready(_) => return Err(ErrorKind::InvalidData.into()),
            }
        }
    }

    pub fn hang_up(&mut self) {
        self.stream.get_mut().hang_up();
    }

    pub fn cause_of_death(&mut self) -> String {
        self.hang_up();
        let ending = self.process.take().and_then(|process| process.end().ok());
        // It may be the first of a whole job to be stopped: the host should get its own signal first.
        if ending.is_some_and(|ending| ending.was_stopped()) {
            std::thread::sleep(Duration::from_millis(300));
        }
        let ending = ending.map(|ending| ending.to_string()).or(self.ending.take());
        format!("its process {}", ending.as_deref().unwrap_or("ended"))
    }
}

impl Drop for Interpreter {
    fn drop(&mut self) {
        self.hang_up();
        self.process.take().map(Companion::end);
    }
}
