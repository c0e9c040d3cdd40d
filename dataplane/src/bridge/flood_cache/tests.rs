use super::*;

const GUARD: Duration = Duration::from_millis(500);

const SOURCE: Host = Host(7);

fn window(millis: u64) -> Window {
    Window::new(Time::from_nanos(millis * 1_000_000), GUARD)
}

/// Also checks that it was foreseen.
fn arrive(floods: &FloodCache, digest: u64, port: u8, millis: u64) -> Arrival {
    let flood = Flood {
        digest,
        by: Ingress::edge(PortId(port)),
        source: Some(SOURCE),
    };
    let (foreseen, _) = floods.foresee(flood, window(millis));
    assert_eq!(floods.arrive(flood, window(millis)), foreseen);
    foreseen
}

#[test]
fn a_source_that_was_left_out_depends_on_its_lock_for_a_guard_time() {
    let floods = FloodCache::new(1);
    assert_eq!(arrive(&floods, 2, 0, 10), Arrival::First);
    floods.leave_out(source_class(SOURCE) ^ 1, window(10));
    assert_eq!(arrive(&floods, 4, 1, 11), Arrival::First);
    floods.leave_out(source_class(SOURCE), window(20));
    assert_eq!(arrive(&floods, 2, 1, 30), Arrival::Copy);
    assert_eq!(arrive(&floods, 6, 1, 500), Arrival::Unknown);
    assert_eq!(arrive(&floods, 6, 0, 600), Arrival::Unknown);
    assert_eq!(arrive(&floods, 8, 1, 600), Arrival::First);
}

#[test]
fn a_frame_belongs_to_its_first_port_for_the_guard_time() {
    let floods = FloodCache::new(1);
    assert_eq!(arrive(&floods, 2, 0, 10), Arrival::First);
    assert_eq!(arrive(&floods, 2, 1, 11), Arrival::Copy);
    assert_eq!(arrive(&floods, 4, 1, 12), Arrival::First);
    assert_eq!(arrive(&floods, 2, 0, 400), Arrival::First);
    assert_eq!(arrive(&floods, 2, 1, 890), Arrival::Copy);
    assert_eq!(arrive(&floods, 2, 1, 910), Arrival::First);
}

#[test]
fn a_frame_that_may_have_passed_unrecorded_is_never_called_first() {
    let floods = FloodCache::new(1);
    for digest in 1..=SLOTS as u64 {
        assert_eq!(arrive(&floods, 2 * digest, 0, 10), Arrival::First);
    }
    assert_eq!(arrive(&floods, 100, 0, 400), Arrival::Unknown);
    // There is room again, but the line's overflow is still recent.
    assert_eq!(arrive(&floods, 100, 1, 600), Arrival::Unknown);
    assert_eq!(arrive(&floods, 102, 0, 890), Arrival::Unknown);
    assert_eq!(arrive(&floods, 102, 1, 910), Arrival::Unknown);
    assert_eq!(arrive(&floods, 104, 1, 910), Arrival::First);
}

#[test]
fn a_swept_flood_does_not_come_back_when_the_clock_wraps() {
    let at = |millis: u64| Time::from_nanos(millis * 1_000_000);
    let wrap = (1 << (TIME_BITS + TIME_UNIT)) / 1_000_000;
    for (is_swept, after_wrap) in [(false, Arrival::Copy), (true, Arrival::First)] {
        let floods = FloodCache::new(1);
        for digest in 1..=SLOTS as u64 + 1 {
            arrive(&floods, 2 * digest, 0, 10_000);
        }
        // A sweeper whose clock is behind, and one that comes too soon, leave it all.
        for millis in [0, 10_400] {
            floods.sweep(0, 1, at(millis), GUARD);
        }
        assert_eq!(arrive(&floods, 2, 1, 10_400), Arrival::Copy);
        if is_swept {
            (0..3).for_each(|part| floods.sweep(part, 3, at(30_000), GUARD));
        }
        assert_eq!(floods.is_saturated(window(wrap + 10_000)), !is_swept);
        assert_eq!(arrive(&floods, 2, 1, wrap + 10_000), after_wrap);
    }
}
