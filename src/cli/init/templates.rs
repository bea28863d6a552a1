//! The files of each template, embedded from the examples.

use crate::project::draft::{Content, Draft, embed, text_file};
use crate::system;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Template {
    /// Equations, fitted to the columns of your files
    Equations,
    /// A model in a Lua script, fitted to a curve
    Lua,
    /// A model in a Python file, fitted to two experiments
    Python,
    /// Decomposition kinetics, fitted to your thermogravimetry files
    Tga,
    /// A whole material for fire simulation, fitted to your TGA, DSC, MCC and slab files
    Pyrolysis,
    /// A problem in the PEtab format, with its SBML model
    Petab,
    /// A Functional Mock-up Unit, fitted to the columns of your files
    Fmu,
    /// An external program with a templated input file
    Command,
    /// A compiled model in Rust
    PluginRust,
    /// A compiled model in C
    PluginC,
    /// A compiled model in Fortran
    PluginFortran,
}

impl Template {
    /// Empty for a template that is made from the user's files.
    pub(super) fn files(self) -> Vec<(PathBuf, Content)> {
        let groups = match self {
            Self::Lua => vec![embed!("examples/lua-decay": "project.toml", "model.lua", "decay.csv")],
            Self::Equations | Self::Fmu | Self::Petab | Self::Tga | Self::Pyrolysis => Vec::new(),
            Self::Python => {
                vec![embed!("examples/python-cooling": "project.toml", "model.py", "tea.csv", "milk.csv")]
            }
            Self::Command => return command(),
            Self::PluginC => vec![
                embed!("plugins/examples/c": "project.toml", "cooling.c", "Makefile", "cooling.csv"),
                embed!("plugins/include": "swarmfit.h"),
            ],
            Self::PluginFortran => vec![
                embed!("plugins/examples/fortran": "project.toml", "cooling.f90", "Makefile", "cooling.csv"),
                embed!("plugins/include": "swarmfit.f90"),
            ],
            Self::PluginRust => return rust_plugin(),
        };
        groups.concat().into_iter().map(text_file).collect()
    }
}

/// Puts the compiled model in the place of the script, if this build holds it (see build.rs). The
/// project gets its own copy, so that its runs resume after an upgrade.
pub(super) fn with_kinetics_plugin(mut draft: Draft) -> Draft {
    let plugin: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/kinetics"));
    let project = draft.files.iter_mut().find(|(path, _)| path.ends_with("project.toml"));
    if let (Some((_, Content::Text(text))), false) = (project, plugin.is_empty()) {
        let compiled =
            "\nplugin = \"kinetics\" # compiled for this system. The same model, slower and open to change:";
        *text = text.replacen("\nlua = ", &format!("{compiled}\n# lua = "), 1);
        *text = text.replacen("\nparts = ", "\n# With the script in the place of the plugin:\n# parts = ", 1);
        draft.files.push((format!("{DLL_PREFIX}kinetics{DLL_SUFFIX}").into(), Content::Bytes(plugin)));
    }
    draft
}

/// The example, with its solver in a language that the system has.
fn command() -> Vec<(PathBuf, Content)> {
    let mut project = include_str!("../../../examples/command-awk/project.toml").to_owned();
    let mut solver = embed!("examples/command-awk": "solver.awk");
    if !system::HAS_AWK {
        project = project.replace(r#""awk", "-f""#, r#""cscript", "//nologo""#).replace(".awk", ".js");
        solver = embed!("examples/command-awk": "solver.js");
    }
    let files = [
        vec![("project.toml", project.as_str())],
        solver,
        embed!("examples/command-awk": "case.template", "swing.csv"),
    ];
    files.concat().into_iter().map(text_file).collect()
}

/// The example with a copy of the SDK beside it. Its project and data are those of the C example.
fn rust_plugin() -> Vec<(PathBuf, Content)> {
    let project = include_str!("../../../plugins/examples/c/project.toml")
        .replace("`make`", "`cargo build --release`")
        .replace("plugin = \"cooling\"", "plugin = \"target/release/cooling\"");
    let example = [
        ("project.toml", project.as_str()),
        ("src/lib.rs", include_str!("../../../plugins/rust/cooling.rs")),
        ("Cargo.toml", include_str!("../../../plugins/rust/cooling.toml")),
        ("cooling.csv", include_str!("../../../plugins/examples/c/cooling.csv")),
        ("sdk/Cargo.toml", include_str!("../../../plugins/rust/sdk.toml")),
    ];
    let sdk = embed!("plugins/rust/sdk": "abi.rs", "call.rs", "export.rs", "lib.rs", "setup.rs");
    let sdk = sdk.into_iter().map(|(name, text)| text_file((&format!("sdk/src/{name}"), text)));
    example.into_iter().map(text_file).chain(sdk).collect()
}
