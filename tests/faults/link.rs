//! A bad network link, which is also a load balancer.

use std::io::{self, ErrorKind};
use std::time::Duration;

use fastrand::Rng;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};

/// The longest time for which the link holds data up.
pub const LONGEST_DELAY: Duration = Duration::from_millis(300);

/// Starts a link and returns its URL. Each connection goes to one of `ports`; what passes is now
/// and then held up, cut off in the middle, or lost.
pub async fn to(ports: Vec<u16>, mut random: Rng) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let port = ports[random.usize(..ports.len())];
            tokio::spawn(connect(near, port, random.fork()));
        }
    });
    url
}

/// Carries one connection. As on a network, a loss ends in a reset for both sides, never in an orderly close.
async fn connect(mut near: TcpStream, port: u16, mut random: Rng) -> io::Result<()> {
    let Ok(mut far) = TcpStream::connect(("127.0.0.1", port)).await else {
        return near.set_zero_linger();
    };
    let carried = async {
        near.set_nodelay(true)?;
        far.set_nodelay(true)?;
        let (from_near, to_near) = near.split();
        let (from_far, to_far) = far.split();
        tokio::try_join!(
            carry(from_near, to_far, random.fork()),
            carry(from_far, to_near, random.fork())
        )
    };
    if carried.await.is_err() {
        near.set_zero_linger()?;
        far.set_zero_linger()?;
    }
    Ok(())
}

/// Carries one direction, and passes its orderly close on. Fails if anything is lost.
async fn carry(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, mut random: Rng) -> io::Result<()> {
    let mut buffer = vec![0; 64 * 1024];
    while let length @ 1.. = from.read(&mut buffer).await? {
        match random.u8(..200) {
            0 => return Err(ErrorKind::ConnectionReset.into()),
            1 => {
                to.write_all(&buffer[..random.usize(..length)]).await?;
                return Err(ErrorKind::ConnectionReset.into());
            }
            2 => tokio::time::sleep(LONGEST_DELAY.mul_f64(random.f64())).await,
            _ => {}
        }
        to.write_all(&buffer[..length]).await?;
    }
    to.shutdown().await
}
