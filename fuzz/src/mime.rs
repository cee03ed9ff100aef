//! A message reads the same however it is split, and a document comes out as it went in.

#![no_main]

use std::convert::Infallible;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use soap::{Limits, Receiver};
use tokio::runtime::{Builder, Runtime};

const BEFORE: &[u8] = b"<Envelope xmlns='http://www.w3.org/2003/05/soap-envelope'><Body><All><D>";
const AFTER: &[u8] = b"</D></All></Body></Envelope>";
const INCLUDE: &[u8] = b"<Include xmlns='http://www.w3.org/2004/08/xop/include' href='cid:d'/>";
const RELATED: &str = "multipart/related; boundary=b";

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

// The first byte chooses where the rest goes, so that little time is spent on finding an envelope.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [place, size, rest @ ..] = bytes else {
        return;
    };
    let root = [
        b"--b\r\nContent-ID: r\r\n\r\n",
        BEFORE,
        INCLUDE,
        AFTER,
        b"\r\n--b\r\nContent-ID: d\r\n",
    ]
    .concat();
    let (content_type, body) = match place % 7 {
        0 => (RELATED, [&root, &b"\r\n"[..], rest, b"\r\n--b--"].concat()),
        1 => (RELATED, [&root, rest].concat()),
        2 => (
            "multipart/related; boundary=b; start=r",
            [rest, b"\r\n", &root, b"\r\nhi\r\n--b--"].concat(),
        ),
        3 => ("text/xml", [BEFORE, rest, AFTER].concat()),
        4 => (
            "text/xml; charset=ascii",
            [rest, BEFORE, b"aGk=", AFTER].concat(),
        ),
        5 => (
            RELATED,
            [b"--b\r\n", rest, BEFORE, AFTER, b"\r\n--b--"].concat(),
        ),
        _ => (
            str::from_utf8(rest).unwrap_or_default(),
            [&root, &b"\r\nhi\r\n--b--"[..]].concat(),
        ),
    };
    let whole = RUNTIME.block_on(read(content_type, &body, body.len()));
    assert_eq!(
        whole,
        RUNTIME.block_on(read(content_type, &body, usize::from(*size) + 1))
    );
    if place % 7 == 0 && !rest.windows(3).any(|three| three == b"--b") {
        assert_eq!(
            whole.map(|(_, documents)| documents),
            Some(vec![Some(rest.to_vec())])
        );
    }
});

/// The body's XML and each document, as far as they can be read.
async fn read(
    content_type: &str,
    body: &[u8],
    chunk: usize,
) -> Option<(String, Vec<Option<Vec<u8>>>)> {
    let receiver = Receiver {
        limits: Limits {
            message: 1 << 20,
            document: 1 << 20,
            idle: Duration::from_secs(60),
        },
        memory: Default::default(),
        directory: std::env::temp_dir().into(),
        documents: &[&["Envelope", "Body", "All", "D"]],
    };
    let headers = [(http::header::CONTENT_TYPE, content_type.parse().ok()?)]
        .into_iter()
        .collect();
    let chunks: Vec<_> = body
        .chunks(chunk)
        .map(Bytes::copy_from_slice)
        .map(Ok::<_, Infallible>)
        .collect();
    let message = receiver
        .receive(&headers, stream::iter(chunks))
        .await
        .ok()?;
    let (all, mut documents) = (message.envelope.body().ok()?, Vec::new());
    for element in all.children() {
        let content = async {
            message
                .attachment(element)?
                .stream()
                .try_collect::<Vec<_>>()
                .await
        };
        documents.push(content.await.ok().map(|chunks| chunks.concat()));
    }
    Some((all.source().to_owned(), documents))
}
