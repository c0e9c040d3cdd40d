//! The owners against the real DPDK, in ordinary memory and with no privileges.

use std::collections::BTreeSet;
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::thread;

use arrayvec::ArrayVec;
use dpdk_ffi::{
    Device, Eal, Link, Mbuf, Pool, PoolConfig, Port, PortConfig, RxQueue, TxQueue, free_bulk,
    free_front,
};

type Burst = ArrayVec<Mbuf, 64>;

fn affinity() -> String {
    let status = std::fs::read_to_string("/proc/thread-self/status").expect("procfs");
    status
        .lines()
        .filter(|line| line.starts_with("Cpus_allowed"))
        .collect()
}

/// The EAL, for one test at a time.
fn eal() -> MutexGuard<'static, Eal> {
    static EAL: LazyLock<Mutex<Eal>> = LazyLock::new(|| {
        let before = affinity();
        let options =
            "--no-huge --no-shconf --no-pci --no-telemetry --file-prefix=swerve-test -m64";
        let eal = Eal::init(options.split(' ')).expect("DPDK starts");
        assert_eq!(affinity(), before);
        Mutex::new(eal)
    });
    EAL.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

fn pool(eal: Eal, buffers: u32) -> Pool {
    Pool::new(
        eal,
        PoolConfig {
            buffers,
            frame_room: 2048,
            cache: 0,
            node: None,
        },
    )
    .expect("a pool")
}

fn open(eal: Eal, pool: Pool, arguments: &str) -> (Port, RxQueue, TxQueue) {
    let config = PortConfig {
        rx_queues: 1,
        tx_queues: 1,
        descriptors: 64,
        mtu: 1500,
        pool,
    };
    let device = Device::attach(eal, arguments).expect("the device exists");
    let (port, mut rx, mut tx) = device.configure(config).expect("it can be configured");
    port.start().expect("it starts");
    (port, rx.remove(0), tx.remove(0))
}

#[test]
fn a_shared_mbuf_is_read_only_and_freed_once() {
    let pool = pool(*eal(), 8);
    let mut first = pool.copy_of(b"frame").unwrap();
    let second = first.share();
    assert!(first.bytes_mut().is_none() && first.resize(1).is_none());
    assert!(!first.grow_front(1) && !first.shrink_front(1));

    let mut copy = second.copy().unwrap();
    copy.bytes_mut().unwrap()[0] = b'F';
    assert_eq!(
        (second.bytes(), copy.bytes()),
        (&b"frame"[..], &b"Frame"[..])
    );
    thread::spawn(|| drop((second, copy))).join().unwrap();
    assert_eq!(pool.in_use(), 1);

    assert!(first.shrink_front(2));
    assert_eq!(first.bytes(), b"ame");
    drop(first);
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_frame_stays_within_its_buffer() {
    let pool = pool(*eal(), 8);
    assert!(pool.copy_of(&[1; 2049]).is_none());
    let mut frame = pool.copy_of(&[1; 2048]).unwrap();
    assert!(
        !frame.grow_front(129) && !frame.shrink_front(2049) && frame.resize(usize::MAX).is_none()
    );
    assert!(frame.grow_front(128));
    assert_eq!(frame.copy().unwrap().bytes(), frame.bytes());
    assert_eq!(pool.in_use(), 1);
}

#[test]
fn buffers_take_no_more_memory_than_was_planned_for_them() {
    let pool = pool(*eal(), 4000);
    let frames: Vec<_> = std::iter::from_fn(|| pool.alloc()).collect();
    let places = || frames.iter().map(|frame| frame.bytes().as_ptr().addr());
    let span = places().max().unwrap() - places().min().unwrap();
    assert_eq!(frames.len(), 4000);
    assert!((span as u64) < pool.config().memory(), "{span}");
}

#[test]
fn bulk_allocation_is_all_or_nothing() {
    let pool = pool(*eal(), 40);
    let mut frames = Burst::new();
    assert!(pool.alloc_bulk(&mut frames, 30));
    assert!(!pool.alloc_bulk(&mut frames, 11) && !pool.alloc_bulk(&mut frames, 35));
    assert!(pool.alloc_bulk(&mut frames, 10) && pool.alloc().is_none());
    frames.push(frames[0].share());
    free_bulk(&mut frames);
    assert_eq!((frames.len(), pool.in_use()), (0, 0));
}

#[test]
fn a_full_queue_leaves_the_rest_in_order_and_the_pool_refills() {
    let eal = eal();
    let pool = pool(*eal, 2048);
    let (_port, mut rx, mut tx) = open(*eal, pool, "net_ring0");
    let mut numbered = (0u32..).map(|number| pool.copy_of(&number.to_be_bytes()).unwrap());
    let mut frames = Burst::new();
    let mut sent = 0;
    while frames.is_empty() {
        frames.extend(numbered.by_ref().take(50));
        sent += tx.transmit(&mut frames);
    }
    assert_ne!(sent % 50, 0, "the last burst went in part");

    let mut arrived = Vec::new();
    while arrived.len() < sent {
        let mut burst = Burst::new();
        rx.receive(&mut burst);
        assert!(!burst.is_empty());
        arrived.extend(burst);
    }
    for (number, frame) in (0u32..).zip(arrived.into_iter().chain(frames)) {
        assert_eq!(frame.bytes(), number.to_be_bytes());
    }
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_stopped_port_moves_nothing_until_it_starts_again() {
    let eal = eal();
    let pool = pool(*eal, 128);
    let (port, mut rx, mut tx) = open(*eal, pool, "net_null0");
    let mut frames = Burst::from_iter(pool.alloc());
    port.stop();
    rx.receive(&mut frames);
    assert_eq!(
        (tx.transmit(&mut frames), frames.len(), port.link()),
        (0, 1, Link::Down)
    );
    port.start().unwrap();
    assert_eq!((tx.transmit(&mut frames), pool.in_use()), (1, 0));
    assert_eq!(
        Device::attach(*eal, "net_null0").err().unwrap().errno,
        libc::EBUSY
    );
}

#[test]
fn failures_are_errors_that_quote_dpdk() {
    let eal = eal();
    let message = Device::attach(*eal, "net_nonesuch0")
        .err()
        .unwrap()
        .to_string();
    assert!(message.contains("net_nonesuch0"), "{message}");
    assert_eq!(Eal::init(["--no-huge"]).unwrap_err().errno, libc::EALREADY);
    let too_large = PoolConfig {
        buffers: 1 << 20,
        frame_room: 2048,
        cache: 0,
        node: None,
    };
    assert_eq!(Pool::new(*eal, too_large).unwrap_err().errno, libc::ENOMEM);
}

#[test]
fn a_pool_grows_under_a_thread_that_empties_it() {
    let eal = eal();
    let config = PoolConfig {
        buffers: 8,
        frame_room: 2048,
        cache: 0,
        node: None,
    };
    let pool = Pool::growable(*eal, config, 2000).expect("a pool");
    let taken = thread::scope(|scope| {
        let taker = scope.spawn(|| {
            let frames = std::iter::repeat_with(|| pool.copy_of(&[7; 2048])).flatten();
            Vec::from_iter(frames.take(2000))
        });
        for size in (100..=2000).step_by(100) {
            pool.grow_to(size).expect("there is room");
        }
        taker.join().expect("no panic")
    });
    assert!(taken.iter().all(|frame| frame.bytes() == [7; 2048]));
    assert_eq!((pool.size(), pool.in_use()), (2000, 2000));
    assert!(pool.grow_to(2001).is_err());
    drop(taken);
    assert_eq!(pool.in_use(), 0);
}

#[test]
fn a_closed_device_can_be_attached_again() {
    let eal = eal();
    let pool = pool(*eal, 256);
    for _ in 0..2 * dpdk_ffi::MAX_DEVICES {
        let (port, ..) = open(*eal, pool, "net_null9");
        assert_ne!(port.link(), Link::Down);
    }
}

#[test]
fn bursts_are_filled_and_freed_through_any_cache_without_losing_a_buffer() {
    let eal = eal();
    let eal = *eal;
    let run = |cache| {
        let _registration = eal.register_thread().unwrap();
        let config = PoolConfig {
            buffers: 200,
            frame_room: 128,
            cache,
            node: None,
        };
        let pools = [(); 2].map(|()| Pool::new(eal, config).unwrap());
        let (mut bursts, mut shared) = ([(); 5].map(|()| Burst::new()), Vec::new());
        for round in 0..2000usize {
            let (pool, frames) = (pools[round / 7 % 2], &mut bursts[round % 5]);
            let (before, mut written) = (frames.len(), 0);
            let write = |room: &mut [u8]| {
                written += 1;
                room.fill(written);
                (usize::from(written) <= round % 61).then_some(written.into())
            };
            let count = round * 13 % 65;
            let filled = if pool.fill(frames, count, write) {
                count.min(round % 61)
            } else {
                0
            };
            assert_eq!(frames.len(), before + filled);
            for (len, frame) in (1u8..).zip(&frames[before..]) {
                assert!(frame.bytes() == vec![len; len.into()] && !frame.is_shared());
            }
            shared.truncate(round % 3);
            shared.extend(frames.first().map(Mbuf::share));
            free_front(frames, round * 17 % 64);
        }
        bursts.iter_mut().for_each(free_bulk);
        drop(shared);
        for pool in pools {
            assert_eq!(pool.in_use(), 0);
            let all = Vec::from_iter(std::iter::from_fn(|| pool.alloc()));
            let places = BTreeSet::from_iter(all.iter().map(|frame| frame.bytes().as_ptr()));
            assert_eq!(places.len(), 200);
        }
    };
    for cache in [0, 16, 64] {
        thread::scope(|scope| scope.spawn(|| run(cache)).join().unwrap());
    }
}
