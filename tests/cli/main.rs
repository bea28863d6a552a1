//! Tests that use swarmfit as a user does. They are one binary, which links once.

mod bad_input;
mod objectives;
mod resume;
mod run;
mod stop;
mod support;
mod workers;
