use std::time::Duration;

use strum::IntoEnumIterator;

use super::{KNOWN_FAULTS, Variant};
use crate::sim::campaign::Campaign;
use crate::sim::{Family, Promise};

#[test]
fn each_variant_that_runs_by_default_loses_no_frame_without_a_reason() {
    // That one takes half a minute in a debug build, so only campaigns run it.
    let quick = Variant::iter().filter(|it| *it != Variant::PacketRingDay);
    for variant in quick.filter(|it| !KNOWN_FAULTS.contains(it)) {
        let seeds = match variant {
            Variant::Crowd | Variant::Days => 1,
            _ => 4,
        };
        let campaign = Campaign::run(0..seeds, |seed| variant.scenario(seed)).unwrap();
        assert!(campaign.failures.is_empty(), "{variant:?}: {campaign:?}");
        assert!(campaign.ledger.delivered >= 10 * seeds, "{variant:?}");
    }
}

#[test]
fn a_full_flood_cache_loses_and_repeats_nothing_while_no_link_fails() {
    let campaign = Campaign::run(4..8, |seed| Variant::FullCache.scenario(seed)).unwrap();
    assert!(campaign.failures.is_empty(), "{campaign:?}");
    assert_eq!(campaign.ledger.delivered, campaign.ledger.sent);
    assert!(campaign.ledger.duplicates.is_empty());
}

#[test]
fn a_known_fault_still_shows() {
    for variant in KNOWN_FAULTS {
        let broken = |seed| variant.scenario(seed).run().unwrap().violations.pop();
        let promise = (0..60).find_map(broken).map(|it| it.promise);
        let harms_frames = [Promise::M1, Promise::M2, Promise::M3, Promise::Reconnect];
        assert!(
            promise.is_some_and(|it| harms_frames.contains(&it)),
            "{variant:?} gives {promise:?}; if it is mended, take it off KNOWN_FAULTS"
        );
    }
}

#[test]
fn campaigns_draw_every_variant_but_the_known_faults() {
    let families = [Family::Mesh, Family::Erps, Family::Rpr];
    let draws = families.map(|it| (0..20_000).filter_map(move |seed| Variant::of(it, seed)));
    let drawn = Vec::from_iter(draws.into_iter().flatten());
    for variant in Variant::iter() {
        assert_ne!(drawn.contains(&variant), KNOWN_FAULTS.contains(&variant));
    }
}

#[test]
fn the_large_variants_are_as_large_as_they_say() {
    let hours = |it: Variant| it.scenario(0).topology.duration.as_secs() / 3600;
    assert_eq!([Variant::Days, Variant::PacketRingDay].map(hours), [78, 19]);
    assert!(Variant::Minutes.scenario(0).topology.duration > Duration::from_secs(68));
    assert!(Variant::Crowd.scenario(0).topology.hosts.len() > 2000);
}
