//! HTTP as bytes, for what a well-behaved library will not send.

use std::io::Write;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::PATIENCE;

/// Compresses bytes into one gzip member.
pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Encodes a body in HTTP chunks, with chunk extensions and a trailer.
pub fn chunked(body: &str) -> String {
    let mut chunks = String::new();
    for piece in body.as_bytes().chunks(700) {
        let text = str::from_utf8(piece).unwrap();
        chunks += &format!("{:X};x=y\r\n{text}\r\n", text.len());
    }
    chunks + "0\r\nX-Trailer: z\r\n\r\n"
}

/// Connects to a URL and sends the head of a POST. `headers` each end in CRLF.
pub async fn begin_post(url: &str, headers: &str) -> TcpStream {
    let url = url::Url::parse(url).unwrap();
    let mut stream = TcpStream::connect(url.authority()).await.unwrap();
    let head = format!(
        "POST {} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n{headers}\r\n",
        url.path()
    );
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

/// Reads until `end` has come, or the connection closes.
pub async fn read_until(stream: &mut (impl AsyncReadExt + Unpin), end: &str) -> String {
    let mut bytes = Vec::new();
    while memchr::memmem::find(&bytes, end.as_bytes()).is_none() {
        let read = tokio::time::timeout(PATIENCE, stream.read_buf(&mut bytes));
        if matches!(read.await.unwrap(), Ok(0) | Err(_)) {
            break;
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Serves each request with `respond`, and then closes its connection. Returns the URL.
pub async fn raw_server<F>(respond: impl Fn(TcpStream) -> F + Send + 'static) -> String
where
    F: Future<Output = std::io::Result<()>> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            read_until(&mut stream, "</s:Envelope>").await;
            tokio::spawn(respond(stream));
        }
    });
    url
}

/// Answers each request with exactly this text, and then closes its connection. Returns the URL.
pub async fn server_that_writes(response: String) -> String {
    raw_server(move |mut stream| {
        let response = response.clone();
        async move { stream.write_all(response.as_bytes()).await }
    })
    .await
}
