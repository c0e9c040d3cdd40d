//! Runs every target on its seeds and on a few mutations, so that none rots between real runs.

use crate::Target;

const MUTATIONS: usize = 24;

fn smoke(target: &Target) {
    let (seeds, mut random) = ((target.seeds)(), fastrand::Rng::with_seed(1));
    for (number, seed) in seeds.iter().enumerate() {
        assert!((target.run)(seed), "seed {number} does not get far");
    }
    assert!(!(target.run)(&[]), "any input seems to get far");
    for seed in seeds.iter().cycle().take(MUTATIONS) {
        let mut input = seed.clone();
        for _ in 0..random.usize(1..8) {
            let at = random.usize(..input.len());
            match random.u8(..4) {
                0 => drop(input.remove(at)),
                1 => input.insert(at, random.u8(..)),
                _ => input[at] ^= 1 << random.u8(..8),
            }
        }
        (target.run)(&input);
    }
}

macro_rules! smoke_tests {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            smoke(&crate::targets::$name::TARGET);
        }
    )*};
}

smoke_tests!(
    bindings, config, dhcp, erps, frames, management, memif, mesh, openflow, rpr
);
