//! The fixed ports of an installation, which only one test may use at a time.

use std::net::{TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use crate::support::eventually;

/// Long enough for the tests ahead in the queue to fail by their own time-outs.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// What listens on each port, in the order of the ports.
#[derive(Clone, Copy)]
pub enum Port {
    LocalListener,
    PartnerListener,
    AdminListener,
    Consumer,
    Partner1,
    Partner2,
    Partner3,
    Backend,
    SecondRepository,
}

/// The exclusive use of an installation's ports, until this is dropped.
pub struct Ports {
    first: u16,
    /// The UDP port of the first number. It is a lock between threads and between test processes alike.
    _lock: UdpSocket,
}

impl Ports {
    /// Waits until no other test uses the ports from `first` on.
    pub async fn reserve(first: u16) -> Self {
        let ports = Self {
            first,
            _lock: lock(first).await,
        };
        // The previous test's mocks listen until its runtime ends, which is just after it has unlocked.
        for port in first..=ports.number(Port::SecondRepository) {
            let is_free = async || TcpStream::connect(("127.0.0.1", port)).err();
            eventually(&format!("port {port} is free"), is_free).await;
        }
        ports
    }

    pub fn number(&self, port: Port) -> u16 {
        self.first + port as u16
    }

    pub fn address(&self, port: Port) -> String {
        format!("127.0.0.1:{}", self.number(port))
    }
}

async fn lock(port: u16) -> UdpSocket {
    let start = Instant::now();
    loop {
        match UdpSocket::bind(("127.0.0.1", port)) {
            Ok(socket) => return socket,
            Err(error) => assert!(
                start.elapsed() < LONGEST_WAIT,
                "cannot lock UDP port {port}: {error}"
            ),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
