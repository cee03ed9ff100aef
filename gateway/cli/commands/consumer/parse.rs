//! Parses the values of the consumer commands' options. Each error tells the user what to write instead.

use xds::{Dtm, HomeCommunityId, StoredQuery};

/// An option's value of the form `NAME=VALUE`.
#[derive(Clone)]
pub struct Assignment {
    pub name: String,
    pub value: String,
}

pub fn assignment(text: &str) -> Result<Assignment, &'static str> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE")?;
    Ok(Assignment {
        name: name.trim().to_owned(),
        value: value.to_owned(),
    })
}

pub fn home(text: &str) -> Result<HomeCommunityId, &'static str> {
    HomeCommunityId::parse(text).ok_or("write it like urn:oid:2.999.1")
}

pub fn date(text: &str) -> Result<Dtm, String> {
    Dtm::try_from(text.to_owned())
}

/// Finds a stored query by its id, or by its name in any case. The names are those of the enum's variants.
pub fn stored_query(text: &str) -> Result<StoredQuery, String> {
    for query in StoredQuery::all() {
        if format!("{query:?}").eq_ignore_ascii_case(text) || query.id() == text {
            return Ok(query);
        }
    }
    let all: Vec<_> = StoredQuery::all().collect();
    Err(format!("the stored queries are {all:?}"))
}
