//! Our client against our server, and each against a peer that breaks the rules.

mod rings;
mod sockets;
