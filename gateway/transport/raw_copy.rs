//! Keeps a reply's bytes while it is read, in case another node is waiting for it.

use std::io;
use std::sync::Arc;

use axum::body::Body;
use deferred_store::Parcel;
use futures_util::TryStreamExt;
use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use soap::{Content, Spool};
use tokio::sync::Mutex;

pub struct RawCopy(Parcel<Arc<Mutex<Option<Spool>>>>);

impl RawCopy {
    /// The body must be read through the one that is returned, whose reader enforces the limits.
    pub fn of(directory: Arc<std::path::Path>, headers: &HeaderMap, body: Body) -> (Self, Body) {
        let spool = Arc::new(Mutex::new(Some(Spool::new(directory, u64::MAX))));
        let [content_type, content_encoding] = [CONTENT_TYPE, CONTENT_ENCODING].map(|name| {
            headers
                .get(name)
                .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
                .unwrap_or_default()
        });
        let copy = Self(Parcel {
            content_type,
            content_encoding,
            body: spool.clone(),
        });
        let chunks = body
            .into_data_stream()
            .map_err(io::Error::other)
            .and_then(move |chunk| {
                let spool = spool.clone();
                async move {
                    if let Some(spool) = spool.lock().await.as_mut() {
                        spool.write(&chunk).await.map_err(io::Error::other)?;
                    }
                    Ok(chunk)
                }
            });
        (copy, Body::from_stream(chunks))
    }

    pub async fn finish(self) -> Result<Parcel<Content>, soap::Error> {
        let Parcel {
            content_type,
            content_encoding,
            body,
        } = self.0;
        let spool = body.lock().await.take().ok_or(soap::Error::MissingPart)?;
        Ok(Parcel {
            content_type,
            content_encoding,
            body: spool.finish(|_| false).await?,
        })
    }
}
