//! A model run that gave no result.

use crate::error::Error;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    /// The first line is the reason. The rest is detail, such as a traceback.
    pub message: String,
    /// True if the model and the project do not fit together, so other values will hardly help.
    pub is_mismatch: bool,
    /// True if the machine failed and not the model, as on a full disk. It says nothing of the values.
    pub is_hosts: bool,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_mismatch: false, is_hosts: false }
    }

    pub fn mismatch(message: impl Into<String>) -> Self {
        Self { is_mismatch: true, ..Self::new(message) }
    }

    pub fn host(message: impl Into<String>) -> Self {
        Self { is_hosts: true, ..Self::new(message) }
    }

    pub fn reason(&self) -> &str {
        self.message.lines().find(|line| !line.trim().is_empty()).unwrap_or("the model failed")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(error.to_string())
    }
}
