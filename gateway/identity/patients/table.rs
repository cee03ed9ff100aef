//! The durable cross-reference for partners with `patient_ids = "table"`.

use std::collections::HashMap;
use std::sync::Arc;

use disk::{Database, Error, Transaction, key};
use xds::{HomeCommunityId, PatientId};

/// How many links one transaction reads, so that a large import does not hold up other work.
const BATCH: usize = 1000;

/// One of our patients' id at a partner. Without `theirs` it removes the link.
#[derive(PartialEq)]
pub struct Link {
    pub ours: PatientId,
    pub partner: HomeCommunityId,
    pub theirs: Option<PatientId>,
}

/// A link whose id at the partner would also be another patient's, so that both would get one person's records.
pub struct SharedId {
    /// Its place among the links that are being set.
    pub place: usize,
    pub with: Holder,
}

/// Who else has an id at a partner.
pub enum Holder {
    /// The link at this place among those that are being set.
    New(usize),
    /// This patient, by a link that is stored and stays.
    Stored(String),
}

/// Links that are to be set together, with what the table holds for them.
pub struct Change {
    links: Arc<Vec<Link>>,
    stored: Vec<StoredLink>,
}

/// What the table holds for one link that is to be set.
struct StoredLink {
    /// The id at the partner that it replaces.
    replaces: Option<PatientId>,
    /// The patients who have its new id at the partner.
    holders: Vec<String>,
}

fn link_key(ours: &str, partner: &HomeCommunityId) -> String {
    key(&["patient-link", ours, partner.as_str()])
}

/// Under this stand the patients who have an id at a partner.
fn holders_prefix(partner: &HomeCommunityId, theirs: &PatientId) -> String {
    key(&["patient-link-to", partner.as_str(), &theirs.normalized()])
}

fn read(
    transaction: &Transaction<'_>,
    ours: &str,
    partner: &HomeCommunityId,
) -> Result<Option<PatientId>, Error> {
    let theirs: Option<String> = transaction.get(&link_key(ours, partner))?;
    Ok(theirs.and_then(|theirs| PatientId::parse_leniently(&theirs)))
}

fn write(
    transaction: &mut Transaction<'_>,
    ours: &str,
    partner: &HomeCommunityId,
    theirs: &PatientId,
) -> Result<(), Error> {
    transaction.mark(holders_prefix(partner, theirs) + &key(&[ours]));
    transaction.put(link_key(ours, partner), &theirs.to_string())
}

/// A patient's id at a partner.
pub async fn get(
    database: &Database,
    ours: &PatientId,
    partner: &HomeCommunityId,
) -> Result<Option<PatientId>, Error> {
    let ours = ours.normalized();
    let partner = partner.clone();
    database
        .read(move |transaction| read(transaction, &ours, &partner))
        .await
}

impl Change {
    /// Reads what the table holds for these links.
    pub async fn prepare(database: &Database, links: Vec<Link>) -> Result<Self, Error> {
        let links = Arc::new(links);
        let mut stored = Vec::new();
        for start in (0..links.len()).step_by(BATCH) {
            let links = links.clone();
            let read_batch = move |transaction: &Transaction<'_>| {
                links[start..]
                    .iter()
                    .take(BATCH)
                    .map(|link| stored_for(transaction, link))
                    .collect()
            };
            let batch: Vec<StoredLink> = database.read(read_batch).await?;
            stored.extend(batch);
        }
        Ok(Self { links, stored })
    }

    /// The links that would share their id at a partner with another patient, once all are set.
    pub fn shared_ids(&self) -> Vec<SharedId> {
        // Of several links for one patient and partner, the last stands.
        let mut standing = HashMap::new();
        for (place, link) in self.links.iter().enumerate() {
            standing.insert((link.ours.normalized(), &link.partner), place);
        }
        let mut first_with_id = HashMap::new();
        let mut shared = Vec::new();
        for (place, (link, stored)) in self.links.iter().zip(&self.stored).enumerate() {
            let Some(theirs) = &link.theirs else { continue };
            if standing.get(&(link.ours.normalized(), &link.partner)) != Some(&place) {
                continue;
            }
            let first = *first_with_id
                .entry((theirs, &link.partner))
                .or_insert(place);
            let stays =
                |holder: &&String| !standing.contains_key(&((*holder).clone(), &link.partner));
            if first != place {
                shared.push(SharedId {
                    place,
                    with: Holder::New(first),
                });
            } else if let Some(holder) = stored.holders.iter().find(stays) {
                shared.push(SharedId {
                    place,
                    with: Holder::Stored(holder.clone()),
                });
            }
        }
        shared
    }

    /// Sets all of the links or none. Each takes the place of any earlier link of its patient to its partner.
    pub async fn apply(self, database: &Database) -> Result<(), Error> {
        let set = move |transaction: &mut Transaction<'_>| {
            for (link, stored) in self.links.iter().zip(self.stored) {
                let ours = link.ours.normalized();
                if let Some(replaced) = stored.replaces {
                    transaction.remove(holders_prefix(&link.partner, &replaced) + &key(&[&ours]));
                }
                match &link.theirs {
                    Some(theirs) => write(transaction, &ours, &link.partner, theirs)?,
                    None => transaction.remove(link_key(&ours, &link.partner)),
                }
            }
            Ok(())
        };
        database.write(set).await
    }
}

fn stored_for(transaction: &Transaction<'_>, link: &Link) -> Result<StoredLink, Error> {
    let ours = link.ours.normalized();
    let mut holders = Vec::new();
    if let Some(theirs) = &link.theirs {
        for holder in transaction.members(&holders_prefix(&link.partner, theirs))? {
            // Two changes at once can leave an index key behind, so the link itself decides.
            if holder != ours && read(transaction, &holder, &link.partner)?.as_ref() == Some(theirs)
            {
                holders.push(holder);
            }
        }
    }
    Ok(StoredLink {
        replaces: read(transaction, &ours, &link.partner)?,
        holders,
    })
}

/// Indexes the links of format 2 by their id at the partner, and puts their keys in NFC. It is safe to do again.
pub async fn add_missing_indexes(database: &Database) -> Result<(), Error> {
    let mut cursor = Some(String::new());
    while let Some(after) = cursor {
        cursor = database
            .write(move |transaction| index_batch(transaction, &after))
            .await?;
    }
    Ok(())
}

/// Returns where the next batch begins, unless this was the last.
fn index_batch(transaction: &mut Transaction<'_>, after: &str) -> Result<Option<String>, Error> {
    let mut next = None;
    for parts in transaction.keys(&key(&["patient-link"]), after, BATCH)? {
        let [written, partner] = &parts[..] else {
            continue;
        };
        next = Some(key(&[written, partner]));
        let partner = HomeCommunityId::claimed(partner);
        let Some(ours) = PatientId::parse_leniently(written).map(|id| id.normalized()) else {
            continue;
        };
        let Some(theirs) = read(transaction, written, &partner)? else {
            continue;
        };
        if ours == *written {
            transaction.mark(holders_prefix(&partner, &theirs) + &key(&[&ours]));
        } else if !transaction.contains(&link_key(&ours, &partner))? {
            // If there is a link under the normal spelling, that is the one that queries have used.
            transaction.remove(link_key(written, &partner));
            write(transaction, &ours, &partner, &theirs)?;
        }
    }
    Ok(next)
}
