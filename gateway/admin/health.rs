//! The readiness check.

use axum::Extension;
use http::StatusCode;

use super::extract::CurrentGateway;
use crate::state::Gateway;

/// Whether the gateway can take requests, and if not, why.
#[derive(Clone, Copy, PartialEq)]
pub enum Readiness {
    Ready,
    StoreUnwritable,
    AuditTrailUnwritable,
    ShuttingDown,
}

impl Readiness {
    /// Checks that a write reaches the disk, and that the gateway is not shutting down.
    pub async fn check(gateway: &Gateway) -> Self {
        for database in gateway.services.databases() {
            if let Err(error) = database.probe().await {
                tracing::error!("not ready: {error}");
                return Self::StoreUnwritable;
            }
        }
        if gateway.auditor.trail.ready().await.is_err() {
            return Self::AuditTrailUnwritable;
        }
        if gateway.services.shutdown.is_cancelled() {
            return Self::ShuttingDown;
        }
        Self::Ready
    }
}

/// Answers `/readyz`.
pub async fn ready(Extension(gateway): CurrentGateway) -> (StatusCode, &'static str) {
    let cause = match Readiness::check(&gateway).await {
        Readiness::Ready => return (StatusCode::OK, "ready\n"),
        Readiness::StoreUnwritable => "the store cannot be written\n",
        Readiness::AuditTrailUnwritable => "the audit trail cannot be written\n",
        Readiness::ShuttingDown => "shutting down\n",
    };
    (StatusCode::SERVICE_UNAVAILABLE, cause)
}
