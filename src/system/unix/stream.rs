//! A two-way stream to another process of this user: a Unix socket.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Stdio;

pub struct Stream(UnixStream);

impl Stream {
    /// Our end, and the other as a program's standard input.
    pub fn pair() -> io::Result<(Self, Stdio)> {
        UnixStream::pair().map(|(ours, theirs)| (Self(ours), OwnedFd::from(theirs).into()))
    }

    pub fn connect(address: &Path) -> io::Result<Self> {
        UnixStream::connect(address).map(Self)
    }

    pub fn hang_up(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

impl Read for Stream {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
