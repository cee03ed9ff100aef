//! The admin listener: health, metrics, the JSON API and the console.

pub mod accounts;
pub mod api;
pub mod backup;
mod console;
mod error;
pub mod exchanges;
pub mod media_types;
mod metrics;
mod operators;
pub mod overview;
pub mod patients;
pub mod token;
pub mod work;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Request};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::StatusCode;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use rustls::ServerConfig;

pub use self::api::Page;
pub use self::error::Problem;
use crate::state::{Current, Gateway};
use crate::transport::listen::{Connection, Site};

/// The gateway, as a handler asks for it.
pub type With = Extension<Arc<Gateway>>;

/// Who has signed in, or shown the token.
pub type Who = Extension<crate::audit::AdminUser>;

/// What the audit trail calls whoever shows the token.
const TOKEN_HOLDER: &str = "admin.token";

#[derive(Clone)]
pub struct Admin {
    current: Current,
    router: Router,
}

impl Admin {
    pub fn new(current: Current, token: String) -> Self {
        let router = crate::admin::console::router()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics))
            .nest("/api/v1", api::router(token));
        Self { current, router }
    }
}

impl Site for Admin {
    type Session = std::net::SocketAddr;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let gateway = self.current.get();
        gateway
            .config
            .admin_tls()
            .and(gateway.tls.as_ref())
            .map(|tls| tls.admin.clone())
    }

    fn connect(&self, connection: Connection) -> Self::Session {
        connection.address
    }

    async fn respond(&self, address: &Self::Session, mut request: Request) -> Response {
        request.extensions_mut().insert(self.current.get());
        request.extensions_mut().insert(*address);
        let Ok(response) = TowerToHyperService::new(self.router.clone())
            .call(request)
            .await;
        response
    }
}

/// Ready means that a write reaches the disk.
async fn ready(Extension(gateway): With) -> (StatusCode, &'static str) {
    for database in gateway.services.databases() {
        if let Err(error) = database.probe().await {
            tracing::error!("not ready: {error}");
            return (
                StatusCode::SERVICE_UNAVAILABLE,
                "the store cannot be written\n",
            );
        }
    }
    if gateway.auditor.trail.ready().await.is_err() {
        return (
            StatusCode::SERVICE_UNAVAILABLE,
            "the audit trail cannot be written\n",
        );
    }
    match gateway.services.shutdown.is_cancelled() {
        true => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        false => (StatusCode::OK, "ready\n"),
    }
}

async fn metrics(Extension(gateway): With) -> Result<impl IntoResponse, Problem> {
    let is_ready = ready(Extension(gateway.clone())).await.0 == StatusCode::OK;
    Ok((
        [(
            http::header::CONTENT_TYPE,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
        )],
        metrics::render(&gateway, is_ready).await?,
    ))
}
