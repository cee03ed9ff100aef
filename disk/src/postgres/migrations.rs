//! Creates and migrates the tables. A released step never changes; a new one goes at the end.

use super::Session;
use crate::Error;

const STEPS: [&str; 1] = ["
    CREATE TABLE xca_records (key bytea PRIMARY KEY, value bytea NOT NULL)
        WITH (autovacuum_vacuum_scale_factor = 0.01);
    CREATE TABLE xca_chunks (file uuid, number integer, bytes bytea NOT NULL, PRIMARY KEY (file, number));
    ALTER TABLE xca_chunks ALTER bytes SET STORAGE EXTERNAL;
    CREATE TABLE xca_leases (name text PRIMARY KEY, node uuid NOT NULL, until timestamptz NOT NULL);
"];

/// Runs the steps that the database lacks, and records the format of its records.
///
/// `session` holds the writers' lock, so nodes that start together migrate one after the other.
pub async fn apply(session: Session, format: u32) -> Result<(), Error> {
    session
        .script("CREATE TABLE IF NOT EXISTS xca_format (part text PRIMARY KEY, version bigint NOT NULL)")
        .await?;
    let done = raise_version(&session, "tables", STEPS.len() as u32).await?;
    for step in STEPS.iter().skip(done as usize) {
        session.script(step).await?;
    }
    raise_version(&session, "records", format).await?;
    session.commit().await
}

/// Records the version of a part, and returns the one that it had. Refuses to go back.
async fn raise_version(session: &Session, part: &str, supported: u32) -> Result<u32, Error> {
    let found: Vec<i64> = session
        .column("SELECT version FROM xca_format WHERE part = $1", &[&part])
        .await?;
    let found = found
        .first()
        .map_or(0, |&version| u32::try_from(version).unwrap_or(u32::MAX));
    if found > supported {
        return Err(Error::NewerFormat {
            path: format!("PostgreSQL ({part})").into(),
            found,
            supported,
        });
    }
    let sql =
        "INSERT INTO xca_format VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET version = $2";
    session
        .execute(sql, &[&part, &i64::from(supported)])
        .await?;
    Ok(found)
}
