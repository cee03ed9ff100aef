//! What goes over the wire, against the specifications and against what other systems send.

mod corpus;
mod real_peers;
mod soap;
mod wsdl;
