//! A run directory as a page and its figures. It never runs the model.

mod export;
mod figures;
mod files;
mod latex;
mod page;
mod text;

pub use figures::{Series, interval_figure, morris_figures, prediction_figures, sobol_figures};
pub use files::write_figures;
pub use page::Page;
