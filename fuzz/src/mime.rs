//! A message reads the same however it is split, and a document comes out as it went in.

#![no_main]

use std::convert::Infallible;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use soap::xml::Element;
use soap::{Limits, Message, Receiver};
use tokio::runtime::{Builder, Runtime};

const BEFORE_DOCUMENT: &[u8] =
    b"<Envelope xmlns='http://www.w3.org/2003/05/soap-envelope'><Body><All><D>";
const AFTER_DOCUMENT: &[u8] = b"</D></All></Body></Envelope>";
const INCLUDE: &[u8] = b"<Include xmlns='http://www.w3.org/2004/08/xop/include' href='cid:d'/>";
const RELATED: &str = "multipart/related; boundary=b";

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

// The first byte chooses where the payload goes, so that little time is spent on finding an
// envelope. The second chooses the size of the chunks.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let [place, size, payload @ ..] = bytes {
        check(Place::from_byte(*place), usize::from(*size) + 1, payload);
    }
});

fn check(place: Place, chunk_size: usize, payload: &[u8]) {
    let (content_type, body) = place.message_with(payload);
    let whole = RUNTIME.block_on(read(content_type, &body, body.len()));
    let chunked = RUNTIME.block_on(read(content_type, &body, chunk_size));
    assert_eq!(whole, chunked);

    let contains_boundary = payload.windows(3).any(|three| three == b"--b");
    if place == Place::PartBody && !contains_boundary {
        let documents = whole.map(|received| received.documents);
        assert_eq!(documents, Some(vec![Some(payload.to_vec())]));
    }
}

/// Where the fuzzer's bytes go in a message that is otherwise valid.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// The body of the document's part.
    PartBody,
    /// All that follows the Content-ID of the document's part.
    RestOfMessage,
    /// Before the first delimiter.
    Preamble,
    /// The content of the document's element, in a plain message.
    InlineContent,
    /// Before the envelope of a plain message.
    Prolog,
    /// The headers of the root part.
    RootHeaders,
    /// The message's Content-Type.
    ContentType,
}

impl Place {
    fn from_byte(byte: u8) -> Self {
        match byte % 7 {
            0 => Self::PartBody,
            1 => Self::RestOfMessage,
            2 => Self::Preamble,
            3 => Self::InlineContent,
            4 => Self::Prolog,
            5 => Self::RootHeaders,
            _ => Self::ContentType,
        }
    }

    /// Returns the Content-Type and the body of a message that has `payload` in this place.
    fn message_with(self, payload: &[u8]) -> (&str, Vec<u8>) {
        // The root part, and the first header of the document's part.
        let start = [
            b"--b\r\nContent-ID: r\r\n\r\n",
            BEFORE_DOCUMENT,
            INCLUDE,
            AFTER_DOCUMENT,
            b"\r\n--b\r\nContent-ID: d\r\n",
        ]
        .concat();
        let start = start.as_slice();
        let content_type = match self {
            Self::PartBody | Self::RestOfMessage | Self::RootHeaders => RELATED,
            Self::Preamble => "multipart/related; boundary=b; start=r",
            Self::InlineContent => "text/xml",
            Self::Prolog => "text/xml; charset=ascii",
            Self::ContentType => str::from_utf8(payload).unwrap_or_default(),
        };
        let body = match self {
            Self::PartBody => [start, b"\r\n", payload, b"\r\n--b--"].concat(),
            Self::RestOfMessage => [start, payload].concat(),
            Self::Preamble => [payload, b"\r\n", start, b"\r\nhi\r\n--b--"].concat(),
            Self::InlineContent => [BEFORE_DOCUMENT, payload, AFTER_DOCUMENT].concat(),
            Self::Prolog => [payload, BEFORE_DOCUMENT, b"aGk=", AFTER_DOCUMENT].concat(),
            Self::RootHeaders => [
                b"--b\r\n",
                payload,
                BEFORE_DOCUMENT,
                AFTER_DOCUMENT,
                b"\r\n--b--",
            ]
            .concat(),
            Self::ContentType => [start, b"\r\nhi\r\n--b--"].concat(),
        };
        (content_type, body)
    }
}

/// What could be read of a message.
#[derive(Debug, PartialEq)]
struct Received {
    /// The element in the SOAP Body.
    xml: String,
    /// Each document, if it could be read.
    documents: Vec<Option<Vec<u8>>>,
}

/// Receives a message in chunks of the given size. Returns `None` if it is refused.
async fn read(content_type: &str, body: &[u8], chunk_size: usize) -> Option<Received> {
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
        .chunks(chunk_size)
        .map(Bytes::copy_from_slice)
        .map(Ok::<_, Infallible>)
        .collect();
    let message = receiver
        .receive(&headers, stream::iter(chunks))
        .await
        .ok()?;
    let all = message.envelope.body().ok()?;
    let mut documents = Vec::new();
    for element in all.children() {
        documents.push(read_document(&message, element).await);
    }
    Some(Received {
        xml: all.source().to_owned(),
        documents,
    })
}

async fn read_document(message: &Message, element: Element<'_>) -> Option<Vec<u8>> {
    let attachment = message.attachment(element).ok()?;
    let chunks: Vec<Bytes> = attachment.stream().try_collect().await.ok()?;
    Some(chunks.concat())
}
