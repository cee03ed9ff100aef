//! The end of a connection, and what it shows about the last response on it.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::response::Response;
use http::{HeaderValue, header};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::server::TlsStream;

/// How long a connection that is refused has to send its request, and then to read why.
pub const LINGER: Duration = Duration::from_secs(2);

/// A listener's TCP connection, beneath any TLS.
pub type Tcp = Pin<Box<TimeoutStream<TcpStream>>>;

/// A stream that can be taken apart down to its TCP connection.
pub trait Socket {
    fn into_tcp(self) -> Tcp;
}

impl Socket for Tcp {
    fn into_tcp(self) -> Tcp {
        self
    }
}

impl Socket for TlsStream<Tcp> {
    fn into_tcp(self) -> Tcp {
        let (tcp, _) = self.into_inner();
        tcp
    }
}

/// Makes a response the last on its connection. The future says whether the caller got all of it.
///
/// A write that succeeds shows only that the bytes are in a buffer. But a caller must close once it
/// has read such a response (RFC 9112, 9.6), and one that closes any sooner resets the connection.
pub fn watch_arrival(response: &mut Response) -> impl Future<Output = bool> + use<> {
    let (sender, mut receiver) = mpsc::channel(1);
    response
        .headers_mut()
        .insert(header::CONNECTION, HeaderValue::from_static("close"));
    response.extensions_mut().insert(Arrival(sender));
    async move { receiver.recv().await.is_some() }
}

/// Tells the watcher of a response that it has arrived. Dropped without that, it says that nobody knows.
#[derive(Clone)]
pub struct Arrival(mpsc::Sender<()>);

impl Arrival {
    /// Reports the arrival of a response that has been written, if the caller closes in good order in time.
    pub async fn report(&self, stream: impl Socket, timeout: Duration) {
        let closing = orderly_close(stream.into_tcp());
        if let Ok(Ok(())) = tokio::time::timeout(timeout, closing).await {
            let _ = self.0.try_send(());
        }
    }
}

/// Succeeds when the caller has acknowledged every byte, and has closed with none of them unread.
///
/// TLS's close_notify is left out: most callers would not read it, and so reset the connection.
async fn orderly_close(mut tcp: Tcp) -> io::Result<()> {
    match tcp.shutdown().await {
        // The connection has ended already, and its error says how.
        Err(error) if error.kind() == ErrorKind::NotConnected => {}
        outcome => outcome?,
    }
    tokio::io::copy(&mut tcp, &mut tokio::io::sink()).await?;
    // The caller may have closed while bytes were on their way. The socket has a peer until they
    // have been either acknowledged or answered with a reset.
    let socket = tcp.get_ref();
    while socket.peer_addr().is_ok() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    match socket.take_error()? {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// Ends our side of a connection, and for a moment discards what the caller still sends.
///
/// Closing with unread input resets the connection, and the caller would never see why it was refused.
pub async fn linger(mut stream: impl AsyncRead + AsyncWrite + Unpin) {
    let drain = async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(LINGER, drain).await;
}

/// A stream that stays open when hyper shuts it down, so that the listener can choose how it ends.
///
/// hyper's own way of keeping a stream open does not flush it first, and so can lose the end of a response.
pub struct KeptOpen<S>(pub S);

impl<S: AsyncRead + Unpin> AsyncRead for KeptOpen<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for KeptOpen<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
