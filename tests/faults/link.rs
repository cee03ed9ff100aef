//! A bad network link, which is also a load balancer.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};

/// Returns its URL. Each connection goes to one of `ports`; what passes is now and then held up,
/// cut off in the middle, or lost with its connection.
pub async fn to(ports: Vec<u16>, mut random: fastrand::Rng) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let (port, there, back) = (ports[random.usize(..ports.len())], random.fork(), random.fork());
            tokio::spawn(async move {
                let mut far = TcpStream::connect(("127.0.0.1", port)).await?;
                near.set_nodelay(true).and(far.set_nodelay(true))?;
                let (near, far) = (near.split(), far.split());
                tokio::select! {
                    ended = carry(near.0, far.1, there) => ended,
                    ended = carry(far.0, near.1, back) => ended,
                }
            });
        }
    });
    url
}

async fn carry(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    mut random: fastrand::Rng,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 16 * 1024];
    while let length @ 1.. = from.read(&mut buffer).await? {
        match random.u8(..200) {
            0 => break,
            1 => return to.write_all(&buffer[..random.usize(..length)]).await,
            2 => tokio::time::sleep(Duration::from_millis(random.u64(..300))).await,
            _ => {}
        }
        to.write_all(&buffer[..length]).await?;
    }
    Ok(())
}
