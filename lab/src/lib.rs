//! One topology description, run in the simulator or in network namespaces.

mod demo;
pub mod netns;
pub mod sim;
pub mod soak;
pub mod topology;

pub use demo::DemoArgs;
pub use netns::LabArgs;
pub use sim::SimArgs;
pub use soak::SoakArgs;
