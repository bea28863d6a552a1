//! Tests that use swarmfit as a user does. They are one binary, which links once.

mod algorithms;
mod bad_input;
mod command;
mod compare;
mod kinetics;
mod lua;
mod objectives;
mod plugins;
mod resume;
mod run;
mod stop;
mod support;
mod workers;
