//! A partner, a consumer or a backend that answers as a test tells it to.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use futures_util::StreamExt;
use hyper_util::rt::TokioIo;
use tokio::sync::{Notify, mpsc};

use super::{Message, PATIENCE, Says, Soap, a_moment, says};

#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    pub content_type: String,
    pub body: Bytes,
    pub headers: Vec<(&'static str, String)>,
    /// Nothing is sent until this is opened.
    pub gate: Option<Gate>,
    /// The connection breaks after the body.
    pub cut: bool,
}

#[derive(Clone, Default)]
pub struct Gate(Arc<Notify>);

impl Gate {
    /// Lets one reply go.
    pub fn open(&self) {
        self.0.notify_one();
    }
}

impl Reply {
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

    pub fn empty(status: u16) -> Self {
        Self::new(status, "text/plain", "")
    }

    pub fn never() -> Self {
        Self::empty(200).behind(&Gate::default())
    }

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

pub struct Mock {
    pub url: String,
    handler: Arc<Mutex<Handler>>,
    requests: tokio::sync::Mutex<mpsc::UnboundedReceiver<Soap>>,
}

impl Mock {
    pub async fn start<R: Into<Reply>>(handler: impl Fn(&Soap) -> R + Send + 'static) -> Self {
        Self::listen(None, handler).await
    }

    pub async fn listen<R: Into<Reply>>(
        tls: Option<tokio_rustls::TlsAcceptor>,
        handler: impl Fn(&Soap) -> R + Send + 'static,
    ) -> Self {
        Self::at("127.0.0.1:0", tls, handler).await
    }

    pub async fn at<R: Into<Reply>>(
        address: &str,
        tls: Option<tokio_rustls::TlsAcceptor>,
        handler: impl Fn(&Soap) -> R + Send + 'static,
    ) -> Self {
        let listener = tokio::net::TcpListener::bind(address).await.unwrap();
        let url = format!(
            "{}://{}",
            if tls.is_some() { "https" } else { "http" },
            listener.local_addr().unwrap()
        );
        let handler: Arc<Mutex<Handler>> =
            Arc::new(Mutex::new(Box::new(move |request| handler(request).into())));
        let (sender, requests) = mpsc::unbounded_channel();
        let shared = handler.clone();
        let service =
            hyper::service::service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
                let (handler, sender) = (shared.clone(), sender.clone());
                async move {
                    let (head, body) = request.into_parts();
                    let request = Soap::read(
                        0,
                        head.uri.path(),
                        head.headers,
                        &axum::body::to_bytes(Body::new(body), usize::MAX).await?,
                    );
                    let reply = handler.lock().unwrap()(&request);
                    let _ = sender.send(request);
                    Ok::<_, axum::Error>(respond(reply).await)
                }
            });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (tls, service, http) = (
                    tls.clone(),
                    service.clone(),
                    hyper::server::conn::http1::Builder::new(),
                );
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => http
                            .serve_connection(TokioIo::new(tls.accept(stream).await.ok()?), service)
                            .await
                            .ok(),
                        None => http
                            .serve_connection(TokioIo::new(stream), service)
                            .await
                            .ok(),
                    }
                });
            }
        });
        Self {
            url,
            handler,
            requests: requests.into(),
        }
    }

    /// Gives every query and retrieve the same response.
    pub async fn saying(says: Says) -> Self {
        Self::start(move |request| says.response(request)).await
    }

    /// Acknowledges results, and accepts replies.
    pub async fn consumer() -> Self {
        Self::start(acknowledge).await
    }

    pub fn set<R: Into<Reply>>(&self, handler: impl Fn(&Soap) -> R + Send + 'static) {
        *self.handler.lock().unwrap() = Box::new(move |request| handler(request).into());
    }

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
        std::iter::from_fn(|| requests.try_recv().ok()).collect()
    }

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

pub fn partner_at(n: u8, url: &str) -> String {
    format!(
        "[[partner]]\nid = 'urn:oid:2.999.{n}'\nname = 'Partner {n}'\ncert_name = 'gw{n}.example'\n\
         query = '{url}/iti38'\nretrieve = '{url}/iti39'\nupdate = '{url}/iti92'\ncallbacks = ['{url}']\n"
    )
}

pub fn acknowledge(request: &Soap) -> Reply {
    if request.action().ends_with("DeferredResults") {
        says(0, &[]).acknowledgement(request).into()
    } else {
        Reply::empty(202)
    }
}

async fn respond(reply: Reply) -> http::Response<Body> {
    if let Some(gate) = &reply.gate {
        gate.0.notified().await;
    }
    let broken = futures_util::stream::once(async {
        tokio::time::sleep(Duration::from_millis(50)).await;
        Err(std::io::Error::other("cut"))
    });
    let body = if reply.cut {
        Body::from_stream(futures_util::stream::iter([Ok(reply.body)]).chain(broken))
    } else {
        reply.body.into()
    };
    let response = http::Response::builder()
        .status(reply.status)
        .header("content-type", reply.content_type);
    reply
        .headers
        .into_iter()
        .fold(response, |response, (name, value)| {
            response.header(name, value)
        })
        .body(body)
        .unwrap()
}

/// Returns whichever documents it is asked for.
pub fn echo(n: u8) -> impl Fn(&Soap) -> Message {
    move |request| {
        says(
            n,
            &request
                .texts("DocumentUniqueId")
                .iter()
                .map(String::as_str)
                .collect::<Vec<_>>(),
        )
        .response(request)
    }
}
