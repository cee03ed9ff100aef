//! The kinds of value in a configuration, each with an error that shows the mend.

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use serde::de::{DeserializeOwned, Error, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use url::Url;
use xds::HomeCommunityId;

/// One of a few words, in any letter case.
#[derive(Clone, Copy)]
pub struct Word<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Word<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(
            String::deserialize(deserializer)?
                .trim()
                .to_lowercase()
                .into_deserializer(),
        )
        .map(Self)
    }
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a path in quotes, or a list of them")]
pub enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

impl<T> OneOrMany<T> {
    pub fn all(&self) -> &[T] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Address(pub SocketAddr);

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let resolved = text
            .trim()
            .to_socket_addrs()
            .ok()
            .and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
        resolved.map(Self).ok_or(format!(
            "{text:?} is not an address to listen on; write it like \"127.0.0.1:8080\""
        ))
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct HttpUrl(pub Url);

impl TryFrom<String> for HttpUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Url::parse(&text) {
            Ok(url) if !url.username().is_empty() || url.password().is_some() => {
                Err("a URL may not hold a user name or password; remove it".to_owned())
            }
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self(url)),
            _ => Err(format!(
                "{text:?} is not an http or https URL; write it like \"https://gw.example/iti38\""
            )),
        }
    }
}

/// A value that need not stand in the file.
#[derive(Clone, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "text in quotes, or { file = \"path\" }, or { env = \"NAME\" }"
)]
pub enum Secret {
    Text(String),
    File { file: std::path::PathBuf },
    Env { env: String },
}

/// With `urn:oid:` or without.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Oid(pub String);

impl TryFrom<String> for Oid {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        HomeCommunityId::parse(&text)
            .map(|id| Self(id.oid().to_owned()))
            .ok_or(format!(
                "{text:?} is not an OID; write it like \"2.999.1.2\""
            ))
    }
}

fn parse_home<E: Error>(text: &str) -> Result<HomeCommunityId, E> {
    HomeCommunityId::parse(text).ok_or_else(|| {
        E::custom(format!(
            "{text:?} is not a homeCommunityId; write it like \"urn:oid:2.999.1\""
        ))
    })
}

pub fn home<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HomeCommunityId, D::Error> {
    parse_home(&String::deserialize(deserializer)?)
}

pub fn homes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<HomeCommunityId>, D::Error> {
    Vec::<String>::deserialize(deserializer)?
        .iter()
        .map(|text| parse_home(text))
        .collect()
}

pub fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
    let value = toml::Value::deserialize(deserializer)?;
    // In lower case, since "5M" would be five months.
    let parsed = value
        .as_str()
        .and_then(|text| humantime::parse_duration(&text.trim().to_lowercase()).ok());
    let mend =
        "write a number and a unit in quotes, like \"500ms\", \"30s\", \"5m\", \"1h\" or \"7d\"";
    parsed
        .map(|duration| duration.min(LONGEST))
        .ok_or_else(|| Error::custom(format!("{value} is not a duration; {mend}")))
}

pub fn optional_duration<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Duration>, D::Error> {
    duration(deserializer).map(Some)
}

pub fn positive_duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    Some(duration(deserializer)?)
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| Error::custom("this duration must be more than zero"))
}

pub fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let value = toml::Value::deserialize(deserializer)?;
    let bytes = match &value {
        toml::Value::Integer(bytes) => u64::try_from(*bytes).ok(),
        other => other
            .as_str()
            .and_then(|text| text.trim().parse::<bytesize::ByteSize>().ok())
            .map(|size| size.0),
    };
    bytes
        .filter(|&bytes| bytes > 0)
        .ok_or_else(|| Error::custom(format!("{value} is not a size; write it like \"128MiB\"")))
}
