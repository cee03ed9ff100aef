//! Resolves the tables that name other services: the backend, the issuers, the PIX manager, the audit repository.

use std::time::Duration;

use url::Url;
use xds::HomeCommunityId;

use super::finding::Remark;
use super::resolve::{Resolver, ensure};
use super::values::Word;
use super::{Audit, Backend, BackendKind, Patients, Pix, Registry, Repository, Scans, Xua, file};
use xds::rim::{Code, entry};

impl Resolver<'_> {
    pub(super) fn postgres(
        &self,
        file: file::Store,
        backend: &Backend,
    ) -> Result<Option<disk::Settings>, Remark> {
        const KEY: &str = "store.postgres";
        let Some(url) = file.postgres else {
            return Ok(None);
        };
        ensure(
            !matches!(backend.registry, Registry::Embedded(_)),
            KEY,
            "the embedded registry runs on one node only; set `backend.kind` to \"xds\" or \"none\". A gateway of its own can be that registry",
        )?;
        let tls = crate::transport::tls::client(self.tls.as_ref(), None)
            .map_err(|error| Remark::new("tls", error))?;
        let settings =
            disk::Settings::new(&self.secret(KEY, &url)?, tls, file.lease).map_err(|error| {
                Remark::new(
                    if matches!(error, disk::BadSettings::Lease) {
                        "store.lease"
                    } else {
                        KEY
                    },
                    error,
                )
            })?;
        ensure(
            !settings.needs_tls() || self.tls.is_some(),
            KEY,
            "this database is reached over TLS, which needs [tls] to say whom to trust; add it, or `?sslmode=disable`",
        )?;
        Ok(Some(settings))
    }

    pub(super) fn backend(
        &mut self,
        file: file::Backend,
        home: &HomeCommunityId,
    ) -> Result<Backend, Remark> {
        let Word(kind) = file.kind;
        for (key, given, needs, word) in [
            ("registry", file.registry.is_some(), BackendKind::Xds, "xds"),
            ("update", file.update.is_some(), BackendKind::Xds, "xds"),
            ("submit", file.submit.is_some(), BackendKind::Xds, "xds"),
            (
                "repositories",
                !file.repositories.is_empty() && kind == BackendKind::None,
                BackendKind::Xds,
                "xds",
            ),
            (
                "repository_id",
                file.repository_id.is_some(),
                BackendKind::Embedded,
                "embedded",
            ),
            (
                "patients",
                file.patients.is_some(),
                BackendKind::Embedded,
                "embedded",
            ),
            (
                "locked",
                file.locked.is_some(),
                BackendKind::Embedded,
                "embedded",
            ),
        ] {
            ensure(
                !given || kind == needs,
                &format!("backend.{key}"),
                format!("`{key}` would have no effect; set `kind = \"{word}\"`, or remove it"),
            )?;
        }
        let registry = match kind {
            BackendKind::None => Registry::None,
            BackendKind::Xds => Registry::Xds {
                query: self
                    .url("backend.registry", file.registry)?
                    .ok_or_else(|| {
                        Remark::new(
                            "backend.kind",
                            "an xds backend needs `registry`, the URL of its ITI-18; add it",
                        )
                    })?,
                update: self.url("backend.update", file.update)?,
                submit: self.url("backend.submit", file.submit)?,
            },
            BackendKind::Embedded => {
                let repository_id = file
                    .repository_id
                    .unwrap_or_else(|| format!("{}.1", home.oid()));
                ensure(
                    xds::is_oid(&repository_id),
                    "backend.repository_id",
                    "the repository's id must be an OID of at most 64 characters, like \"2.999.1.1\"",
                )?;
                let locks = rmu::Locks::new(file.locked.unwrap_or_default()).map_err(|name| {
                    Remark::new(
                        "backend.locked",
                        format!(
                            "{name:?} is neither a slot's URN nor one of {}",
                            rmu::Locks::ATTRIBUTES.join(", ")
                        ),
                    )
                })?;
                let listed_patients_only = matches!(file.patients, Some(Word(Patients::Listed)));
                Registry::Embedded(registry::Policy {
                    repository_id,
                    listed_patients_only,
                    locks,
                })
            }
        };
        let mut repositories = std::collections::BTreeMap::new();
        for (id, url) in file.repositories {
            repositories.extend(
                self.url("backend.repositories", Some(url))?
                    .map(|url| (id, url)),
            );
        }
        Ok(Backend {
            registry,
            repositories,
            timeout: file.timeout,
        })
    }

    pub(super) fn xua(&mut self, file: file::Xua) -> Result<Xua, Remark> {
        let trust = self.certificates("xua.trust", file.trust.all())?;
        Ok(Xua {
            trust,
            audience: file.audience,
            clock_skew: file.clock_skew.unwrap_or(Duration::from_secs(60)),
            match_patient: file.match_patient,
        })
    }

    pub(super) fn pix(&mut self, file: file::Pix) -> Result<Pix, Remark> {
        self.url("pix.url", Some(file.url.clone()))?;
        let cache_for = file.cache.unwrap_or(Duration::from_secs(60));
        Ok(Pix {
            url: file.url.0,
            device: file.device.0,
            timeout: file.timeout,
            cache_for,
        })
    }

    pub(super) fn audit(&self, file: file::Audit) -> Result<Audit, Remark> {
        let parse = |text: &str| {
            let url = Url::parse(text)
                .ok()
                .filter(|url| matches!(url.scheme(), "tls" | "udp"))?;
            let (host, over_tls) = (
                url.host_str()?.trim_matches(['[', ']']).to_owned(),
                url.scheme() == "tls",
            );
            Some(Repository {
                host,
                port: url.port().unwrap_or(if over_tls { 6514 } else { 514 }),
                over_tls,
            })
        };
        let mistake = || {
            Remark::new(
                "audit.syslog",
                "this is not a syslog address; write it like \"tls://audit.example:6514\" or \"udp://audit.example:514\"",
            )
        };
        let repository = file
            .syslog
            .map(|text| parse(&text).ok_or_else(mistake))
            .transpose()?;
        let trusts = self.tls.is_some()
            || !repository
                .as_ref()
                .is_some_and(|repository| repository.over_tls);
        ensure(
            trusts,
            "audit.syslog",
            "a tls:// address needs [tls], which says whom to trust; add it",
        )?;
        Ok(Audit {
            repository,
            rotate_at: file.rotate_at,
            keep: file.keep,
        })
    }
}

pub(super) fn scans(file: file::Scans) -> Result<Scans, Remark> {
    const LOINC: [(&str, &str); 7] = [
        ("34109-9", "Note"),
        ("11488-4", "Consultation note"),
        ("18842-5", "Discharge summary"),
        ("11502-2", "Laboratory report"),
        ("18748-4", "Imaging report"),
        ("11504-8", "Surgical operation note"),
        ("57133-1", "Referral note"),
    ];
    let types = match file.types {
        Some(types) => types
            .iter()
            .map(|text| text.parse())
            .collect::<Result<_, String>>()
            .map_err(|mistake| Remark::new("scans.types", mistake))?,
        None => LOINC
            .map(|(code, display)| Code::new(code, display, "2.16.840.1.113883.6.1"))
            .to_vec(),
    };
    let fixed = || {
        entry::CODES
            .into_iter()
            .filter(|(_, scheme)| ![entry::TYPE_CODE, entry::CONFIDENTIALITY_CODE].contains(scheme))
    };
    let code = |(name, text): (&String, &String)| {
        let unknown = || {
            format!(
                "{name} is not one of {}",
                fixed().map(|(name, _)| name).collect::<Vec<_>>().join(", ")
            )
        };
        Ok((
            fixed()
                .find(|(known, _)| known == name)
                .ok_or_else(unknown)?
                .1,
            text.parse()?,
        ))
    };
    let codes = file
        .codes
        .iter()
        .map(code)
        .collect::<Result<_, String>>()
        .map_err(|mistake| Remark::new("scans.codes", mistake))?;
    Ok(Scans {
        types,
        codes,
        language: file.language.unwrap_or("en".to_owned()),
    })
}
