//! Works out how a command calls a listener of the configured gateway, which runs on the same machine.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::transport::tls::{Identity, Tls};

/// A listener of the configured gateway, as a command reaches it.
pub struct OwnListener {
    /// The scheme, address and port, like `https://127.0.0.1:8080`.
    pub origin: String,
    /// The certificate that the listener must show, if it uses TLS: exactly the gateway's own.
    pub identity: Option<Identity>,
}

impl OwnListener {
    /// Describes the listener that is bound to `address`, and that uses `tls` if there is one.
    pub fn new(address: SocketAddr, tls: Option<&Tls>) -> Self {
        let own_certificate = tls.and_then(|tls| tls.certificates.first().cloned());
        let scheme = if own_certificate.is_some() {
            "https"
        } else {
            "http"
        };
        Self {
            origin: format!("{scheme}://{}", connectable(address)),
            identity: own_certificate.map(Identity::Exactly),
        }
    }
}

/// Replaces a wildcard address, such as 0.0.0.0, with the loopback address of the same family.
fn connectable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        let loopback = match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        };
        address.set_ip(loopback);
    }
    address
}
