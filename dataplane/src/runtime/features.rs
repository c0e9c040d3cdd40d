//! The one list of features.

use std::sync::Arc;

use crate::bridge::{BridgeSettings, BridgeState, Features, Has, SharedFeature};
use crate::feature::{
    access, erps, lldp, loops, mesh, observe, openflow, quiet, rpr, standby, unguarded,
};
use crate::{Buffer, TableError};

/// Makes, of `folder: its worker's type`, a struct of what is shared and one for each worker.
macro_rules! features {
    ($($(#[$attribute:meta])* $name:ident: $worker:ty,)*) => {
        /// The control core's way to each feature.
        #[non_exhaustive]
        pub struct SharedFeatures {
            $($(#[$attribute])* pub $name: Arc<$name::Shared>,)*
        }

        impl SharedFeatures {
            pub(super) fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
                Ok(Self { $($name: Arc::new(SharedFeature::new(bridge)?),)* })
            }

            pub(super) fn prepare(&self, settings: &BridgeSettings) {
                $(self.$name.prepare(settings);)*
            }
        }

        pub(super) struct WorkerFeatures<B> {
            $($name: $worker,)*
        }

        impl<B: Buffer> WorkerFeatures<B> {
            pub fn new(shared: &SharedFeatures) -> Self {
                Self { $($name: <$worker>::new(shared.$name.clone()),)* }
            }
        }

        impl<B: Buffer> Features for WorkerFeatures<B> {
            type Buffer = B;
            type Hooks = chain!($($worker),*);
        }

        $(impl<B> Has<$worker> for WorkerFeatures<B> {
            #[inline(always)]
            fn get(&self) -> &$worker {
                &self.$name
            }

            #[inline(always)]
            fn get_mut(&mut self) -> &mut $worker {
                &mut self.$name
            }
        })*
    };
}

macro_rules! chain {
    () => { () };
    ($first:ty $(, $rest:ty)*) => { ($first, chain!($($rest),*)) };
}

// In the order in which a received frame meets them.
features! {
    #[doc(hidden)]
    unguarded: unguarded::Worker,
    observe: observe::Worker,
    erps: erps::Worker,
    rpr: rpr::Worker<B>,
    loops: loops::Worker,
    standby: standby::Worker,
    access: access::Worker,
    openflow: openflow::Worker,
    lldp: lldp::Worker,
    mesh: mesh::Worker<B>,
    quiet: quiet::Worker,
}
