//! Common shapes of network. All are connected, and only [`five_switch_mesh`] comes with hosts.

use super::Topology;

/// `switches` switches joined by `links`.
pub fn from_links(switches: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Topology {
    let mut topology = Topology::default();
    for _ in 0..switches {
        topology.add_switch();
    }
    for (a, b) in links {
        topology.add_link(a, b);
    }
    topology
}

pub fn line(switches: usize) -> Topology {
    grid(1, switches)
}

/// A ring of two is a pair of parallel links.
pub fn ring(switches: usize) -> Topology {
    let mut topology = line(switches);
    if switches > 1 {
        topology.add_link(switches - 1, 0);
    }
    topology
}

/// Switches are numbered row by row.
pub fn grid(rows: usize, columns: usize) -> Topology {
    let count = rows * columns;
    let across = (1..count)
        .filter(|at| at % columns != 0)
        .map(|at| (at - 1, at));
    let down = (columns..count).map(|at| (at - columns, at));
    from_links(count, across.chain(down))
}

/// A three-level fat tree of an even number of pods. Of its `5 * pods² / 4` switches the first
/// `pods² / 2` are the leaves; then come aggregation and core.
pub fn fat_tree(pods: usize) -> Topology {
    let half = pods / 2;
    let level = pods * half;
    let links = (0..level).flat_map(|at| {
        let (pod, place) = (at / half, at % half);
        (0..half).flat_map(move |other| {
            [
                (pod * half + other, level + at),
                (level + at, 2 * level + place * half + other),
            ]
        })
    });
    from_links(2 * level + half * half, links)
}

/// Of one switch. It is fixed, as it decides which graph a seed gives.
const MAX_RANDOM_LINKS: usize = 31;

/// A random tree and up to `extra_links` more links, which may be parallel. The same seed gives
/// the same graph. No switch gets more than 31 links.
pub fn random(switches: usize, extra_links: usize, seed: u64) -> Topology {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut topology = from_links(switches, []);
    let mut degree = vec![0; switches];
    let mut join = |a: usize, b: usize| {
        let fits = a != b && degree[a].max(degree[b]) < MAX_RANDOM_LINKS;
        if fits {
            degree[a] += 1;
            degree[b] += 1;
            topology.add_link(a, b);
        }
        fits
    };
    for switch in 1..switches {
        while !join(rng.usize(..switch), switch) {}
    }
    if switches > 1 {
        for _ in 0..extra_links {
            let a = rng.usize(..switches);
            join(a, (a + rng.usize(1..switches)) % switches);
        }
    }
    topology
}

/// A square of four switches round a fifth, `s3`, with a host at the opposite corners `s1` and `s5`.
pub fn five_switch_mesh() -> Topology {
    let links = [
        (0, 1),
        (0, 2),
        (0, 3),
        (1, 2),
        (1, 4),
        (2, 3),
        (2, 4),
        (3, 4),
    ];
    let mut topology = from_links(5, links);
    topology.add_host(0);
    topology.add_host(4);
    topology
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_connected(topology: &Topology) -> bool {
        let mut reached = vec![0];
        for _ in &topology.switches {
            for link in &topology.links {
                let [a, b] = link.ends;
                if reached.contains(&a) != reached.contains(&b) {
                    reached.push(if reached.contains(&a) { b } else { a });
                }
            }
        }
        reached.len() == topology.switches.len()
    }

    #[test]
    fn shapes_are_valid_connected_and_of_the_right_size() {
        for (topology, size) in [
            (line(4), (4, 3)),
            (ring(2), (2, 2)),
            (ring(5), (5, 5)),
            (grid(3, 4), (12, 17)),
            (fat_tree(4), (20, 32)),
            (random(30, 10, 7), (30, 39)),
            (five_switch_mesh(), (5, 8)),
        ] {
            assert_eq!(topology.validate(), Ok(()));
            assert_eq!((topology.switches.len(), topology.links.len()), size);
            assert!(is_connected(&topology));
        }
    }

    #[test]
    fn a_seed_decides_a_random_graph() {
        assert_eq!(random(20, 9, 1), random(20, 9, 1));
        assert_ne!(random(20, 9, 1), random(20, 9, 2));
    }
}
