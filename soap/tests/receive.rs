//! Tests of receiving plain and multipart messages, however they are split into chunks.

#![cfg(test)]

use std::convert::Infallible;
use std::time::Duration;

use async_compression::tokio::bufread::GzipEncoder;
use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use tokio::io::AsyncReadExt;
use xca_soap::xml::Element;
use xca_soap::{Error, Limits, Message, Receiver};

const MULTIPART: &str = "multipart/related; boundary=b; start=root";

/// The documents of a message. The outer error is the whole message's, an inner one a document's.
type Documents = Result<Vec<Result<Vec<u8>, Error>>, Error>;

fn envelope(documents: &[&str]) -> String {
    let documents: String = documents
        .iter()
        .map(|content| format!("<D a='>'>{content}</D>"))
        .collect();
    format!(
        "<Envelope xmlns='http://www.w3.org/2003/05/soap-envelope'><Body><!-- <D> --><All>{documents}</All></Body></Envelope>"
    )
}

fn include(href: &str) -> String {
    format!("\n <Include xmlns='http://www.w3.org/2004/08/xop/include' href='{href}'/>\n")
}

async fn read_chunks(headers: &[(&'static str, &str)], chunks: Vec<Bytes>) -> Documents {
    let directory = tempfile::tempdir().unwrap();
    let limits = Limits {
        message: 100_000,
        document: 3_000_000,
        idle: Duration::from_secs(60),
    };
    let receiver = Receiver {
        limits,
        memory: Default::default(),
        directory: directory.path().into(),
        documents: &[&["Envelope", "Body", "All", "D"]],
    };
    let headers = headers
        .iter()
        .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
        .collect();
    let body = stream::iter(chunks.into_iter().map(Ok::<_, Infallible>));
    let message = receiver.receive(&headers, body).await?;
    let mut documents = Vec::new();
    for element in message.envelope.body()?.children() {
        documents.push(read_document(&message, element).await);
    }
    Ok(documents)
}

async fn read_document(message: &Message, element: Element<'_>) -> Result<Vec<u8>, Error> {
    let chunks: Vec<Bytes> = message.attachment(element)?.stream().try_collect().await?;
    Ok(chunks.concat())
}

/// Reads a message in one chunk, and checks that random splits give the same result.
async fn read(content_type: &str, body: impl Into<Bytes>) -> Documents {
    let body = body.into();
    let headers = [("content-type", content_type)];
    let mut rng = fastrand::Rng::with_seed(3);
    let whole = read_chunks(&headers, vec![body.clone()]).await;
    for longest in [1, 2, 3, 7, 30, 300] {
        // A large body in tiny chunks would take too long.
        let longest = longest.max(body.len() / 500);
        let chunks = split_randomly(body.clone(), longest, &mut rng);
        assert!(
            read_chunks(&headers, chunks).await == whole,
            "in chunks of up to {longest}"
        );
    }
    whole
}

fn split_randomly(mut rest: Bytes, longest: usize, rng: &mut fastrand::Rng) -> Vec<Bytes> {
    let mut chunks = Vec::new();
    while !rest.is_empty() {
        let length = rng.usize(1..=longest.min(rest.len()));
        chunks.push(rest.split_to(length));
    }
    chunks
}

/// Compresses a message and reads it. Returns the size of its first document, if that can be read.
async fn read_gzipped(text: String) -> Result<Option<usize>, Error> {
    let mut bytes = Vec::new();
    GzipEncoder::new(text.as_bytes())
        .read_to_end(&mut bytes)
        .await
        .unwrap();
    let documents = read_chunks(&[("content-encoding", "gzip")], vec![bytes.into()]).await?;
    Ok(documents[0].as_ref().map(Vec::len).ok())
}

/// Returns the result of reading a message whose documents are these texts.
fn texts(texts: &[&str]) -> Documents {
    Ok(texts
        .iter()
        .map(|text| Ok(text.as_bytes().to_vec()))
        .collect())
}

#[tokio::test]
async fn inline_base64_is_read_however_it_is_written() {
    let written = [
        "aGk=",
        " aG\r\nk= ",
        "aG&#13;\nk&#x3D;",
        "<![CDATA[aG]]><!-- c -->k=",
        "",
    ];
    assert_eq!(
        read("application/soap+xml", envelope(&written)).await,
        texts(&["hi", "hi", "hi", "hi", ""])
    );
}

#[tokio::test]
async fn bad_base64_spoils_only_its_document() {
    let mut documents = read(
        "text/xml",
        envelope(&["aGk", "a!k=", "aGk=aGk=", "aG&x;k=", "aGk="]),
    )
    .await
    .unwrap();
    assert_eq!(documents.pop(), Some(Ok(b"hi".to_vec())));
    assert_eq!(documents, vec![Err(Error::Base64); 4]);
}

#[tokio::test]
async fn parts_are_found_in_any_order_and_transfer_encoding() {
    let root = envelope(&[
        &include("cid:a%40x"),
        &include("CID:b"),
        &include("cid:c"),
        &include("cid:a@x"),
        &include("cid:e"),
    ]);
    let body = format!(
        "preamble\r\n--b \r\ncontent-id: b\r\nContent-Transfer-Encoding: BASE64\r\n\r\naG\r\nk=\r\n\
         --b\r\nContent-ID:\r\n <root>\r\n\r\n{root}\r\n\
         --b\r\n\r\nno headers\r\n\
         --b\r\nContent-ID: <c>\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\nh=\r\n=69 \r\n!\r\n\
         --b\r\nContent-ID: <e>\r\n\r\n\
         --b\r\nContent-ID: <a@x>\r\n\r\n\r\n--bb\r\n--b--x\r\n--b-x\r\r\n--b--"
    );
    let awkward = "\r\n--bb\r\n--b--x\r\n--b-x\r";
    assert_eq!(
        read(MULTIPART, body).await,
        texts(&[awkward, "hi", "hi\r\n!", awkward, ""])
    );
}

#[tokio::test]
async fn with_bare_line_feeds_a_carriage_return_is_content() {
    let body = format!(
        "--b\nContent-ID: root\n\n{}\n--b\nContent-ID: a\n\nhi\r\n--b--\n",
        envelope(&[&include("cid:a")])
    );
    assert_eq!(
        read(MULTIPART, body.replace("a\n\n", "a\r\n\r\n")).await,
        texts(&["hi"])
    );
    assert_eq!(read(MULTIPART, body).await, texts(&["hi\r"]));
}

#[tokio::test]
async fn a_part_that_is_missing_doubled_or_cut_off_is_an_error() {
    let root = envelope(&[&include("cid:a"), &include("cid:b"), &include("file:///a")]);
    let start =
        format!("--b\r\nContent-ID: root\r\n\r\n{root}\r\n--b\r\nContent-ID: a\r\n\r\nhi\r\n--b");
    let hi = || Ok(b"hi".to_vec());
    assert_eq!(
        read(MULTIPART, format!("{start}--")).await,
        Ok(vec![hi(), Err(Error::MissingPart), Err(Error::BadInclude)])
    );

    let cut_off = format!("{start}\r\nContent-ID: b\r\n\r\nhalf");
    let documents = read(MULTIPART, cut_off).await.unwrap();
    assert_eq!(documents[..2], [hi(), Err(Error::Unterminated)]);

    let doubled = format!("{start}\r\nContent-ID: a\r\n\r\nho\r\n--b--");
    let documents = read(MULTIPART, doubled).await.unwrap();
    assert_eq!(documents[0], Err(Error::DuplicatePart));
}

#[tokio::test]
async fn large_parts_stream_in_any_order() {
    let one = "1".repeat(1_100_000);
    let two = "2".repeat(300_000);
    let root = envelope(&[&include("cid:two"), &include("cid:one")]);
    let body = format!(
        "--b\r\nContent-ID: root\r\n\r\n{root}\r\n--b\r\nContent-ID: one\r\n\r\n{one}\r\n--b\r\nContent-ID: two\r\n\r\n{two}\r\n--b--"
    );
    assert!(read(MULTIPART, body).await == texts(&[&two, &one]));
}

#[tokio::test]
async fn limits_count_inflated_bytes_and_leave_documents_aside() {
    assert_eq!(
        read_gzipped(envelope(&[&"AAAA".repeat(100_000)])).await,
        Ok(Some(300_000))
    );
    assert_eq!(
        read_gzipped(envelope(&[&"AAAA".repeat(1_000_001)])).await,
        Err(Error::DocumentTooLarge(3_000_000))
    );
    assert_eq!(
        read_gzipped(envelope(&[&" ".repeat(200_000)])).await,
        Err(Error::MessageTooLarge(100_000))
    );
}
