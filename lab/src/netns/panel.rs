//! A patch panel: a namespace that passes frames between veth pairs, or quietly does not.
//!
//! A veth pair cannot lose frames without its ends noticing, nor be unplugged from one switch and
//! plugged into another. Cables that must do so end at a *jack* here, and tc joins the jacks.

use super::Namespace;
use super::error::Result;

pub struct Panel {
    namespace: Namespace,
    mtu: u16,
}

impl Panel {
    pub fn new(mtu: u16) -> Result<Self> {
        Ok(Self {
            namespace: Namespace::quiet()?,
            mtu,
        })
    }

    /// Makes `interface` in `far`, still down, with its other end at a new jack.
    pub fn add_jack(
        &self,
        jack: &str,
        far: &Namespace,
        interface: &str,
        extra_mtu: u16,
    ) -> Result<()> {
        self.namespace
            .add_veth(jack, far, interface, self.mtu + extra_mtu)?;
        self.namespace
            .run(&format!("tc qdisc add dev {jack} ingress"))
            .map(drop)
    }

    /// Sends what arrives at either jack out of the other.
    pub fn patch(&self, [a, b]: [&str; 2]) -> Result<()> {
        self.on_arrival(a, &format!("action mirred egress redirect dev {b}"))?;
        self.on_arrival(b, &format!("action mirred egress redirect dev {a}"))
    }

    /// Discards what arrives at a jack.
    pub fn swallow(&self, jack: &str) -> Result<()> {
        // With no action the frame goes on to the panel's own kernel, which has no address for it.
        self.on_arrival(jack, "classid 1:1")
    }

    pub fn set_carrier(&self, jack: &str, up: bool) -> Result<()> {
        self.namespace.set_link(jack, up)
    }

    fn on_arrival(&self, jack: &str, action: &str) -> Result<()> {
        // With a fixed handle the filter is replaced in one step, and no frame slips between.
        let filter =
            format!("dev {jack} ingress protocol all prio 1 handle 800::800 u32 match u32 0 0");
        self.namespace
            .run(&format!("tc filter replace {filter} {action}"))
            .map(drop)
    }
}
