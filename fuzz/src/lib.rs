//! Fuzz targets for every parser, and the state behind it. `docs/fuzzing.md` explains them.
//!
//! An input is a `script` of steps, which most targets play to a whole switch, the `rig`. Whatever
//! panics is a finding.

#![forbid(unsafe_code)]

mod lan;
mod packets;
mod rig;
mod rules;
mod script;
pub mod targets;
#[cfg(test)]
mod tests;

use std::path::Path;

pub struct Target {
    /// True if the input got as deep as the target's seeds should.
    pub run: fn(&[u8]) -> bool,
    pub seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Writes the seeds to the directory that `SWERVE_FUZZ_SEEDS` names, if any.
    pub fn sow(&self) {
        let Some(corpus) = std::env::var_os("SWERVE_FUZZ_SEEDS") else {
            return;
        };
        for (number, seed) in (self.seeds)().iter().enumerate() {
            let path = Path::new(&corpus).join(format!("seed-{number}"));
            std::fs::write(path, seed).expect("the corpus is a writable directory");
        }
    }
}

/// The body of a target's binary.
#[macro_export]
macro_rules! main {
    ($name:ident) => {
        use $crate::targets::$name::TARGET;

        libfuzzer_sys::fuzz_target!(init: TARGET.sow(), |input: &[u8]| {
            (TARGET.run)(input);
        });
    };
}
