//! The consumer, the partners and the backend of an installation, as mocks on its fixed ports.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::expected::Expected;
use super::holdings::{Holdings, OUR_COMMUNITY};
use super::ports::{Port, Ports};
use crate::support::*;

/// The name that the release's record has for the second repository.
const SECOND_REPOSITORY: &str = "far";

/// The running mocks. All but the backend start paused: they take requests, and hold back their replies.
/// That keeps each exchange as the release left it, whereas a refusal would end some of them.
pub struct Peers {
    /// The mocks that can be paused, by name.
    mocks: BTreeMap<&'static str, Mock>,
    /// What each partner holds, by name.
    holdings: BTreeMap<&'static str, Holdings>,
    pause: Arc<Mutex<Pause>>,
    /// The authority of the callers' certificates, if the installation uses TLS.
    pki: Option<Pki>,
    _backend: Mock,
}

impl Peers {
    /// Starts the mocks, with the entries that the release recorded from each.
    pub async fn start(ports: &Ports, pki: Option<Pki>, recorded: &Expected) -> Self {
        let pause = Arc::new(Mutex::new(Pause::default()));
        let tls = |name| pki.as_ref().and_then(|pki| pki.server(name, pki));
        let mut mocks = BTreeMap::new();
        let mut holdings = BTreeMap::new();

        let handler = paused(&pause, acknowledge);
        mocks.insert(
            "ehr",
            Mock::at(&ports.address(Port::Consumer), tls("ehr"), handler).await,
        );

        let partners = [
            ("partner-1", 1, Port::Partner1),
            ("partner-2", 2, Port::Partner2),
            ("partner-3", 3, Port::Partner3),
        ];
        for (name, community, port) in partners {
            let theirs = Holdings::of(community, recorded);
            let handler = paused(&pause, serve(theirs.clone()));
            mocks.insert(
                name,
                Mock::at(&ports.address(port), tls(name), handler).await,
            );
            holdings.insert(name, theirs);
        }

        let ours = Holdings::of(OUR_COMMUNITY, recorded);
        let handler = paused(&pause, serve(ours.clone()));
        mocks.insert(
            SECOND_REPOSITORY,
            Mock::at(&ports.address(Port::SecondRepository), None, handler).await,
        );
        let backend = Mock::at(&ports.address(Port::Backend), None, serve(ours)).await;

        Self {
            mocks,
            holdings,
            pause,
            pki,
            _backend: backend,
        }
    }

    /// Sends the replies that were held back, and all later ones at once.
    pub fn resume(&self) {
        let mut pause = self.pause.lock().unwrap();
        pause.is_over = true;
        for gate in &pause.gates {
            gate.open();
        }
    }

    /// A client that the gateway takes for this peer. Without TLS it cannot tell its callers apart.
    pub fn client(&self, name: &str) -> reqwest::Client {
        match &self.pki {
            Some(pki) => pki.client(name),
            None => plain_client(),
        }
    }

    pub fn holdings(&self, partner: &str) -> &Holdings {
        &self.holdings[partner]
    }

    /// The URL at which this partner takes queries, or this repository takes retrieves.
    pub fn service_url(&self, name: &str) -> String {
        let route = if name == SECOND_REPOSITORY {
            "/iti43"
        } else {
            "/iti38"
        };
        format!("{}{route}", self.mocks[name].url)
    }

    /// Takes what all peers but the backend have received: for each URL, the requests in the order they came.
    pub async fn take_received(&self) -> BTreeMap<String, Vec<Soap>> {
        let mut received: BTreeMap<String, Vec<Soap>> = BTreeMap::new();
        for mock in self.mocks.values() {
            for request in mock.drain().await {
                let url = format!("{}{}", mock.url, request.path);
                received.entry(url).or_default().push(request);
            }
        }
        received
    }
}

/// The time before [`Peers::resume`].
#[derive(Default)]
struct Pause {
    is_over: bool,
    /// One gate for each reply that is held back.
    gates: Vec<Gate>,
}

/// Wraps a handler, so that its replies wait for the end of the pause.
fn paused<H: Fn(&Soap) -> Reply>(
    pause: &Arc<Mutex<Pause>>,
    handler: H,
) -> impl Fn(&Soap) -> Reply + use<H> {
    let pause = pause.clone();
    move |request| {
        let reply = handler(request);
        let mut pause = pause.lock().unwrap();
        if pause.is_over {
            return reply;
        }
        let gate = Gate::default();
        pause.gates.push(gate.clone());
        reply.behind(&gate)
    }
}

/// A handler that answers queries and retrieves from `holdings`, and acknowledges all else.
fn serve(holdings: Holdings) -> impl Fn(&Soap) -> Reply {
    move |request| match request.path.as_str() {
        "/iti18" | "/iti38" | "/iti39" | "/iti43" => holdings.answer(request).into(),
        _ => acknowledge(request),
    }
}
