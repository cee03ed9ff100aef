//! A partner, a consumer or a backend that answers as a test tells it to.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use futures_util::StreamExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, mpsc};
use tokio_rustls::TlsAcceptor;

use super::{Message, MockAnswer, PATIENCE, Soap, a_moment, says};

/// The HTTP response that a mock gives. A [`Message`] converts into one with the status 200.
#[derive(Clone)]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The Content-Type header.
    pub content_type: String,
    /// The body, as it goes on the wire.
    pub body: Bytes,
    /// Further headers.
    pub headers: Vec<(&'static str, String)>,
    /// Nothing is sent until this is opened.
    pub gate: Option<Gate>,
    /// Whether the connection breaks after the body, before the response is complete.
    pub cut: bool,
}

/// Keeps replies back until the test lets them go.
#[derive(Clone, Default)]
pub struct Gate {
    opened: Arc<Notify>,
}

impl Gate {
    /// Lets one reply go.
    pub fn open(&self) {
        self.opened.notify_one();
    }
}

impl Reply {
    /// A reply that goes at once and whole.
    pub fn new(status: u16, content_type: &str, body: impl Into<Bytes>) -> Self {
        Self {
            status,
            content_type: content_type.to_owned(),
            body: body.into(),
            headers: Vec::new(),
            gate: None,
            cut: false,
        }
    }

    /// A reply without a body.
    pub fn empty(status: u16) -> Self {
        Self::new(status, "text/plain", "")
    }

    /// Sets the HTTP status.
    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// A reply that is never sent, so that the caller waits until it gives up.
    pub fn never() -> Self {
        Self::empty(200).behind(&Gate::default())
    }

    /// Keeps this reply back until `gate` is opened.
    pub fn behind(self, gate: &Gate) -> Self {
        Self {
            gate: Some(gate.clone()),
            ..self
        }
    }
}

impl From<Message> for Reply {
    fn from(message: Message) -> Self {
        Self::new(200, "application/soap+xml", message.xml())
    }
}

type Handler = Box<dyn Fn(&Soap) -> Reply + Send>;

fn boxed<R: Into<Reply>>(handler: impl Fn(&Soap) -> R + Send + 'static) -> Handler {
    Box::new(move |request| handler(request).into())
}

/// An HTTP server that answers each request through a handler, and keeps it for the test to look at.
pub struct Mock {
    /// Its URL, without a path. It serves every path alike.
    pub url: String,
    handler: Arc<Mutex<Handler>>,
    requests: tokio::sync::Mutex<mpsc::UnboundedReceiver<Soap>>,
}

impl Mock {
    /// Starts a mock on plain HTTP.
    pub async fn start<R: Into<Reply>>(handler: impl Fn(&Soap) -> R + Send + 'static) -> Self {
        Self::listen(None, handler).await
    }

    /// Starts a mock, under TLS if there is an acceptor.
    pub async fn listen<R: Into<Reply>>(
        tls: Option<TlsAcceptor>,
        handler: impl Fn(&Soap) -> R + Send + 'static,
    ) -> Self {
        Self::at("127.0.0.1:0", tls, handler).await
    }

    /// Starts a mock at a given address.
    pub async fn at<R: Into<Reply>>(
        address: &str,
        tls: Option<TlsAcceptor>,
        handler: impl Fn(&Soap) -> R + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind(address).await.unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let handler = Arc::new(Mutex::new(boxed(handler)));
        let (received, requests) = mpsc::unbounded_channel();
        let server = Server {
            tls,
            handler: handler.clone(),
            received,
        };
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(server.clone().serve(stream));
            }
        });
        Self {
            url,
            handler,
            requests: requests.into(),
        }
    }

    /// Starts a mock that gives every query and retrieve the same response.
    pub async fn saying(says: MockAnswer) -> Self {
        Self::start(move |request| says.response(request)).await
    }

    /// Starts a mock that acknowledges Deferred Results, and accepts replies.
    pub async fn consumer() -> Self {
        Self::start(acknowledge).await
    }

    /// Replaces the handler.
    pub fn set<R: Into<Reply>>(&self, handler: impl Fn(&Soap) -> R + Send + 'static) {
        *self.handler.lock().unwrap() = boxed(handler);
    }

    /// Waits for the oldest request that has not been looked at.
    pub async fn next(&self) -> Soap {
        tokio::time::timeout(PATIENCE, self.requests.lock().await.recv())
            .await
            .expect("a request should have come")
            .unwrap()
    }

    /// The next request that is not a retry of one of `seen`.
    pub async fn next_after(&self, seen: &[&Soap]) -> Soap {
        loop {
            let request = self.next().await;
            if seen
                .iter()
                .all(|earlier| earlier.message_id() != request.message_id())
            {
                return request;
            }
        }
    }

    /// All requests that have come and not been looked at.
    pub async fn drain(&self) -> Vec<Soap> {
        let mut requests = self.requests.lock().await;
        let mut drained = Vec::new();
        while let Ok(request) = requests.try_recv() {
            drained.push(request);
        }
        drained
    }

    /// Waits a moment, and fails if a request has come that has not been looked at.
    pub async fn hears_nothing(&self) {
        a_moment().await;
        let heard = self.drain().await;
        assert!(
            heard.is_empty(),
            "nothing should have come, but: {}",
            heard[0].xml
        );
    }

    /// Its `[[partner]]` table, as community `n`.
    pub fn partner(&self, n: u8) -> String {
        partner_at(n, &self.url)
    }

    /// Its `[[consumer]]` table.
    pub fn ehr(&self) -> String {
        format!(
            "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'\ncallbacks = ['{}']\n",
            self.url
        )
    }

    /// Its `[backend]` table, in community `n`.
    pub fn backend(&self, n: u8) -> String {
        let url = &self.url;
        format!(
            "[backend]\nkind = 'xds'\nregistry = '{url}/iti18'\nupdate = '{url}/iti92'\nrepositories = {{ '2.999.{n}.1' = '{url}/iti43' }}\n"
        )
    }
}

/// The `[[partner]]` table of community `n`, whose endpoints and callbacks are under `url`.
pub fn partner_at(n: u8, url: &str) -> String {
    format!(
        "[[partner]]\nid = 'urn:oid:2.999.{n}'\nname = 'Partner {n}'\ncert_name = 'gw{n}.example'\n\
         query = '{url}/iti38'\nretrieve = '{url}/iti39'\nupdate = '{url}/iti92'\ncallbacks = ['{url}']\n"
    )
}

/// The `[[consumer]]` table of a consumer whose certificate is for `name.example`.
pub fn named_consumer(name: &str) -> String {
    format!("[[consumer]]\nname = '{name}'\ncert_name = '{name}.example'")
}

/// A handler that acknowledges Deferred Results with Success, and accepts all else with HTTP 202.
pub fn acknowledge(request: &Soap) -> Reply {
    if request.action().ends_with("DeferredResults") {
        says(0, &[]).acknowledgement(request).into()
    } else {
        Reply::empty(202)
    }
}

/// The serving side of a [`Mock`].
#[derive(Clone)]
struct Server {
    tls: Option<TlsAcceptor>,
    handler: Arc<Mutex<Handler>>,
    /// Hands each request to the test.
    received: mpsc::UnboundedSender<Soap>,
}

impl Server {
    /// Serves one connection. Its failure is no error here, since many tests cause one.
    async fn serve(self, stream: TcpStream) {
        let http = hyper::server::conn::http1::Builder::new();
        let service = hyper::service::service_fn(|request| self.clone().handle(request));
        let Some(tls) = &self.tls else {
            let _ = http.serve_connection(TokioIo::new(stream), service).await;
            return;
        };
        if let Ok(stream) = tls.accept(stream).await {
            let _ = http.serve_connection(TokioIo::new(stream), service).await;
        }
    }

    async fn handle(
        self,
        request: http::Request<Incoming>,
    ) -> Result<http::Response<Body>, axum::Error> {
        let (head, body) = request.into_parts();
        let body = axum::body::to_bytes(Body::new(body), usize::MAX).await?;
        let request = Soap::read(0, head.uri.path(), head.headers, &body);
        let reply = self.handler.lock().unwrap()(&request);
        let _ = self.received.send(request);
        Ok(respond(reply).await)
    }
}

/// Waits for the reply's gate, and turns the reply into a response.
async fn respond(reply: Reply) -> http::Response<Body> {
    if let Some(gate) = &reply.gate {
        gate.opened.notified().await;
    }
    let mut response = http::Response::builder()
        .status(reply.status)
        .header("content-type", reply.content_type);
    for (name, value) in reply.headers {
        response = response.header(name, value);
    }
    let body = if reply.cut {
        body_that_breaks_off(reply.body)
    } else {
        reply.body.into()
    };
    response.body(body).unwrap()
}

fn body_that_breaks_off(start: Bytes) -> Body {
    let failure = futures_util::stream::once(async {
        tokio::time::sleep(Duration::from_millis(50)).await;
        Err(std::io::Error::other("cut"))
    });
    Body::from_stream(futures_util::stream::iter([Ok(start)]).chain(failure))
}
