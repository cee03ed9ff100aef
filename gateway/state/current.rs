//! The gateway under its newest configuration, and the reload that replaces it.

use std::sync::{Arc, PoisonError, RwLock};

use super::gateway::Gateway;
use crate::config::{Config, Registry};

/// A handle to the [`Gateway`] that new requests begin with.
#[derive(Clone)]
pub struct Current(Arc<RwLock<Arc<Gateway>>>);

impl Current {
    pub fn new(gateway: Gateway) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(gateway))))
    }

    pub fn get(&self) -> Arc<Gateway> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Takes a new configuration, unless it changes what only a restart can.
    pub fn reload(&self, config: Config) -> anyhow::Result<()> {
        let old = self.get();
        anyhow::ensure!(
            !needs_restart(&old.config, &config),
            "changing data_dir, [store], the community's id, a listener's address, the backend's kind or whether there is [tls] or an admin.token needs a restart"
        );
        let new = Arc::new(Gateway::new(config, old.services.clone())?);
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = new;
        Ok(())
    }
}

fn needs_restart(old: &Config, new: &Config) -> bool {
    let is_embedded = |config: &Config| matches!(config.backend.registry, Registry::Embedded(_));
    old.data_dir != new.data_dir
        || old.postgres != new.postgres
        || old.home != new.home
        || old.listen.local != new.listen.local
        || old.listen.partner != new.listen.partner
        || old.listen.admin != new.listen.admin
        || old.tls.is_some() != new.tls.is_some()
        || old.admin_token.is_some() != new.admin_token.is_some()
        || is_embedded(old) != is_embedded(new)
}
