//! What governs shipping.

use std::sync::Arc;
use std::time::Duration;

use crate::audit::auditor::Auditor;
use crate::config::Config;

/// How long a repository may take to read a batch, or to answer our close.
pub const REPOSITORY_TIMEOUT: Duration = Duration::from_secs(60);

/// What shipping needs of the configuration that is in force.
pub struct Settings {
    pub config: Arc<Config>,
    pub auditor: Arc<Auditor>,
}
