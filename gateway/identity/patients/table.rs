//! The durable cross-reference for partners with `patient_ids = "table"`.

use std::collections::HashMap;
use std::sync::Arc;

use disk::{Database, Error, Transaction, key};
use xds::{HomeCommunityId, PatientId};

/// How many links one transaction reads, so that a large import does not hold up other work.
const BATCH: usize = 1000;

/// The id that one of our patients has at a partner. Without `theirs` it removes the link.
#[derive(PartialEq)]
pub struct Link {
    pub ours: PatientId,
    pub partner: HomeCommunityId,
    pub theirs: Option<PatientId>,
}

/// A link whose id at the partner would also be another patient's, so that both would get one person's records.
pub struct SharedId {
    /// Its index among the links that are being set.
    pub place: usize,
    pub with: Holder,
}

/// Who else has an id at a partner.
pub enum Holder {
    /// The link at this index among those that are being set.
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

/// Returns the key under which a patient's id at a partner is stored.
fn link_key(ours: &str, partner: &HomeCommunityId) -> String {
    key(&["patient-link", ours, partner.as_str()])
}

/// Returns the prefix of the index keys of the patients who have this id at a partner.
fn holders_prefix(partner: &HomeCommunityId, theirs: &PatientId) -> String {
    key(&["patient-link-to", partner.as_str(), &theirs.normalized()])
}

/// Returns the index key which says that the patient `ours` has this id at a partner.
fn holder_key(ours: &str, partner: &HomeCommunityId, theirs: &PatientId) -> String {
    holders_prefix(partner, theirs) + &key(&[ours])
}

fn read_link(
    transaction: &Transaction<'_>,
    ours: &str,
    partner: &HomeCommunityId,
) -> Result<Option<PatientId>, Error> {
    let theirs: Option<String> = transaction.get(&link_key(ours, partner))?;
    Ok(theirs.and_then(|theirs| PatientId::parse_leniently(&theirs)))
}

/// Stores a link and its index key.
fn write_link(
    transaction: &mut Transaction<'_>,
    ours: &str,
    partner: &HomeCommunityId,
    theirs: &PatientId,
) -> Result<(), Error> {
    transaction.mark(holder_key(ours, partner, theirs));
    transaction.put(link_key(ours, partner), &theirs.to_string())
}

/// Returns a patient's id at a partner.
pub async fn get(
    database: &Database,
    ours: &PatientId,
    partner: &HomeCommunityId,
) -> Result<Option<PatientId>, Error> {
    let ours = ours.normalized();
    let partner = partner.clone();
    database
        .read(move |transaction| read_link(transaction, &ours, &partner))
        .await
}

impl Change {
    /// Reads what the table holds for these links.
    pub async fn prepare(database: &Database, links: Vec<Link>) -> Result<Self, Error> {
        let links = Arc::new(links);
        let mut stored = Vec::new();
        for start in (0..links.len()).step_by(BATCH) {
            let links = links.clone();
            let batch = database
                .read(move |transaction| read_batch(transaction, &links[start..]))
                .await?;
            stored.extend(batch);
        }
        Ok(Self { links, stored })
    }

    /// Returns the links that would share their id at a partner with another patient, once all are set.
    pub fn shared_ids(&self) -> Vec<SharedId> {
        // Of several links for one patient and partner, the last takes effect.
        let mut last_places = HashMap::new();
        for (place, link) in self.links.iter().enumerate() {
            last_places.insert((link.ours.normalized(), &link.partner), place);
        }
        let mut first_places_by_id = HashMap::new();
        let mut shared = Vec::new();
        for (place, (link, stored)) in self.links.iter().zip(&self.stored).enumerate() {
            let Some(theirs) = &link.theirs else { continue };
            let partner = &link.partner;
            if last_places.get(&(link.ours.normalized(), partner)) != Some(&place) {
                continue;
            }
            let first = *first_places_by_id.entry((theirs, partner)).or_insert(place);
            if first != place {
                let with = Holder::New(first);
                shared.push(SharedId { place, with });
                continue;
            }
            for holder in &stored.holders {
                let is_relinked = last_places.contains_key(&(holder.clone(), partner));
                if !is_relinked {
                    let with = Holder::Stored(holder.clone());
                    shared.push(SharedId { place, with });
                    break;
                }
            }
        }
        shared
    }

    /// Sets all of the links or none. Each takes the place of any earlier link of its patient to its partner.
    pub async fn apply(self, database: &Database) -> Result<(), Error> {
        database
            .write(move |transaction| self.write(transaction))
            .await
    }

    fn write(self, transaction: &mut Transaction<'_>) -> Result<(), Error> {
        for (link, stored) in self.links.iter().zip(self.stored) {
            let ours = link.ours.normalized();
            if let Some(replaced) = stored.replaces {
                transaction.remove(holder_key(&ours, &link.partner, &replaced));
            }
            match &link.theirs {
                Some(theirs) => write_link(transaction, &ours, &link.partner, theirs)?,
                None => transaction.remove(link_key(&ours, &link.partner)),
            }
        }
        Ok(())
    }
}

/// Reads what the table holds for the first [`BATCH`] of these links.
fn read_batch(transaction: &Transaction<'_>, links: &[Link]) -> Result<Vec<StoredLink>, Error> {
    links
        .iter()
        .take(BATCH)
        .map(|link| stored_for(transaction, link))
        .collect()
}

/// Reads what the table holds for one link.
fn stored_for(transaction: &Transaction<'_>, link: &Link) -> Result<StoredLink, Error> {
    let ours = link.ours.normalized();
    let mut holders = Vec::new();
    if let Some(theirs) = &link.theirs {
        for holder in transaction.members(&holders_prefix(&link.partner, theirs))? {
            if holder == ours {
                continue;
            }
            // Two changes at once can leave an index key behind, so the link itself decides.
            let linked = read_link(transaction, &holder, &link.partner)?;
            if linked.as_ref() == Some(theirs) {
                holders.push(holder);
            }
        }
    }
    Ok(StoredLink {
        replaces: read_link(transaction, &ours, &link.partner)?,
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

/// Indexes the links that follow the key `after`. Returns where the next batch begins, unless none was left.
fn index_batch(transaction: &mut Transaction<'_>, after: &str) -> Result<Option<String>, Error> {
    let mut next = None;
    for parts in transaction.keys(&key(&["patient-link"]), after, BATCH)? {
        let [written, partner] = &parts[..] else {
            continue;
        };
        next = Some(key(&[written, partner]));
        index_link(transaction, written, &HomeCommunityId::claimed(partner))?;
    }
    Ok(next)
}

/// Indexes the link whose key spells our patient's id as `written`, and moves it to the normal spelling.
fn index_link(
    transaction: &mut Transaction<'_>,
    written: &str,
    partner: &HomeCommunityId,
) -> Result<(), Error> {
    let Some(ours) = PatientId::parse_leniently(written).map(|id| id.normalized()) else {
        return Ok(());
    };
    let Some(theirs) = read_link(transaction, written, partner)? else {
        return Ok(());
    };
    if ours == written {
        transaction.mark(holder_key(&ours, partner, &theirs));
        return Ok(());
    }
    // If there is a link under the normal spelling, that is the one that queries have used.
    if transaction.contains(&link_key(&ours, partner))? {
        return Ok(());
    }
    transaction.remove(link_key(written, partner));
    write_link(transaction, &ours, partner, &theirs)
}
