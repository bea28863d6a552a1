//! The files of each template, embedded from the examples.
//!
//! `cargo package` leaves out folders that hold a Cargo.toml, so the files of the Rust plugin and
//! its SDK come in through the symbolic links in links/, which it packs as plain files.

use super::Content;
use crate::error::{Error, Result};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Template {
    /// A model in a Lua script, fitted to a curve
    Lua,
    /// Decomposition kinetics, fitted to your thermogravimetry files
    Tga,
    /// An external program with a templated input file
    Command,
    /// A compiled model in Rust
    PluginRust,
    /// A compiled model in C
    PluginC,
    /// A compiled model in Fortran
    PluginFortran,
}

/// Pairs of a name and a text: files of a folder under their own names, or links under new ones.
macro_rules! embed {
    ($folder:literal: $($name:literal),+) => {
        [$(($name, include_str!(concat!("../../../", $folder, "/", $name)))),+].to_vec()
    };
    ($($name:literal = $link:literal),+) => {
        [$(($name, include_str!(concat!("links/", $link)))),+].to_vec()
    };
}

impl Template {
    /// For `tga`, these are all but the project and its data.
    pub(super) fn files(self) -> Result<Vec<(PathBuf, Content)>> {
        let groups = match self {
            Self::Lua => vec![embed!("examples/lua-decay": "project.toml", "model.lua", "decay.csv")],
            Self::Tga => vec![embed!("scripts": "kinetics.lua", "fds-matl.template")],
            Self::Command => {
                vec![
                    embed!("examples/command-awk": "project.toml", "solver.awk", "case.template", "swing.csv"),
                ]
            }
            Self::PluginC => vec![
                embed!("plugins/examples/c": "project.toml", "cooling.c", "Makefile", "cooling.csv"),
                embed!("plugins/include": "swarmfit.h"),
            ],
            Self::PluginFortran => vec![
                embed!("plugins/examples/fortran": "project.toml", "cooling.f90", "Makefile", "cooling.csv"),
                embed!("plugins/include": "swarmfit.f90"),
            ],
            Self::PluginRust => vec![embed!(
                "project.toml" = "rust-project.toml",
                "src/lib.rs" = "rust-lib.rs",
                "Cargo.toml" = "rust-manifest.toml",
                "cooling.csv" = "rust-cooling.csv",
                "sdk/Cargo.toml" = "sdk-manifest.toml",
                "sdk/src/abi.rs" = "sdk-abi.rs",
                "sdk/src/call.rs" = "sdk-call.rs",
                "sdk/src/export.rs" = "sdk-export.rs",
                "sdk/src/lib.rs" = "sdk-lib.rs",
                "sdk/src/setup.rs" = "sdk-setup.rs"
            )],
        };
        groups.concat().into_iter().map(standing_alone).collect()
    }
}

/// Synthetic measurements, for a `tga` project that is given no files.
pub fn tga_examples() -> Vec<(&'static str, &'static str)> {
    embed!("examples/tga/data": "synthetic-5K.csv", "synthetic-10K.csv", "synthetic-20K.csv")
}

fn standing_alone((name, text): (&str, &str)) -> Result<(PathBuf, Content)> {
    // Where git cannot make a link, it writes the link's target as text.
    if text.starts_with("../") {
        let error = Error::other("this swarmfit was built from a checkout without symbolic links");
        return Err(error.cure("build it again after `git config --global core.symlinks true`"));
    }
    Ok((name.into(), Content::Text(text.replace("\"../../sdk\"", "\"sdk\""))))
}
