//! A namespace for controllers, which each switch reaches by a management link of its own.

use super::{Lab, Namespace, Result};

impl Lab {
    /// The office's address on every link.
    pub const OFFICE: &str = "198.51.100.1";

    /// The link of switch N is `mN` at both ends.
    pub fn open_office(&self) -> Result<Namespace> {
        let office = Namespace::quiet()?;
        for (index, switch) in self.switches.iter().enumerate() {
            let (link, own) = (format!("m{index}"), format!("198.51.100.{}", 10 + index));
            office.connect(&link, &switch.namespace, &link, 1500)?;
            for (namespace, near, far) in [
                (&office, Self::OFFICE, own.as_str()),
                (&switch.namespace, &own, Self::OFFICE),
            ] {
                namespace.run(&format!("ip address add {near} peer {far} dev {link}"))?;
            }
        }
        Ok(office)
    }
}
