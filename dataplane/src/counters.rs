//! Counters, and the one list of reasons for which a frame is dropped.
//!
//! Every frame is accounted for: those received, [`Event::Copied`] and [`Event::Originated`] equal
//! those sent, dropped, [`Event::Consumed`] and still held ([`Event::Held`] less
//! [`Event::Released`]).

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use strum::{EnumCount, EnumIter, EnumMessage, IntoStaticStr};

use crate::{MAX_PORTS, PortId};

/// Why a frame went no further. The name and the doc comment are shown to operators.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, EnumIter, EnumMessage, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum DropReason {
    /// Shorter than its own Ethernet header
    Runt,
    /// Larger than the MTU of the port, or of its far end
    Oversize,
    /// An offload request from the kernel that does not fit the frame
    Malformed,
    /// From a group or all-zero address
    BadSource,
    /// In a VLAN that the port is not a member of
    VlanFilter,
    /// For 01:80:c2:00:00:01 to 0f, by a port that does not forward that group or with no other that does; or data for the mesh's group address
    LinkLocal,
    /// The port is not forwarding, or a ring blocks the VLAN there
    PortBlocked,
    /// A later copy or an echo of a flood; with the flood cache full, a source that is locked to another port
    Guard,
    /// A flood, or a frame on a G.8032 port, that waited so long in a stalled worker that its guard may have lapsed; or a frame from a ring and for a ring that waited for a repair while its own ring flushed
    Stale,
    /// The destination is on the port that the frame came from
    SamePort,
    /// No other port is forwarding in the frame's VLAN
    NoEgress,
    /// A flood whose source could not be locked, because the table is full
    TableFull,
    /// From a new address on a port that has reached its limit
    AddressLimit,
    /// A flood above the port's storm limit
    Storm,
    /// No room to wait for a repair
    RepairQueueFull,
    /// For the switch's own address, and of no protocol that it speaks
    ForSwitch,
    /// A control frame above the port's rate, or with no room in the control core's queue
    ControlOverload,
    /// A DHCP server's message or a mesh control frame from a subscriber port
    Untrusted,
    /// From an address that is bound to another port, static on another subscriber port, or the relay agent's; or a host's flood from one that is static on a core or ring port
    Spoofed,
    /// From a subscriber without a binding, where only leases make entries
    Unbound,
    /// From a subscriber, with an IPv4 source that is not leased to it
    SourceGuard,
    /// ARP from a subscriber, for an address that it may not claim
    ArpInspection,
    /// From one isolated port to another
    Isolated,
    /// Unicast for an unknown address, with only subscriber ports to flood it to
    UnknownDownstream,
    /// DHCP above the port's rate, or with no room in the port's queue to the control core
    DhcpOverload,
    /// The port's transmit queue is full
    TxFull,
    /// The link is down
    LinkDown,
    /// A long frame that found the socket's memory full, because a worker did not keep up
    RxOverflow,
    /// No free buffer
    NoBuffer,
    /// An OpenFlow flow or group gave it no output
    Flow,
    /// Its TTL ran out in an OpenFlow action
    TtlExpired,
    /// A copy past the most that OpenFlow actions may make of one frame
    TooManyCopies,
    /// A Packet-In above the rate, or with no room in its queue
    PacketInOverload,
    /// On a packet ring's port, without a sound ring header
    RingHeader,
    /// A ring frame that has spent its TTL, or is back at its source
    RingTtl,
    /// A ring frame that came by the wrong ringlet
    RingMiscabled,
    /// Beyond this station's share of a packet ring's span
    RingCongested,
    /// Its source could not be locked, because other workers kept changing the same entry
    TableBusy,
    /// A memif peer's descriptor outside its shared memory, a chain with no end, or a ring filled past its size
    BadDescriptor,
    /// A BPDU on a port with a BPDU guard
    BpduGuard,
    /// The relay agent's frame or the mesh's ARP search, for a port with hellos = false
    Quiet,
}

/// Something that the pipeline did. The name and the doc comment are shown to operators.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, EnumIter, EnumMessage, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Event {
    /// Addresses learnt
    Learnt,
    /// Addresses that moved here from another port
    Moved,
    /// New addresses refused because the table is full
    Refused,
    /// Frames flooded
    Flooded,
    /// Unicast frames flooded because their destination is unknown
    FloodedUnknown,
    /// Copies made by flooding, relaying, flows or mirrors, beyond the first
    Copied,
    /// Copies made for this port by a mirror
    Mirrored,
    /// Frames sent back towards their source for lack of a route
    Returned,
    /// Frames that waited for a repair, for their turn on a packet ring, or as control frames for room in a port
    Held,
    /// Frames that have stopped waiting
    Released,
    /// Frames handed to the control core
    Consumed,
    /// Frames made by the control core
    Originated,
    /// Reports to the control core left out, above the port's rate or for lack of room
    ReportSkipped,
    /// Ring frames passed on to the next station
    RingTransit,
    /// Frames put on a packet ring for one station
    RingDirected,
    /// Frames put on a packet ring for every station
    RingFlooded,
    /// Of those, the ones whose station was known: flood next transmission
    RingFnt,
    /// Ring frames turned back at a dead link
    RingWrapped,
    /// Frames that showed a ring's client to have moved
    RingContradicted,
}

/// A count that one thread adds to and any thread reads.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Not a locked instruction, which is why there must be only one writer.
    #[inline]
    pub fn add(&self, count: u64) {
        self.0
            .store(self.0.load(Relaxed).wrapping_add(count), Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One worker's counts for one port.
#[derive(Default)]
#[repr(align(64))]
pub struct PortCounters {
    pub rx_frames: Counter,
    pub rx_bytes: Counter,
    pub tx_frames: Counter,
    pub tx_bytes: Counter,
    drops: Counts<{ DropReason::COUNT }>,
    events: Counts<{ Event::COUNT }>,
}

/// A bare array has a default only up to 32 items.
struct Counts<const N: usize>([Counter; N]);

impl<const N: usize> Default for Counts<N> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

impl PortCounters {
    #[inline]
    pub fn dropped(&self, reason: DropReason) -> &Counter {
        &self.drops.0[reason as usize]
    }

    #[inline]
    pub fn event(&self, event: Event) -> &Counter {
        &self.events.0[event as usize]
    }

    /// Accounts for frames that arrived but will never reach the pipeline.
    #[cold]
    pub(crate) fn count_lost(&self, frames: u64, bytes: u64, reason: DropReason) {
        self.rx_frames.add(frames);
        self.rx_bytes.add(bytes);
        self.dropped(reason).add(frames);
    }

    fn all(&self) -> impl Iterator<Item = &Counter> {
        let traffic = [
            &self.rx_frames,
            &self.rx_bytes,
            &self.tx_frames,
            &self.tx_bytes,
        ];
        traffic
            .into_iter()
            .chain(&self.drops.0)
            .chain(&self.events.0)
    }
}

/// The counts of every worker for every port.
pub struct Counters {
    workers: Vec<Arc<[PortCounters]>>,
    /// By slot: what its earlier ports counted. Workers' own counts never go back.
    inherited: Box<[OnceLock<Box<PortCounters>>]>,
    /// How many slots have ever had a port.
    used: AtomicUsize,
}

impl Counters {
    /// There is room for more ports than the switch starts with.
    pub fn new(workers: usize, ports: usize) -> Self {
        let of_worker = |_| (0..MAX_PORTS).map(|_| PortCounters::default()).collect();
        Self {
            workers: (0..workers).map(of_worker).collect(),
            inherited: (0..MAX_PORTS).map(|_| OnceLock::new()).collect(),
            used: ports.into(),
        }
    }

    pub(crate) fn workers(&self) -> usize {
        self.workers.len()
    }

    /// The counters that only `worker` may add to, by port index.
    pub fn of_worker(&self, worker: usize) -> Arc<[PortCounters]> {
        self.workers[worker].clone()
    }

    /// One count for one port, summed over the workers.
    pub fn sum(&self, port: PortId, pick: impl Fn(&PortCounters) -> &Counter) -> u64 {
        let inherited = self.inherited[port.index()].get();
        let inherited = inherited.map_or(0, |counters| pick(counters).get());
        let counts = self.of_slot(port).map(|counters| pick(counters).get());
        counts.sum::<u64>().saturating_sub(inherited)
    }

    /// One count for the whole switch, with the ports that it no longer has.
    pub fn total(&self, pick: impl Fn(&PortCounters) -> &Counter) -> u64 {
        let all = PortId::all(self.used.load(Relaxed)).flat_map(|port| self.of_slot(port));
        all.map(|counters| pick(counters).get()).sum()
    }

    /// Starts a new port's counts from zero. For the control core alone.
    pub(crate) fn restart(&self, port: PortId) {
        self.used.fetch_max(port.index() + 1, Relaxed);
        let inherited = self.inherited[port.index()].get_or_init(Box::default);
        let mut workers = Vec::from_iter(self.of_slot(port).map(PortCounters::all));
        for counter in inherited.all() {
            let counts = workers.iter_mut().filter_map(Iterator::next);
            counter.add(counts.map(Counter::get).sum::<u64>() - counter.get());
        }
    }

    fn of_slot(&self, port: PortId) -> impl Iterator<Item = &PortCounters> {
        self.workers.iter().map(move |ports| &ports[port.index()])
    }
}
