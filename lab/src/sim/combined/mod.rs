//! Everything at once: a mesh, a G.8032 ring and a packet ring off it, and subscribers beyond.

mod faults;
mod random;
#[cfg(test)]
mod tests;
