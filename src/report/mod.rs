//! What a run found, for people: the model's runs after the search, the page and its figures.

mod allowance;
mod curve_files;
mod curves;
mod examination;
mod figures;
mod files;
mod findings;
mod page;
mod text;

pub use allowance::Allowance;
pub use examination::Examination;
pub use figures::{morris_figures, sobol_figures};
pub use files::{remove_folder, write_figures};
pub use findings::Findings;
pub use page::Page;
