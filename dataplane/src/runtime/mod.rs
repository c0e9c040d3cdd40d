//! Workers, queues and memory, and the one list of features.

mod bridge;
pub mod engine;
mod features;
mod pipeline;
mod settings;
#[cfg(test)]
mod tests;
mod worker;

pub use bridge::Bridge;
pub use features::SharedFeatures;
pub use pipeline::Pipeline;
pub use settings::Settings;
