//! What every section of the configuration is read and checked with. It knows no section.
//! What is public is for topology files, which are read in the same way.

mod document;
pub(crate) mod encoding;
pub(crate) mod error;
pub(crate) mod keys;
pub(crate) mod ports;
pub(crate) mod reader;
pub(crate) mod values;
pub(crate) mod vlans;

pub use document::{Document, read_file, text_of};
pub use error::{Checked, Fault, require};
pub use keys::Sections;
pub use reader::{FromToml, Node, Table};
