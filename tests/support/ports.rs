//! Ports on 127.0.0.1 that no other test uses.

use std::net::{TcpListener, UdpSocket};
use std::sync::Mutex;

/// Reserves a port that stays ours across restarts.
///
/// It is below those that the system hands out, and the UDP port of the same number marks it as taken for other test
/// processes.
pub fn free_port() -> u16 {
    static MARKS: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    for port in 21_000..32_000 {
        if let Ok(mark) = UdpSocket::bind(("127.0.0.1", port))
            && TcpListener::bind(("127.0.0.1", port)).is_ok()
        {
            MARKS.lock().unwrap().push(mark);
            return port;
        }
    }
    panic!("no port is free");
}

/// The URL of a reserved port at which nothing listens.
pub fn unreachable_url() -> String {
    format!("http://127.0.0.1:{}", free_port())
}
