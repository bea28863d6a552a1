//! A model run that gave no result.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    /// The first line is the reason. The rest is detail, such as a traceback.
    pub message: String,
    /// True if the model and the project do not fit together, so other values will hardly help.
    pub is_mismatch: bool,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_mismatch: false }
    }

    pub fn mismatch(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_mismatch: true }
    }

    pub fn reason(&self) -> &str {
        self.message.lines().find(|line| !line.trim().is_empty()).unwrap_or("the model failed")
    }
}
