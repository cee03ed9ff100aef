//! Sets up the demo's three communities: their ports, certificates and configurations.

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use super::community::{Community, Listeners};
use super::issuer::AUDIENCE;
use super::pki::Authority;
use crate::cli::client::{Client, Inbox};
use crate::transport::tls::{self, Tls};

/// Three communities that are each other's partners, and the consumer that calls them.
pub struct Network {
    /// The directory of all certificates and keys.
    pub pki_directory: PathBuf,
    /// The consumer's community, whose gateway is the Initiating Gateway.
    pub lakeside: Community,
    /// The community that answers at once.
    hillview: Community,
    /// The community that answers after review by its staff.
    pub stonebridge: Community,
    /// The address at which the consumer listens for Deferred Results.
    inbox_address: SocketAddr,
}

impl Network {
    /// Chooses free ports, and writes the certificates and configurations under `root`. No gateway is started.
    pub fn create(root: &Path) -> anyhow::Result<Self> {
        let mut ports = ReservedPorts::default();
        let network = Self {
            pki_directory: root.join("pki"),
            lakeside: Community::new("Lakeside", "urn:oid:2.999.1", root, ports.for_gateway()?),
            hillview: Community::new("Hillview", "urn:oid:2.999.2", root, ports.for_gateway()?),
            stonebridge: Community::new(
                "Stonebridge",
                "urn:oid:2.999.3",
                root,
                ports.for_gateway()?,
            ),
            inbox_address: ports.reserve()?,
        };
        let authority = Authority::new(&network.pki_directory)?;
        // The consumer, and the identity provider that signs its assertion.
        authority.issue("ehr")?;
        authority.issue("sts")?;
        for community in network.communities() {
            authority.issue(&community.certificate_name())?;
            std::fs::create_dir_all(&community.directory)?;
            std::fs::write(community.config_path(), network.configuration(community))?;
        }
        Ok(network)
    }

    pub fn communities(&self) -> [&Community; 3] {
        [&self.lakeside, &self.hillview, &self.stonebridge]
    }

    pub fn communities_mut(&mut self) -> [&mut Community; 3] {
        [
            &mut self.lakeside,
            &mut self.hillview,
            &mut self.stonebridge,
        ]
    }

    /// Returns the text of a community's `gateway.toml`.
    fn configuration(&self, community: &Community) -> String {
        let mut text = own_sections(community, self.inbox_address);
        for other in self.communities() {
            if other.name != community.name {
                text.push_str(&partner_section(other));
            }
        }
        if community.name == self.stonebridge.name {
            text.push_str("\n[responding]\nanswer = \"review\"\nestimate = \"2h\"\n");
        }
        text
    }

    /// Starts the consumer's listener for Deferred Results, over mutual TLS.
    pub async fn open_inbox(&self, client: &Client) -> anyhow::Result<Inbox> {
        let tls = self.consumer_tls()?.server(Some(Vec::new()))?;
        Ok(Inbox::open(client, self.inbox_address, None, Some(tls)).await?)
    }

    /// Loads the consumer's certificate and key, and the authority that it trusts.
    pub fn consumer_tls(&self) -> Result<Tls, tls::Error> {
        let chain = tls::read_certificates(&self.pki_directory.join("ehr.pem"))?;
        let key = tls::read_key(&self.pki_directory.join("ehr.key"))?;
        let trust = tls::read_certificates(&self.pki_directory.join("ca.pem"))?;
        Tls::new(Some((chain, key)), trust, Vec::new())
    }
}

/// Returns the sections of a configuration that describe the community itself and its consumer.
fn own_sections(community: &Community, inbox: SocketAddr) -> String {
    let Community { name, home, .. } = community;
    let Listeners {
        local,
        partner,
        admin,
    } = community.listeners;
    let certificate = community.certificate_name();
    format!(
        r#"[community]
id = "{home}"
name = "{name}"

[listen]
local = "{local}"
partner = "{partner}"
admin = "{admin}"

[tls]
cert = "../pki/{certificate}.pem"
key = "../pki/{certificate}.key"
trust = "../pki/ca.pem"

[xua]
trust = ["../pki/sts.pem"]
audience = "{AUDIENCE}"
match_patient = true

[deferred]
retry_first = "500ms"

[[consumer]]
name = "ehr"
cert_name = "ehr.example"
callbacks = ["https://{inbox}/", "https://127.0.0.1:8090/"]
allow = ["query", "retrieve", "update", "submit"]
"#
    )
}

/// Returns the section by which other communities know this one as a partner.
fn partner_section(community: &Community) -> String {
    let Community { name, home, .. } = community;
    let partner = community.listeners.partner;
    let certificate = community.certificate_name();
    format!(
        r#"
[[partner]]
id = "{home}"
name = "{name}"
cert_name = "{certificate}.example"
query = "https://{partner}/iti38"
retrieve = "https://{partner}/iti39"
update = "https://{partner}/iti92"
callbacks = ["https://{partner}/"]
allow = ["query", "retrieve", "update"]
"#
    )
}

/// Free ports on the loopback interface. Each stays bound until this is dropped, so that no two are the same.
#[derive(Default)]
struct ReservedPorts {
    sockets: Vec<TcpListener>,
}

impl ReservedPorts {
    fn reserve(&mut self) -> std::io::Result<SocketAddr> {
        let socket = TcpListener::bind("127.0.0.1:0")?;
        let address = socket.local_addr()?;
        self.sockets.push(socket);
        Ok(address)
    }

    /// Reserves a port for each of a gateway's listeners.
    fn for_gateway(&mut self) -> std::io::Result<Listeners> {
        Ok(Listeners {
            local: self.reserve()?,
            partner: self.reserve()?,
            admin: self.reserve()?,
        })
    }
}
