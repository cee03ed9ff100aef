//! What makes a test of the real binary a few lines long. It shares no code with the gateway.

mod browser;
mod gateway;
mod issuer;
mod messages;
mod metadata;
mod mock;
mod pki;
mod postgres;
mod raw;
mod schema;
mod session;
mod soap;
mod trail;

use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub use browser::*;
pub use gateway::*;
pub use issuer::*;
pub use messages::*;
pub use metadata::*;
pub use mock::*;
pub use pki::*;
pub use postgres::*;
pub use raw::*;
pub use schema::*;
pub use serde_json::{Value, json};
pub use session::*;
pub use soap::*;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A port that stays ours across restarts: it is below those that the system hands out, and the
/// UDP port of the same number marks it as taken for other test processes.
pub fn free_port() -> u16 {
    static MARKS: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let try_port = |port| {
        let mark = UdpSocket::bind(("127.0.0.1", port)).ok()?;
        TcpListener::bind(("127.0.0.1", port)).ok()?;
        MARKS.lock().unwrap().push(mark);
        Some(port)
    };
    (21_000..32_000).find_map(try_port).unwrap()
}

pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Long enough for something that should not happen to show itself.
pub async fn a_moment() {
    tokio::time::sleep(Duration::from_millis(400)).await;
}

/// A file in the folder of other people's schemas, samples and test plans.
pub fn shared(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("XCA_SHARED").expect("XCA_SHARED must name the shared folder"))
        .join(path)
}

pub fn uuid() -> String {
    uuid::Uuid::new_v4().urn().to_string()
}
