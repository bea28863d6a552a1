//! Tests that use swarmfit as a user does. They are one binary, which links once.

mod agreement;
mod algorithms;
mod auto;
mod bad_input;
mod bands;
#[cfg(unix)]
mod browser;
mod calorimetry;
#[cfg(unix)]
mod cluster;
#[cfg(unix)]
mod command;
mod compare;
mod data;
mod derivatives;
mod ecosystem;
mod equalities;
mod equations;
mod experiments;
mod faults;
mod figures;
mod fit;
mod fmu;
mod init;
mod instruments;
mod kinetics;
mod library;
mod likelihood;
mod limits;
mod lua;
mod manual;
mod matching;
mod material;
mod metrics;
#[cfg(target_os = "linux")]
mod moving;
mod names;
#[cfg(unix)]
mod nodes;
mod noise;
mod noisy_models;
mod objectives;
mod outage;
mod petab;
mod petab_published;
mod pick;
mod plugins;
mod posterior;
mod prediction;
mod priors;
mod profile;
mod python;
mod report;
mod resume;
mod run;
mod scales;
mod sensitivity;
mod slab;
mod slab_export;
mod solved;
mod split;
mod stale;
mod states;
mod status;
mod stop;
mod stored;
mod support;
mod surrogate;
mod system;
mod tga;
mod typed;
mod uncertainty;
mod unruly;
#[cfg(unix)]
mod unruly_unix;
mod waiting;
#[cfg(windows)]
mod windows;
mod wood;
mod workers;
