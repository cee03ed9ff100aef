//! Sends syslog messages over TLS (RFC 5425).

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::batch::Batch;
use super::settings::{REPOSITORY_TIMEOUT, Settings};
use crate::audit::cursor::Cursor;
use crate::config::AuditRepository;
use crate::transport;

/// About how many bytes of records are in memory at a time on their way over TLS.
pub const BATCH_SIZE: u64 = 4 * 1024 * 1024;

/// For how long one connection is given further batches of a backlog. A failure repeats all of them.
const KEEP_SENDING: Duration = Duration::from_secs(5);

/// How long a connection stays open after its last record, so that a refusal can arrive before our close.
pub const REFUSAL_WAIT: Duration = Duration::from_secs(2);

/// How long a shutdown waits for shipping: enough for a connection that is open, and for one more.
pub const LAST_SHIPMENT: Duration = Duration::from_secs(2 * REFUSAL_WAIT.as_secs() + 1);

/// How long connecting and the handshake may take.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long to wait for a reset after the repository has closed.
const RESET_WAIT: Duration = Duration::from_millis(50);

/// Sends `first`, and more of a backlog, over one connection. Returns how far the repository has received.
///
/// Syslog has no acknowledgement. An orderly close is the nearest thing: the repository answers ours only
/// after it has read what came before (RFC 5425, 4.4). A close that comes before ours answers nothing, and
/// behind a relay it is the only sign of a refusal.
pub async fn send(
    settings: &Settings,
    repository: &AuditRepository,
    first: Batch,
) -> io::Result<Cursor> {
    let stream = timeout(CONNECT_TIMEOUT, connect(settings, repository)).await??;
    let (mut reader, mut writer) = tokio::io::split(stream);
    let end = tokio::select! {
        biased;
        error = hang_up(&mut reader) => return Err(error),
        end = write_batches(settings, &mut writer, first) => end?,
    };
    if let Ok(error) = timeout(REFUSAL_WAIT, hang_up(&mut reader)).await {
        return Err(error);
    }
    timeout(REPOSITORY_TIMEOUT, close(reader.unsplit(writer))).await??;
    Ok(end)
}

/// Opens a connection, and completes our side of the handshake.
async fn connect(
    settings: &Settings,
    repository: &AuditRepository,
) -> io::Result<TlsStream<TcpStream>> {
    let config =
        transport::tls::client(settings.config.tls.as_ref(), None).map_err(io::Error::other)?;
    let name = repository
        .host
        .clone()
        .try_into()
        .map_err(io::Error::other)?;
    let stream = TcpStream::connect((repository.host.as_str(), repository.port)).await?;
    TlsConnector::from(Arc::new(config))
        .connect(name, stream)
        .await
}

/// Writes `first` and the batches behind it, so that a backlog shares one [`REFUSAL_WAIT`]. Returns their end.
async fn write_batches(
    settings: &Settings,
    writer: &mut (impl AsyncWrite + Unpin),
    first: Batch,
) -> io::Result<Cursor> {
    let started = Instant::now();
    let mut batch = first;
    loop {
        let frames = frame(batch.messages(settings));
        timeout(REPOSITORY_TIMEOUT, writer.write_all(&frames)).await??;
        timeout(REPOSITORY_TIMEOUT, writer.flush()).await??;
        if !batch.is_full || started.elapsed() >= KEEP_SENDING {
            return Ok(batch.end);
        }
        batch = Batch::read(settings, batch.end, BATCH_SIZE).await?;
    }
}

/// Joins messages, each behind its length and a space (RFC 5425, 4.3).
fn frame(messages: Vec<Vec<u8>>) -> Vec<u8> {
    let mut frames = Vec::new();
    for message in messages {
        frames.extend(format!("{} ", message.len()).into_bytes());
        frames.extend(message);
    }
    frames
}

/// Waits until the repository ends a connection that we have not closed, and returns that as an error.
pub async fn hang_up(reader: &mut (impl AsyncRead + Unpin)) -> io::Error {
    match read_to_close(reader).await {
        Ok(()) => io::Error::other("it hung up before we did, as if it refused our certificate"),
        Err(error) => error,
    }
}

/// Closes our side, and waits for the repository to close its own.
async fn close(mut stream: TlsStream<TcpStream>) -> io::Result<()> {
    stream.shutdown().await?;
    read_to_close(&mut stream).await?;
    // One that closed without reading shows it with a reset, a moment later.
    sleep(RESET_WAIT).await;
    let (socket, _) = stream.get_ref();
    match socket.take_error()? {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// Waits for the end of the stream. It needs no close_notify, which rsyslog does not send.
async fn read_to_close(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    match tokio::io::copy(reader, &mut tokio::io::sink()).await {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(()),
    }
}
