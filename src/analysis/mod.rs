//! What can be learnt beyond the best point.

pub mod compare;
