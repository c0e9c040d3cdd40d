//! Public paths of earlier releases whose items have moved or been renamed.

pub(crate) mod in_dhcp {
    #[doc(hidden)]
    pub mod specimen {
        pub use crate::dhcp::fixture::{Fixture as Specimen, *};
    }
}
