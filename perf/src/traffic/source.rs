//! Makes the frames of one kind of traffic.

use super::{
    BROADCAST, Destination, Frame, Head, LOADED, NOWHERE, SCATTERED_PORTS, Traffic, packed_address,
    set_source_ip,
};

pub struct Source {
    traffic: Traffic,
    hosts_per_port: u32,
    templates: Vec<Frame>,
    /// By loaded port.
    transit: [Frame; 2],
    turn: usize,
    random: fastrand::Rng,
}

impl Source {
    pub fn new(traffic: Traffic, seed: u64) -> Self {
        let template = |size: &usize| Frame::template(*size, traffic.tagged);
        Self {
            traffic,
            hosts_per_port: traffic.hosts_per_port(),
            templates: traffic.sizes.iter().map(template).collect(),
            transit: LOADED.map(Frame::transit),
            turn: 0,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// A frame of the load for `port`, between two hosts drawn at random.
    #[inline]
    pub fn next(&mut self, port: usize) -> Frame {
        Frame::written(|head| self.write_next(port, head))
    }

    /// Makes the same in place, and gives its length. To patch a copy and then move it would
    /// stall the processor, whose wide loads must wait for narrow stores.
    #[inline(always)]
    pub fn write_next(&mut self, port: usize, head: &mut Head) -> usize {
        let (bits, hosts) = (self.random.u64(..), self.hosts_per_port);
        let pick = |bits: u64| ((u64::from(bits as u32) * u64::from(hosts)) >> 32) as u32;
        let to = match self.traffic.destination {
            Destination::Known | Destination::Paired => packed_address(port ^ 1, pick(bits)),
            Destination::Scattered => {
                let other = port + self.random.usize(1..SCATTERED_PORTS);
                packed_address(other % SCATTERED_PORTS, pick(bits))
            }
            Destination::Broadcast => BROADCAST,
            Destination::Transit => return self.transit[port].write(head),
            Destination::Unroutable => packed_address(NOWHERE, pick(bits)),
        };
        self.write(to, port, pick(bits >> 32), head)
    }

    /// A broadcast from a port's first host.
    pub fn greeting(&mut self, port: usize) -> Frame {
        self.frame(BROADCAST, port, 0)
    }

    /// A frame that teaches one host without being flooded, once the loaded ports have greeted.
    #[inline]
    pub fn learning_frame(&mut self, port: usize, index: u32) -> Frame {
        self.frame(packed_address(self.traffic.partner(port), 0), port, index)
    }

    #[inline]
    fn frame(&mut self, to: u64, port: usize, index: u32) -> Frame {
        match self.traffic.destination {
            Destination::Transit => self.transit[port],
            _ => Frame::written(|head| self.write(to, port, index, head)),
        }
    }

    #[inline(always)]
    fn write(&mut self, to: u64, port: usize, index: u32, head: &mut Head) -> usize {
        let length = self.templates[self.turn].write(head);
        self.turn += 1;
        if self.turn == self.templates.len() {
            self.turn = 0;
        }
        let from = packed_address(port, index);
        head[..8].copy_from_slice(&(to | from << 48).to_le_bytes());
        head[8..12].copy_from_slice(&((from >> 16) as u32).to_le_bytes());
        if self.traffic.leased {
            set_source_ip(head, index);
        }
        length
    }
}
