//! Sends syslog messages over UDP (RFC 5426).

use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio::net::{UdpSocket, lookup_host};
use tokio::time::sleep;

use crate::config::AuditRepository;

/// The most that a datagram holds. RFC 5426 has a longer record cut short.
pub const MAX_DATAGRAM: usize = 65_000;

/// How long to wait for the ICMP answer of a closed port.
const ICMP_WAIT: Duration = Duration::from_millis(20);

/// Sends each message as one datagram, to an IPv4 address if the repository has one.
///
/// A closed port is noticed if its ICMP answer comes soon. Any other loss over UDP is silent.
pub async fn send(repository: &AuditRepository, messages: &[Vec<u8>]) -> io::Result<()> {
    let address = lookup_host((repository.host.as_str(), repository.port))
        .await?
        .min_by_key(|address| address.is_ipv6())
        .ok_or(ErrorKind::AddrNotAvailable)?;
    let local_address = if address.is_ipv4() {
        "0.0.0.0:0"
    } else {
        "[::]:0"
    };
    let socket = UdpSocket::bind(local_address).await?;
    socket.connect(address).await?;
    for message in messages {
        let length = message.len().min(MAX_DATAGRAM);
        socket.send(&message[..length]).await?;
    }
    sleep(ICMP_WAIT).await;
    match socket.take_error()? {
        Some(error) => Err(error),
        None => Ok(()),
    }
}
