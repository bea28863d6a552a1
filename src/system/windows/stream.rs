//! A two-way stream to another process of this user: a named pipe.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{HandleOrInvalid, OwnedHandle};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};
use windows_sys::Win32::Foundation::ERROR_PIPE_BUSY;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_FIRST_PIPE_INSTANCE, PIPE_ACCESS_DUPLEX, SECURITY_IDENTIFICATION,
};
use windows_sys::Win32::System::Pipes::{CreateNamedPipeW, PIPE_REJECT_REMOTE_CLIENTS};

const BUFFER: u32 = 1 << 16;

/// `None` once we have hung up.
pub struct Stream(Option<File>);

impl Stream {
    /// Our end, and the other as a program's standard input. The pipe takes one client, and we are that one.
    pub fn pair() -> io::Result<(Self, Stdio)> {
        let name = format!(r"\\.\pipe\swarmfit-{:032x}", rand::random::<u128>());
        let wide: Vec<u16> = name.encode_utf16().chain([0]).collect();
        let (access, mode) = (PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE, PIPE_REJECT_REMOTE_CLIENTS);
        // SAFETY: the name ends in a zero, and the new handle is ours alone.
        let ours = unsafe {
            let pipe = CreateNamedPipeW(wide.as_ptr(), access, mode, 1, BUFFER, BUFFER, 0, std::ptr::null());
            HandleOrInvalid::from_raw_handle(pipe)
        };
        let ours = OwnedHandle::try_from(ours).map_err(|_| io::Error::last_os_error())?;
        Ok((Self(Some(ours.into())), open(name.as_ref())?.into()))
    }

    /// A server is busy from one client's arrival until it offers the pipe anew.
    pub fn connect(address: &Path) -> io::Result<Self> {
        const PATIENCE: Duration = Duration::from_secs(60);
        let (start, busy) = (Instant::now(), Some(ERROR_PIPE_BUSY.cast_signed()));
        loop {
            match open(address) {
                Err(cause) if cause.raw_os_error() == busy && start.elapsed() < PATIENCE => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                opened => return opened.map(|pipe| Self(Some(pipe))),
            }
        }
    }

    pub fn hang_up(&mut self) {
        self.0 = None;
    }

    fn pipe(&mut self) -> io::Result<&mut File> {
        self.0.as_mut().ok_or(ErrorKind::BrokenPipe.into())
    }
}

/// The server may learn who we are, but cannot act in our name.
fn open(name: &Path) -> io::Result<File> {
    File::options().read(true).write(true).security_qos_flags(SECURITY_IDENTIFICATION).open(name)
}

impl Read for Stream {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.pipe()?.read(bytes)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pipe()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
