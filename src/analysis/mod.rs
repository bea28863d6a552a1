//! What can be learnt beyond the best point: how well it is known, and which parameters matter.

pub mod compare;
pub mod sensitivity;
mod statistics;
pub mod uncertainty;

/// "a", "a and b", "a, b and c", and for many "a, b, … and 7 more". `None` if there is none.
pub fn listed(names: impl IntoIterator<Item = String>) -> Option<String> {
    const MOST: usize = 12;
    let mut names: Vec<String> = names.into_iter().collect();
    let last = match names.len() {
        ..=MOST => names.pop()?,
        _ => format!("{} more", names.drain(MOST - 1..).count()),
    };
    Some(if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) })
}
