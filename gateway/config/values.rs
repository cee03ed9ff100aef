//! The kinds of value in a configuration, each with an error that shows how to write it.

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use bytesize::ByteSize;
use serde::de::{DeserializeOwned, Error, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use url::Url;
use xds::HomeCommunityId;

/// One of a few words, in any letter case.
#[derive(Clone, Copy)]
pub struct Word<T>(pub T);

impl<T> Word<T> {
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Word<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?.trim().to_lowercase();
        T::deserialize(word.into_deserializer()).map(Self)
    }
}

/// One value, or a list of them.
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

/// An address to listen on. A host name is looked up at once, and IPv4 is preferred.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Address(pub SocketAddr);

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if let Ok(addresses) = text.trim().to_socket_addrs()
            && let Some(address) = addresses.min_by_key(SocketAddr::is_ipv6)
        {
            return Ok(Self(address));
        }
        Err(format!(
            "{text:?} is not an address to listen on; write it like \"127.0.0.1:8080\""
        ))
    }
}

/// An http or https URL without a user name or password.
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

/// A value that may come from another file or from the environment, so that it need not stand in this one.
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

/// A bare OID. It may be written with `urn:oid:` or without.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct Oid(pub String);

impl TryFrom<String> for Oid {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match HomeCommunityId::parse(&text) {
            Some(id) => Ok(Self(id.oid().to_owned())),
            None => Err(format!(
                "{text:?} is not an OID; write it like \"2.999.1.2\""
            )),
        }
    }
}

fn parse_home<E: Error>(text: &str) -> Result<HomeCommunityId, E> {
    HomeCommunityId::parse(text).ok_or_else(|| {
        E::custom(format!(
            "{text:?} is not a homeCommunityId; write it like \"urn:oid:2.999.1\""
        ))
    })
}

/// Reads a homeCommunityId.
pub fn home<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HomeCommunityId, D::Error> {
    parse_home(&String::deserialize(deserializer)?)
}

/// Reads a list of homeCommunityIds.
pub fn homes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<HomeCommunityId>, D::Error> {
    Vec::<String>::deserialize(deserializer)?
        .iter()
        .map(|text| parse_home(text))
        .collect()
}

/// Reads a duration such as `"30s"`. One of more than a hundred years is cut to that.
pub fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
    let value = toml::Value::deserialize(deserializer)?;
    // It is parsed in lower case, since "5M" would be five months.
    if let Some(text) = value.as_str()
        && let Ok(duration) = humantime::parse_duration(&text.trim().to_lowercase())
    {
        return Ok(duration.min(LONGEST));
    }
    Err(Error::custom(format!(
        "{value} is not a duration; write a number and a unit in quotes, like \"500ms\", \"30s\", \"5m\", \"1h\" or \"7d\""
    )))
}

/// Reads a duration for a key that may be absent.
pub fn optional_duration<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Duration>, D::Error> {
    duration(deserializer).map(Some)
}

/// Reads a duration that must be more than zero.
pub fn positive_duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let duration = duration(deserializer)?;
    if duration.is_zero() {
        return Err(Error::custom("this duration must be more than zero"));
    }
    Ok(duration)
}

/// Reads a size of more than zero bytes, which is an integer or text such as `"128MiB"`.
pub fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let value = toml::Value::deserialize(deserializer)?;
    let bytes = match &value {
        toml::Value::Integer(bytes) => u64::try_from(*bytes).ok(),
        toml::Value::String(text) => text.trim().parse().ok().map(|ByteSize(bytes)| bytes),
        _ => None,
    };
    match bytes {
        Some(bytes) if bytes > 0 => Ok(bytes),
        _ => Err(Error::custom(format!(
            "{value} is not a size; write it like \"128MiB\""
        ))),
    }
}
