//! Ships the trail's files to an audit repository (ITI TF-2 3.20.4.1.2), and remembers how far it got.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chrono::{SecondsFormat, Utc};
use deferred_store::Side;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{sleep, timeout};
use url::Url;

use super::trail::{file_numbers, file_path};
use crate::gateway::{Current, Gateway};

/// The most that a datagram holds. RFC 5426 has a longer record cut short.
const MAX_DATAGRAM: usize = 65_000;

#[derive(Clone)]
pub struct Repository {
    pub host: String,
    pub port: u16,
    pub over_tls: bool,
}

/// The first record that has not been shipped: its file, and its offset there.
#[derive(Clone, Copy, Default, PartialEq)]
struct Cursor(u64, u64);

impl Cursor {
    /// Without a readable cursor everything is sent again: better twice than never.
    fn load(directory: &Path) -> Self {
        let text = fs::read_to_string(directory.join("shipped")).unwrap_or_default();
        text.trim()
            .split_once(' ')
            .and_then(|(file, offset)| Some(Self(file.parse().ok()?, offset.parse().ok()?)))
            .unwrap_or_default()
    }

    fn save(self, directory: &Path) -> io::Result<()> {
        fs::write(directory.join("shipped.new"), format!("{} {}\n", self.0, self.1))?;
        fs::rename(directory.join("shipped.new"), directory.join("shipped"))
    }
}

/// The number of the file that shipping has reached. Blocks.
pub(super) fn last_shipped(directory: &Path) -> u64 {
    Cursor::load(directory).0
}

pub async fn run(current: Current) {
    const GATHER: Duration = Duration::from_millis(200);
    const LONGEST_PAUSE: Duration = Duration::from_secs(10);
    let mut pause = GATHER;
    loop {
        let gateway = current.get();
        match ship(&gateway).await {
            Ok(()) => {
                pause = GATHER;
                let _ = timeout(LONGEST_PAUSE, gateway.trail.written()).await;
            }
            Err(error) => {
                if pause == GATHER {
                    let cause = crate::tls::explain(&error).unwrap_or_else(|| error.to_string());
                    tracing::warn!(
                        "the audit repository cannot be reached, and records wait on disk: {cause}"
                    );
                }
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
        }
        sleep(pause).await;
    }
}

/// Sends all that waits.
pub async fn ship(gateway: &Gateway) -> io::Result<()> {
    let Some(repository) = &gateway.config.audit.repository else { return Ok(()) };
    let directory: Arc<Path> = gateway.trail.directory.as_path().into();
    let host = Url::parse(&gateway.url(Side::Responding, ""))
        .ok()
        .and_then(|url| url.host_str().map(|host| host.trim_matches(['[', ']']).to_owned()));
    let batch = if repository.over_tls { 4 * 1024 * 1024 } else { MAX_DATAGRAM as u64 };
    loop {
        let from = directory.clone();
        let (records, cursor) = tokio::task::spawn_blocking(move || unshipped(&from, batch)).await??;
        if records.is_empty() {
            return Ok(());
        }
        // RFC 5424, with facility 10 and severity 5.
        let now = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let header = format!(
            "<85>1 {now} {} xca-gateway {} IHE+RFC-3881 - ",
            host.as_deref().unwrap_or("-"),
            std::process::id()
        );
        let messages: Vec<_> = records.iter().map(|record| [header.as_bytes(), record].concat()).collect();
        let send = async {
            if repository.over_tls {
                send_tls(gateway, repository, &messages).await
            } else {
                send_udp(repository, &messages).await
            }
        };
        timeout(Duration::from_secs(60), send).await??;
        let to = directory.clone();
        tokio::task::spawn_blocking(move || cursor.save(&to)).await??;
    }
}

/// About `limit` bytes of whole records, and the cursor after them.
fn unshipped(directory: &Path, limit: u64) -> io::Result<(Vec<Vec<u8>>, Cursor)> {
    let (start, mut records, mut size) = (Cursor::load(directory), Vec::new(), 0);
    let mut cursor = start;
    for number in file_numbers(directory)?.into_iter().filter(|&number| number >= start.0) {
        cursor = if number == start.0 { start } else { Cursor(number, 0) };
        let mut reader = BufReader::new(File::open(file_path(directory, number))?);
        reader.seek(SeekFrom::Start(cursor.1))?;
        loop {
            let mut line = Vec::new();
            let length = reader.read_until(b'\n', &mut line)? as u64;
            // A line without its end is being written, or was torn by a crash.
            if line.pop() != Some(b'\n') {
                break;
            }
            records.push(line);
            (cursor.1, size) = (cursor.1 + length, size + length);
            if size >= limit {
                return Ok((records, cursor));
            }
        }
    }
    Ok((records, cursor))
}

/// Syslog has no acknowledgement. An orderly close is the nearest thing: the repository answers
/// ours only after it has read what came before (RFC 5425, 4.4).
async fn send_tls(gateway: &Gateway, repository: &Repository, messages: &[Vec<u8>]) -> io::Result<()> {
    let connector = tokio_rustls::TlsConnector::from(Arc::new(
        crate::tls::client(gateway.config.tls.as_ref(), None).map_err(io::Error::other)?,
    ));
    let name = repository.host.clone().try_into().map_err(io::Error::other)?;
    let connect = async {
        connector.connect(name, TcpStream::connect((repository.host.as_str(), repository.port)).await?).await
    };
    let mut stream = timeout(Duration::from_secs(10), connect).await??;
    let frames: Vec<_> =
        messages.iter().map(|message| [format!("{} ", message.len()).as_bytes(), message].concat()).collect();
    stream.write_all(&frames.concat()).await?;
    stream.shutdown().await?;
    match stream.read(&mut [0]).await {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
        // One that closed without reading shows it with a reset, a moment later.
        _ => sleep(Duration::from_millis(50)).await,
    }
    stream.get_ref().0.take_error()?.map_or(Ok(()), Err)
}

/// A closed port is noticed if its ICMP answer comes soon. Any other loss over UDP is silent.
async fn send_udp(repository: &Repository, messages: &[Vec<u8>]) -> io::Result<()> {
    let address = tokio::net::lookup_host((repository.host.as_str(), repository.port))
        .await?
        .min_by_key(|address| address.is_ipv6());
    let address = address.ok_or(ErrorKind::AddrNotAvailable)?;
    let socket = UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
    socket.connect(address).await?;
    for message in messages {
        socket.send(&message[..message.len().min(MAX_DATAGRAM)]).await?;
    }
    sleep(Duration::from_millis(20)).await;
    socket.take_error()?.map_or(Ok(()), Err)
}

/// How many bytes wait to be shipped. Blocks.
pub fn backlog(directory: &Path) -> io::Result<u64> {
    let cursor = Cursor::load(directory);
    let waiting = |number| {
        Some(fs::metadata(file_path(directory, number)).ok()?.len().saturating_sub(if number == cursor.0 {
            cursor.1
        } else {
            0
        }))
    };
    Ok(file_numbers(directory)?.into_iter().filter(|&number| number >= cursor.0).filter_map(waiting).sum())
}

/// Deletes closed files that are older than `keep`; with `shipping`, only those that have been shipped. Blocks.
pub fn delete_old(directory: &Path, keep: Duration, shipping: bool) -> io::Result<()> {
    let mut numbers = file_numbers(directory)?;
    numbers.pop();
    let shipped = Cursor::load(directory).0;
    for path in numbers
        .into_iter()
        .filter(|&number| !shipping || number < shipped)
        .map(|number| file_path(directory, number))
    {
        if fs::metadata(&path)?.modified()?.elapsed().is_ok_and(|age| age > keep) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
