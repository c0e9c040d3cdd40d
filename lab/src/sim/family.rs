//! The kinds of network that the simulator knows: each has random scenarios. All get the same checks.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Family {
    /// Meshes of any shape
    #[default]
    Mesh,
    /// G.8032 rings and sub-rings
    Erps,
    /// Packet rings of 3 to 255 stations
    Rpr,
    /// A mesh with a controller, both kinds of ring, and DHCP subscribers
    #[value(alias = "all")]
    Combined,
}

impl Family {
    /// What `swerve sim` must be told to choose it.
    pub(super) fn option(self) -> &'static str {
        match self {
            Self::Mesh => "",
            Self::Erps => "--family erps ",
            Self::Rpr => "--family rpr ",
            Self::Combined => "--family combined ",
        }
    }
}
