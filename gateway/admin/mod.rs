//! The admin listener: health, and the JSON API.

mod api;
mod error;
pub mod exchanges;
pub mod token;
mod work;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Request};
use axum::response::Response;
use axum::routing::get;
use http::StatusCode;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use rustls::ServerConfig;

pub use self::api::Page;
use crate::gateway::{Current, Gateway};
use crate::listen::{Connection, Site};

/// The gateway, as a handler asks for it.
type With = Extension<Arc<Gateway>>;

#[derive(Clone)]
pub struct Admin {
    current: Current,
    router: Router,
}

impl Admin {
    pub fn new(current: Current, token: String) -> Self {
        let router = Router::new()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(ready))
            .nest("/api/v1", api::router(token));
        Self { current, router }
    }
}

impl Site for Admin {
    type Session = std::net::SocketAddr;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let gateway = self.current.get();
        gateway.config.admin_tls().and(gateway.tls.as_ref()).map(|tls| tls.admin.clone())
    }

    fn connect(&self, connection: Connection) -> Self::Session {
        connection.address
    }

    async fn respond(&self, address: &Self::Session, mut request: Request) -> Response {
        request.extensions_mut().insert(self.current.get());
        request.extensions_mut().insert(*address);
        let Ok(response) = TowerToHyperService::new(self.router.clone()).call(request).await;
        response
    }
}

/// Ready means that a write reaches the disk.
async fn ready(Extension(gateway): With) -> (StatusCode, &'static str) {
    for database in gateway.databases() {
        if let Err(error) = database.probe().await {
            tracing::error!("not ready: {error}");
            return (StatusCode::SERVICE_UNAVAILABLE, "the store cannot be written\n");
        }
    }
    match gateway.shutdown.is_cancelled() {
        true => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        false => (StatusCode::OK, "ready\n"),
    }
}
