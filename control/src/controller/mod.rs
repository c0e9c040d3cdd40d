//! The repair controller.

mod logic;

pub use logic::{Counts, Logic};
