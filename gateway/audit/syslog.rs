//! Ships the trail's files to an audit repository (ITI TF-2 3.20.4.1.2), and remembers how far it got.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chrono::{SecondsFormat, Utc};
use deferred_store::Side;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::client::TlsStream;
use tokio_util::sync::CancellationToken;
use url::Url;

use super::Auditor;
use super::trail::{file_numbers, file_path};
use crate::config::{Config, Repository};

/// The most that a datagram holds. RFC 5426 has a longer record cut short.
const MAX_DATAGRAM: usize = 65_000;

/// About how many bytes of records are in memory at a time on their way over TLS.
const TLS_BATCH: u64 = 4 * 1024 * 1024;

/// For how long one connection is given further batches of a backlog. A failure repeats all of them.
const KEEP_SENDING: Duration = Duration::from_secs(5);

/// How long a connection stays open after its last record, so that a refusal can arrive before our close.
pub const REFUSAL_WAIT: Duration = Duration::from_secs(2);

/// How long a shutdown waits for shipping: enough for a connection that is open, and for one more.
pub const LAST_SHIPMENT: Duration = Duration::from_secs(2 * REFUSAL_WAIT.as_secs() + 1);

/// How long a repository may take to read a batch, or to answer our close.
const PATIENCE: Duration = Duration::from_secs(60);

/// What shipping needs of the configuration that is in force.
pub struct Settings {
    pub config: Arc<Config>,
    pub auditor: Arc<Auditor>,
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
        fs::write(
            directory.join("shipped.new"),
            format!("{} {}\n", self.0, self.1),
        )?;
        fs::rename(directory.join("shipped.new"), directory.join("shipped"))
    }
}

/// The number of the file that shipping has reached. Blocks.
pub(super) fn last_shipped(directory: &Path) -> u64 {
    Cursor::load(directory).0
}

/// Ships records as they are written. Once `trail_ended` is cancelled, it ships what is left and returns.
pub async fn run(current: impl Fn() -> Settings, trail_ended: CancellationToken) {
    const GATHER: Duration = Duration::from_millis(200);
    const LONGEST_PAUSE: Duration = Duration::from_secs(10);
    let mut pause = GATHER;
    loop {
        let is_last_round = trail_ended.is_cancelled();
        match ship(&current).await {
            Ok(()) => {
                pause = GATHER;
                let settings = current();
                trail_ended
                    .run_until_cancelled(timeout(LONGEST_PAUSE, settings.auditor.trail.written()))
                    .await;
            }
            Err(error) => {
                if pause == GATHER {
                    let cause =
                        crate::transport::tls::explain(&error).unwrap_or_else(|| error.to_string());
                    tracing::warn!(
                        "the audit repository cannot be reached, and records wait on disk: {cause}"
                    );
                }
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
        }
        if is_last_round {
            return;
        }
        trail_ended.run_until_cancelled(sleep(pause)).await;
    }
}

/// Sends all that waits.
async fn ship(current: &impl Fn() -> Settings) -> io::Result<()> {
    loop {
        // Under steady traffic this loop does not end, and must still notice a reload.
        let settings = &current();
        let Some(repository) = &settings.config.audit.repository else {
            return Ok(());
        };
        let limit = if repository.over_tls {
            TLS_BATCH
        } else {
            MAX_DATAGRAM as u64
        };
        let directory = settings.auditor.trail.directory.clone();
        let start = tokio::task::spawn_blocking(move || Cursor::load(&directory)).await?;
        let batch = Batch::read(settings, start, limit).await?;
        if batch.records.is_empty() {
            return Ok(());
        }
        let shipped = if repository.over_tls {
            send_tls(settings, repository, batch).await?
        } else {
            timeout(PATIENCE, send_udp(repository, &batch.messages(settings))).await??;
            batch.end
        };
        let directory = settings.auditor.trail.directory.clone();
        tokio::task::spawn_blocking(move || shipped.save(&directory)).await??;
    }
}

/// Whole records that follow each other in the trail.
struct Batch {
    records: Vec<Vec<u8>>,
    /// Where the next batch begins.
    end: Cursor,
    /// It ends at its size limit, so more records may be waiting.
    is_full: bool,
}

impl Batch {
    /// About `limit` bytes of records, from `start` on.
    async fn read(settings: &Settings, start: Cursor, limit: u64) -> io::Result<Self> {
        let directory = settings.auditor.trail.directory.clone();
        tokio::task::spawn_blocking(move || Self::read_files(&directory, start, limit)).await?
    }

    /// The part of [`Self::read`] that blocks.
    fn read_files(directory: &Path, start: Cursor, limit: u64) -> io::Result<Self> {
        let mut batch = Self {
            records: Vec::new(),
            end: start,
            is_full: false,
        };
        let mut size = 0;
        for number in file_numbers(directory)?
            .into_iter()
            .filter(|&number| number >= start.0)
        {
            batch.end = if number == start.0 {
                start
            } else {
                Cursor(number, 0)
            };
            let mut reader = BufReader::new(File::open(file_path(directory, number))?);
            reader.seek(SeekFrom::Start(batch.end.1))?;
            loop {
                let mut line = Vec::new();
                let length = reader.read_until(b'\n', &mut line)? as u64;
                // A line without its end is being written, or was torn by a crash.
                if line.pop() != Some(b'\n') {
                    break;
                }
                batch.records.push(line);
                batch.end.1 += length;
                size += length;
                if size >= limit {
                    batch.is_full = true;
                    return Ok(batch);
                }
            }
        }
        Ok(batch)
    }

    /// Each record as a message of RFC 5424, with facility 10 and severity 5.
    fn messages(&self, settings: &Settings) -> Vec<Vec<u8>> {
        let url = Url::parse(&settings.auditor.addresses.url(Side::Responding, "")).ok();
        let host = url
            .as_ref()
            .and_then(Url::host_str)
            .unwrap_or("-")
            .trim_matches(['[', ']']);
        let now = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let header = format!(
            "<85>1 {now} {host} xca-gateway {} IHE+RFC-3881 - ",
            std::process::id()
        );
        self.records
            .iter()
            .map(|record| [header.as_bytes(), record].concat())
            .collect()
    }
}

/// Sends `first`, and more of a backlog, over one connection. Returns how far the repository has received.
///
/// Syslog has no acknowledgement. An orderly close is the nearest thing: the repository answers ours only
/// after it has read what came before (RFC 5425, 4.4). A close that comes before ours answers nothing, and
/// behind a relay it is the only sign of a refusal.
async fn send_tls(
    settings: &Settings,
    repository: &Repository,
    first: Batch,
) -> io::Result<Cursor> {
    let stream = timeout(Duration::from_secs(10), connect(settings, repository)).await??;
    let (mut reader, mut writer) = tokio::io::split(stream);
    let end = tokio::select! {
        biased;
        error = hang_up(&mut reader) => return Err(error),
        end = write_batches(settings, &mut writer, first) => end?,
    };
    if let Ok(error) = timeout(REFUSAL_WAIT, hang_up(&mut reader)).await {
        return Err(error);
    }
    timeout(PATIENCE, close(reader.unsplit(writer))).await??;
    Ok(end)
}

/// Opens a connection, and completes our side of the handshake.
async fn connect(settings: &Settings, repository: &Repository) -> io::Result<TlsStream<TcpStream>> {
    let config = crate::transport::tls::client(settings.config.tls.as_ref(), None)
        .map_err(io::Error::other)?;
    let name = repository
        .host
        .clone()
        .try_into()
        .map_err(io::Error::other)?;
    let stream = TcpStream::connect((repository.host.as_str(), repository.port)).await?;
    tokio_rustls::TlsConnector::from(Arc::new(config))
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
        let mut frames = Vec::new();
        for message in batch.messages(settings) {
            frames.extend(format!("{} ", message.len()).into_bytes());
            frames.extend(message);
        }
        timeout(PATIENCE, writer.write_all(&frames)).await??;
        timeout(PATIENCE, writer.flush()).await??;
        if !batch.is_full || started.elapsed() >= KEEP_SENDING {
            return Ok(batch.end);
        }
        batch = Batch::read(settings, batch.end, TLS_BATCH).await?;
    }
}

/// Waits until the repository ends a connection that we have not closed, and returns that as the error it is.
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
    sleep(Duration::from_millis(50)).await;
    let (socket, _) = stream.get_ref();
    socket.take_error()?.map_or(Ok(()), Err)
}

/// Waits for the end of the stream. It needs no close_notify, which rsyslog does not send.
async fn read_to_close(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    match tokio::io::copy(reader, &mut tokio::io::sink()).await {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(()),
    }
}

/// A closed port is noticed if its ICMP answer comes soon. Any other loss over UDP is silent.
async fn send_udp(repository: &Repository, messages: &[Vec<u8>]) -> io::Result<()> {
    let address = tokio::net::lookup_host((repository.host.as_str(), repository.port))
        .await?
        .min_by_key(|address| address.is_ipv6());
    let address = address.ok_or(ErrorKind::AddrNotAvailable)?;
    let socket = UdpSocket::bind(if address.is_ipv4() {
        "0.0.0.0:0"
    } else {
        "[::]:0"
    })
    .await?;
    socket.connect(address).await?;
    for message in messages {
        socket
            .send(&message[..message.len().min(MAX_DATAGRAM)])
            .await?;
    }
    sleep(Duration::from_millis(20)).await;
    socket.take_error()?.map_or(Ok(()), Err)
}

/// How many bytes wait to be shipped. Blocks.
pub fn backlog(directory: &Path) -> io::Result<u64> {
    let cursor = Cursor::load(directory);
    let waiting = |number| {
        Some(
            fs::metadata(file_path(directory, number))
                .ok()?
                .len()
                .saturating_sub(if number == cursor.0 { cursor.1 } else { 0 }),
        )
    };
    Ok(file_numbers(directory)?
        .into_iter()
        .filter(|&number| number >= cursor.0)
        .filter_map(waiting)
        .sum())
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
        if fs::metadata(&path)?
            .modified()?
            .elapsed()
            .is_ok_and(|age| age > keep)
        {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
