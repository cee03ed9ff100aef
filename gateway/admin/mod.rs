//! The admin listener: health, metrics, the JSON API and the console.
//!
//! `api` and `console` are two front ends, and neither uses the other. What both do with exchanges,
//! work items and accounts is in the modules beside them.

pub mod accounts;
mod api;
pub mod backup;
mod console;
pub mod exchanges;
mod extract;
mod health;
pub mod media_types;
mod metrics;
mod overview;
mod page;
mod problem;
mod schemas;
pub mod token;
mod work;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use axum::routing::get;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use rustls::ServerConfig;

pub use self::api::patients;
pub use self::page::Page;
use crate::state::Current;
use crate::transport::listen::{Connection, Site};

/// The site that the admin listener serves.
#[derive(Clone)]
pub struct Admin {
    current: Current,
    router: Router,
}

impl Admin {
    /// Builds the site. The JSON API requires `token`, unless the configuration sets another.
    pub fn new(current: Current, token: String) -> Self {
        let router = console::router()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(health::ready))
            .route("/metrics", get(metrics::scrape))
            .nest("/api/v1", api::router(token));
        Self { current, router }
    }
}

impl Site for Admin {
    type Session = SocketAddr;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let gateway = self.current.get();
        gateway.config.admin_tls()?;
        Some(gateway.tls.as_ref()?.admin.clone())
    }

    fn connect(&self, connection: Connection) -> Self::Session {
        connection.address
    }

    async fn respond(&self, address: &Self::Session, mut request: Request) -> Response {
        request.extensions_mut().insert(self.current.get());
        request.extensions_mut().insert(*address);
        let service = TowerToHyperService::new(self.router.clone());
        let Ok(response) = service.call(request).await;
        response
    }
}
