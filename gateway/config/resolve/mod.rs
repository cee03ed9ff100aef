//! From the file as written to a configuration that is known to hang together.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use url::Url;
use xds::HomeCommunityId;

use super::finding::Remark;
use super::placeholder::{has_placeholder, is_placeholder};
use super::values::{HttpUrl, Secret, Word};
use super::{Config, Listen, LogFormat, Partner, PatientIds, Peer, Permission, file};
use crate::transport::outbound::Http;
use crate::transport::tls::{self, Certificate, Identity, Tls};

pub struct Resolver<'a> {
    /// What paths are relative to.
    directory: &'a Path,
    pub(super) tls: Option<Tls>,
    has_xua: bool,
    has_pix: bool,
    pub warnings: Vec<Remark>,
}

pub(super) fn ensure(condition: bool, key: &str, text: impl ToString) -> Result<(), Remark> {
    if condition {
        Ok(())
    } else {
        Err(Remark::new(key, text))
    }
}

/// Refuses a secret that is written with a placeholder. The error shows none of the text, which may be secret.
fn refuse_placeholder(key: &str, text: &str) -> Result<(), Remark> {
    ensure(
        !has_placeholder(text.trim()),
        key,
        "placeholders are not expanded; to take the whole value from an environment variable, write { env = \"NAME\" }",
    )
}

impl<'a> Resolver<'a> {
    pub fn new(directory: &'a Path) -> Self {
        Self {
            directory,
            tls: None,
            has_xua: false,
            has_pix: false,
            warnings: Vec::new(),
        }
    }

    pub fn config(&mut self, file: file::File) -> Result<Config, Remark> {
        let home = file.community.id;
        (self.has_xua, self.has_pix) = (file.xua.is_some(), file.pix.is_some());
        self.tls = file
            .tls
            .as_ref()
            .map(|tls| self.load_tls(tls))
            .transpose()?;
        if self.tls.is_none() {
            self.warn("listen", "without [tls], callers cannot be told apart: whoever reaches a listener may use all of its transactions");
        }
        let listen = self.listen(file.listen, !file.partner.is_empty())?;

        let mut consumers = Vec::new();
        for (index, consumer) in file.consumer.into_iter().enumerate() {
            let at = format!("consumer.{index}");
            let peer = self.peer(&at, consumer.name.clone(), consumer, &consumers)?;
            ensure(
                self.tls.is_none() || peer.identity.is_some(),
                &at,
                "this consumer could never be recognised; give it a `cert_name` or a `cert`",
            )?;
            consumers.push(peer);
        }
        let mut partners = Vec::new();
        for (index, partner) in file.partner.into_iter().enumerate() {
            partners.push(self.partner(&format!("partner.{index}"), partner, &home, &partners)?);
        }
        let backend = self.backend(file.backend, &home)?;
        let webhook = file
            .responding
            .webhook
            .as_ref()
            .map(|secret| self.secret("responding.webhook", secret))
            .transpose()?;
        let not_a_url = |_| Remark::new("responding.webhook", "this is not an http or https URL");
        let webhook = self.url(
            "responding.webhook",
            webhook
                .map(HttpUrl::try_from)
                .transpose()
                .map_err(not_a_url)?,
        )?;
        let admin_token = file
            .admin
            .token
            .map(|secret| self.secret("admin.token", &secret))
            .transpose()?;
        let is_strong =
            |token: &String| token.len() >= 20 && token.bytes().all(|b| b.is_ascii_graphic());
        ensure(
            admin_token.as_ref().is_none_or(is_strong),
            "admin.token",
            "the token needs at least 20 characters, in ASCII and without spaces",
        )?;
        Ok(Config {
            postgres: self.postgres(file.store, &backend)?,
            webhook,
            admin_token,
            scans: super::services::scans(file.scans)?,
            audit: self.audit(file.audit)?,
            xua: file.xua.map(|xua| self.xua(xua)).transpose()?,
            pix: file.pix.map(|pix| self.pix(pix)).transpose()?,
            patient_domain: file.community.patient_domain.map(|oid| oid.0),
            log_format: file
                .log
                .format
                .map_or(LogFormat::Text, |Word(format)| format),
            data_dir: self.directory.join(file.data_dir.unwrap_or("data".into())),
            name: file.community.name.unwrap_or_else(|| home.to_string()),
            home,
            listen,
            http: Http::new(self.tls.as_ref(), None).map_err(|error| Remark::new("tls", error))?,
            tls: self.tls.take(),
            consumers,
            partners,
            backend,
            responding: file.responding,
            deferred: file.deferred,
            limits: file.limits,
            warnings: Vec::new(),
        })
    }

    fn warn(&mut self, key: &str, text: impl ToString) {
        self.warnings.push(Remark::new(key, text));
    }

    fn read<T>(
        &self,
        key: &str,
        path: &Path,
        read: impl Fn(&Path) -> Result<T, tls::Error>,
    ) -> Result<T, Remark> {
        read(&self.directory.join(path)).map_err(|error| Remark::new(key, error))
    }

    pub(super) fn secret(&self, key: &str, secret: &Secret) -> Result<String, Remark> {
        let text =
            match secret {
                Secret::Text(text) => {
                    refuse_placeholder(key, text)?;
                    Ok(text.clone())
                }
                Secret::Env { env } => std::env::var(env)
                    .map_err(|_| format!("the environment variable {env} is not set")),
                Secret::File { file } => crate::text::read(&self.directory.join(file))
                    .map_err(|error| format!("{error:#}")),
            };
        let text = text.map_err(|cause| Remark::new(key, cause))?;
        ensure(
            !is_placeholder(text.trim()),
            key,
            "this file or variable holds a placeholder that nothing has filled in; put the secret itself there",
        )?;
        Ok(text.trim().to_owned())
    }

    /// Reads the certificates in some files, and warns of those that are about to expire.
    pub(super) fn certificates(
        &mut self,
        key: &str,
        paths: &[PathBuf],
    ) -> Result<Vec<Certificate>, Remark> {
        let all = paths
            .iter()
            .map(|path| self.read(key, path, tls::read_certificates))
            .collect::<Result<Vec<_>, _>>()?
            .concat();
        ensure(!all.is_empty(), key, "name at least one certificate file")?;
        all.iter()
            .filter_map(Certificate::expiry_warning)
            .for_each(|warning| self.warn(key, warning));
        Ok(all)
    }

    fn load_tls(&mut self, file: &file::Tls) -> Result<Tls, Remark> {
        let chain = self.certificates("tls.cert", std::slice::from_ref(&file.cert))?;
        ensure(
            chain[0].is_current(),
            "tls.cert",
            chain[0].expiry_warning().unwrap_or_default(),
        )?;
        let key = match &file.key {
            Secret::Text(path) => {
                refuse_placeholder("tls.key", path)?;
                // The error for a file that cannot be read would show the key as its path.
                ensure(
                    !path.contains("PRIVATE KEY-----"),
                    "tls.key",
                    "this must be the path of the key, not the key itself; or write { env = \"NAME\" }",
                )?;
                self.read("tls.key", Path::new(path), tls::read_key)?
            }
            Secret::File { file } => self.read("tls.key", file, tls::read_key)?,
            Secret::Env { env } => {
                tls::parse_key(self.secret("tls.key", &file.key)?.into(), Path::new(env))
                    .map_err(|error| Remark::new("tls.key", error))?
            }
        };
        let trust = self.certificates("tls.trust", file.trust.all())?;
        let mut lists = Vec::new();
        for path in file.crl.all() {
            lists.extend(self.read("tls.crl", path, |path| {
                tls::read_revocation_lists(path, &trust)
            })?);
        }
        let tls = Tls::new(Some((chain, key)), trust, lists).map_err(|error| match error {
            tls::Error::Key(_) => Remark::new("tls.key", error),
            _ => Remark::new("tls", error),
        })?;
        for subject in tls.revoked_authorities() {
            let warning = format!(
                "the authority \"{subject}\" is revoked, or is under one that is, and vouches for nobody; remove it from `trust`"
            );
            self.warn("tls.trust", warning);
        }
        Ok(tls)
    }

    fn listen(&mut self, file: file::Listen, has_partners: bool) -> Result<Listen, Remark> {
        let mut taken = HashSet::new();
        for (key, address) in [
            ("listen.local", file.local.0),
            ("listen.partner", file.partner.0),
            ("listen.admin", file.admin.0),
        ] {
            let safe = address.ip().is_loopback() || self.tls.is_some() || file.allow_plain_http;
            ensure(
                safe,
                key,
                format!(
                    "{address} is beyond loopback, and would carry patient data in the clear; add [tls], or `allow_plain_http = true`"
                ),
            )?;
            ensure(
                address.port() == 0 || taken.insert(address),
                key,
                format!("two listeners have the address {address}; give each its own port"),
            )?;
        }
        if file.partner.0.ip().is_unspecified() && file.partner_url.is_none() && has_partners {
            self.warn(
                "listen.partner",
                "partners cannot send Deferred Results to this address; set `partner_url`",
            );
        }
        let [local_url, partner_url] =
            [file.local_url, file.partner_url].map(|url| url.map(|url| url.0));
        Ok(Listen {
            local: file.local.0,
            partner: file.partner.0,
            admin: file.admin.0,
            local_url,
            partner_url,
        })
    }

    /// A URL that we call.
    pub(super) fn url(&mut self, key: &str, url: Option<HttpUrl>) -> Result<Option<Url>, Remark> {
        let Some(HttpUrl(url)) = url else {
            return Ok(None);
        };
        ensure(
            url.scheme() == "http" || self.tls.is_some(),
            key,
            "an https URL needs [tls], which says whom to trust; add it",
        )?;
        if url.scheme() == "http" && !is_loopback(&url) {
            self.warn(
                key,
                "this URL is beyond loopback, and is called in the clear; use https",
            );
        }
        Ok(Some(url))
    }

    /// `file` has the keys that consumers and partners share.
    fn peer(
        &mut self,
        at: &str,
        key: String,
        file: file::Consumer,
        others: &[Arc<Peer>],
    ) -> Result<Arc<Peer>, Remark> {
        ensure(
            others.iter().all(|other| other.key != key),
            at,
            format!("{key} is listed twice; keep one"),
        )?;
        let identity = match (file.cert_name, file.cert) {
            (Some(_), Some(_)) => {
                return Err(Remark::new(
                    format!("{at}.cert"),
                    "`cert` stands in place of `cert_name`; keep one",
                ));
            }
            (Some(name), None) => Some(Identity::Name(name.trim().to_ascii_lowercase())),
            (None, Some(path)) => Some(Identity::Exactly(
                self.certificates(&format!("{at}.cert"), &[path])?.remove(0),
            )),
            (None, None) => None,
        };
        if let Some(twin) = others
            .iter()
            .find(|other| self.tls.is_some() && identity.is_some() && other.identity == identity)
        {
            let mend = "give each its own, or list further communities of one gateway under `also`";
            return Err(Remark::new(
                at,
                format!("this has the same certificate as {}; {mend}", twin.name),
            ));
        }
        if self.tls.is_none()
            && file
                .callbacks
                .iter()
                .any(|callback| callback.0.scheme() == "https")
        {
            self.warn(
                &format!("{at}.callbacks"),
                "nothing can be delivered to an https callback without [tls]",
            );
        }
        if file
            .callbacks
            .iter()
            .any(|callback| callback.0.scheme() == "http" && !is_loopback(&callback.0))
        {
            self.warn(
                &format!("{at}.callbacks"),
                "results would go beyond loopback in the clear; use https",
            );
        }
        for (key, given) in [("purposes", file.purposes.is_some()), ("sha1", file.sha1)] {
            let effective = self.has_xua && self.tls.is_some();
            ensure(
                !given || effective,
                &format!("{at}.{key}"),
                format!(
                    "`{key}` would have no effect; it needs [xua], and [tls] to tell callers apart"
                ),
            )?;
        }
        let allow = file
            .allow
            .map(|words| words.into_iter().map(|Word(word)| word).collect());
        Ok(Arc::new(Peer {
            key,
            name: file.name,
            http: Http::new(self.tls.as_ref(), identity.as_ref())
                .map_err(|error| Remark::new(at, error))?,
            identity,
            callbacks: file
                .callbacks
                .into_iter()
                .map(|callback| callback.0)
                .collect(),
            allow: allow.unwrap_or(vec![Permission::Query, Permission::Retrieve]),
            timeout: file.timeout,
            asynchronous: file.asynchronous,
            purposes: file.purposes,
            sha1: file.sha1,
        }))
    }

    fn partner(
        &mut self,
        at: &str,
        file: file::Partner,
        home: &HomeCommunityId,
        others: &[Arc<Partner>],
    ) -> Result<Arc<Partner>, Remark> {
        let file::Partner {
            id,
            name,
            cert_name,
            cert,
            callbacks,
            allow,
            timeout,
            asynchronous,
            purposes,
            sha1,
            ..
        } = file;
        ensure(
            id != *home,
            &format!("{at}.id"),
            "this is our own community's id; give the partner's",
        )?;
        let shared = file::Consumer {
            name: name.unwrap_or_else(|| id.to_string()),
            cert_name,
            cert,
            callbacks,
            allow,
            timeout,
            asynchronous,
            purposes,
            sha1,
        };
        let peer = self.peer(
            at,
            id.to_string(),
            shared,
            &others
                .iter()
                .map(|other| other.peer.clone())
                .collect::<Vec<_>>(),
        )?;
        let local_only = peer
            .allow
            .iter()
            .any(|word| matches!(word, Permission::Submit | Permission::Administer));
        ensure(
            !local_only,
            &format!("{at}.allow"),
            "a partner can be allowed only \"query\", \"retrieve\" and \"update\"",
        )?;
        if self.tls.is_some() && peer.identity.is_none() {
            self.warn(at, "without a `cert_name` or a `cert`, this partner can neither ask us nor send Deferred Results");
        }
        if self.tls.is_none() && file.answer.is_some() {
            self.warn(
                &format!("{at}.answer"),
                "without [tls] this has no effect: [responding] applies to all",
            );
        }
        let patient_ids = file.patient_ids.map_or(PatientIds::Same, |Word(way)| way);
        let can_ask =
            patient_ids != PatientIds::Pix || (self.has_pix && file.patient_domain.is_some());
        ensure(
            can_ask,
            &format!("{at}.patient_ids"),
            "\"pix\" needs a [pix] table, and this partner's assigning authority as its `patient_domain`; add them",
        )?;
        Ok(Arc::new(Partner {
            peer,
            patient_ids,
            other_patients: file
                .other_patients
                .map(|Word(choice)| choice)
                .unwrap_or_default(),
            patient_domain: file.patient_domain.map(|oid| oid.0),
            id,
            also: file.also,
            query: self.url(&format!("{at}.query"), file.query)?,
            retrieve: self.url(&format!("{at}.retrieve"), file.retrieve)?,
            update: self.url(&format!("{at}.update"), file.update)?,
            answer: file.answer.map(|Word(answer)| answer),
            retrieve_batch: file.retrieve_batch.map_or(usize::MAX, usize::from),
        }))
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(url::Host::Ipv4(address)) => address.is_loopback(),
        Some(url::Host::Ipv6(address)) => address.is_loopback(),
        _ => url.host_str() == Some("localhost"),
    }
}
