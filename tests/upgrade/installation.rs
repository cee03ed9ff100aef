//! Opens a copy of a released installation with the binary under test.

use std::io::Read;
use std::path::PathBuf;

use flate2::read::GzDecoder;

use super::differences;
use super::expected::Expected;
use super::peers::Peers;
use super::ports::{Port, Ports};
use crate::support::*;

/// The release's folder, within the shared one.
const RELEASE: &str = "released/d57c308";

/// Which of the release's data is opened, and how.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// A data directory with sled stores, opened in place.
    DataDirectory,
    /// A backup, restored into a data directory.
    Backup,
    /// The same backup, restored into PostgreSQL for a gateway with an xds backend.
    BackupIntoPostgres,
    /// A dump of a PostgreSQL database, loaded and opened in place.
    PostgresDump,
}

impl Source {
    fn first_port(self) -> u16 {
        match self {
            Self::DataDirectory => 17_600,
            Self::Backup | Self::BackupIntoPostgres => 17_610,
            Self::PostgresDump => 17_620,
        }
    }

    fn path(self, file: &str) -> PathBuf {
        let folder = match self {
            Self::DataDirectory => "sled",
            Self::Backup | Self::BackupIntoPostgres => "backup",
            Self::PostgresDump => "postgres",
        };
        shared(&format!("{RELEASE}/{folder}/{file}"))
    }

    fn read(self, file: &str) -> Vec<u8> {
        let path = self.path(file);
        std::fs::read(&path)
            .unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
    }

    fn gunzip(self, file: &str) -> Vec<u8> {
        let mut bytes = Vec::new();
        GzDecoder::new(self.read(file).as_slice())
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    }

    /// The audit records that the release wrote. A database dump has none, since the trail is in files.
    pub fn audit_trail(self) -> Option<Vec<String>> {
        let archive = match self {
            Self::DataDirectory => self.gunzip("data.tar.gz"),
            Self::Backup | Self::BackupIntoPostgres => self.gunzip("backup.tar.gz"),
            Self::PostgresDump => return None,
        };
        let mut text = String::new();
        for file in tar::Archive::new(archive.as_slice()).entries().unwrap() {
            let mut file = file.unwrap();
            if file.path().unwrap().ends_with("audit/00000001.log") {
                file.read_to_string(&mut text).unwrap();
            }
        }
        assert!(!text.is_empty(), "the archive has no audit trail");
        Some(text.lines().map(str::to_owned).collect())
    }
}

/// A gateway that runs on released data, with its peers. The fields are dropped in this order.
pub struct Installation {
    pub gateway: Gateway,
    pub source: Source,
    pub peers: Peers,
    /// What the release recorded, amended by [`differences`].
    pub expected: Expected,
    _database: Option<Postgres>,
    _ports: Ports,
}

impl Installation {
    /// Starts the peers and then the gateway. No exchange can advance until [`Peers::resume`].
    pub async fn open(source: Source) -> Self {
        let ports = Ports::reserve(source.first_port()).await;
        let mut gateway = Gateway::new(50);
        let configuration = configuration(source, &ports);
        let listeners = ListenerPorts {
            local: ports.number(Port::LocalListener),
            partner: ports.number(Port::PartnerListener),
            admin: ports.number(Port::AdminListener),
        };
        gateway.configure_verbatim(&configuration, listeners);

        let mut pki = None;
        if configuration.contains("[tls]") {
            pki = Some(install_certificates(&gateway));
        }
        let mut database = None;
        match source {
            Source::DataDirectory => unpack_data_directory(source, &gateway),
            Source::Backup => restore_backup(source, &gateway).await,
            Source::BackupIntoPostgres => {
                database = Some(start_database(&gateway).await);
                restore_backup(source, &gateway).await;
            }
            Source::PostgresDump => {
                let postgres = start_database(&gateway).await;
                load_dump(source, &gateway, &postgres);
                database = Some(postgres);
            }
        }

        let mut expected = serde_json::from_slice(&source.gunzip("expected.json.gz")).unwrap();
        let peers = Peers::start(&ports, pki, &expected).await;
        differences::apply(source, &mut expected);
        gateway.start().await;
        Self {
            gateway,
            source,
            peers,
            expected,
            _database: database,
            _ports: ports,
        }
    }

    /// Sends a message to the gateway in the name of a peer, such as `ehr` or `partner-1`.
    pub async fn send_as(&self, peer: &str, message: &Message) -> Soap {
        self.gateway
            .send_as(&self.peers.client(peer), message)
            .await
    }
}

/// The release's `gateway.toml`. Only a move into PostgreSQL changes it, by replacing its last table.
fn configuration(source: Source, ports: &Ports) -> String {
    let released = String::from_utf8(source.read("gateway.toml")).unwrap();
    if source != Source::BackupIntoPostgres {
        return released;
    }
    let (other_tables, _) = released.split_once("[backend]").unwrap();
    let backend = ports.address(Port::Backend);
    let second = ports.address(Port::SecondRepository);
    format!(
        "{other_tables}\
         [store]\n\
         postgres = {{ file = 'postgres.url' }}\n\
         [backend]\n\
         kind = 'xds'\n\
         registry = 'http://{backend}/iti18'\n\
         repositories = {{ '2.999.1.5' = 'http://{backend}/iti43', '2.999.50.6' = 'http://{second}/iti43' }}\n"
    )
}

/// Makes a new authority, and puts the gateway's files where the configuration names them.
fn install_certificates(gateway: &Gateway) -> Pki {
    let pki = Pki::new();
    pki.issue("gateway", |_| {});
    std::fs::create_dir(gateway.path("pki")).unwrap();
    for file in ["ca.pem", "gateway.pem", "gateway.key"] {
        std::fs::copy(pki.path(file), gateway.path("pki").join(file)).unwrap();
    }
    pki
}

async fn start_database(gateway: &Gateway) -> Postgres {
    let postgres = Postgres::start(None).await;
    std::fs::write(gateway.path("postgres.url"), postgres.url()).unwrap();
    postgres
}

fn unpack_data_directory(source: Source, gateway: &Gateway) {
    let archive = source.gunzip("data.tar.gz");
    tar::Archive::new(archive.as_slice())
        .unpack(gateway.path(""))
        .unwrap();
}

async fn restore_backup(source: Source, gateway: &Gateway) {
    std::fs::write(gateway.path("backup.tar"), source.gunzip("backup.tar.gz")).unwrap();
    gateway.command("restore backup.tar", 0).await;
}

fn load_dump(source: Source, gateway: &Gateway, postgres: &Postgres) {
    let dump = gateway.path("dump.sql");
    std::fs::write(&dump, source.gunzip("dump.sql.gz")).unwrap();
    run_sql_file(&postgres.url(), &dump);
}
