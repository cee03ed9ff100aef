//! Tests the local database through its public interface.

#![cfg(test)]

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use soap::Content;
use xca_disk::{Blob, Database, Error, Transaction, key};

fn files_in(directory: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(directory).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

async fn load_one(database: &Database, blob: &Blob) -> Content {
    database.load([blob]).await.unwrap().remove(0)
}

#[tokio::test]
async fn writers_share_flushes_and_lose_no_update() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let (release, gate) = std::sync::mpsc::channel::<()>();
    let first = database.write(move |_| Ok::<_, Error>(gate.recv().is_ok()));
    let increment = |t: &mut Transaction<'_>| {
        let count: u32 = t.get(&key(&["n"]))?.unwrap_or(0);
        t.put(key(&["n"]), &(count + 1))
    };
    let queued: Vec<_> = (0..100).map(|_| database.write(increment)).collect();
    release.send(()).unwrap();
    first.await.unwrap();
    futures_util::future::try_join_all(queued).await.unwrap();
    assert_eq!(
        database.read(|t| t.get(&key(&["n"]))).await.unwrap(),
        Some(100)
    );
    assert_eq!(database.flushes(), 1);
}

#[tokio::test]
async fn a_write_that_fails_changes_nothing_and_flushes_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let refused = database.write(|t| {
        t.put(key(&["a"]), &1)?;
        Err::<(), _>(Error::Io("no".into()))
    });
    assert!(refused.await.is_err());
    assert!(!database.read(|t| t.contains(&key(&["a"]))).await.unwrap());
    assert_eq!(database.flushes(), 0);
}

#[tokio::test]
async fn a_count_stays_under_its_prefix_and_its_limit() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let fill = |t: &mut Transaction<'_>| {
        for prefix in ["a", "b", "bb"] {
            for n in 0..50 {
                t.mark(key(&[prefix, &n.to_string()]));
            }
        }
        Ok::<_, Error>(())
    };
    database.write(fill).await.unwrap();
    for (prefix, limit, count) in [("b", 1000, 50), ("b", 7, 7), ("c", 1000, 0)] {
        let counted = database.read(move |t| t.count(&key(&[prefix]), limit));
        assert_eq!(counted.await.unwrap(), count);
    }
}

#[test]
fn a_second_user_and_a_newer_format_are_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    let _first = Database::open(directory.path(), 1).unwrap();
    assert!(matches!(
        Database::open(directory.path(), 1),
        Err(Error::InUse(_))
    ));

    let newer = tempfile::tempdir().unwrap();
    std::fs::write(newer.path().join("format"), "2\n").unwrap();
    assert!(matches!(
        Database::open(newer.path(), 1),
        Err(Error::NewerFormat {
            found: 2,
            supported: 1,
            ..
        })
    ));
}

#[tokio::test]
async fn a_sweep_removes_only_orphans_and_damage_is_noticed() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let blobs = database
        .save(vec![
            Content::in_memory("kept"),
            Content::in_memory("orphan"),
        ])
        .await
        .unwrap();
    let kept = blobs[0].clone();
    database.write(move |t| t.keep_file(&kept)).await.unwrap();
    let a_minute_ago = SystemTime::now() - Duration::from_secs(60);
    assert_eq!(database.sweep(a_minute_ago).await.unwrap(), 0);
    let in_a_minute = SystemTime::now() + Duration::from_secs(60);
    assert_eq!(database.sweep(in_a_minute).await.unwrap(), 1);
    let content = load_one(&database, &blobs[0]).await;
    assert_eq!(content.bytes().await.unwrap(), b"kept");

    let files = files_in(&directory.path().join("files"));
    std::fs::write(&files[0], "bent").unwrap();
    let content = load_one(&database, &blobs[0]).await;
    assert!(content.verify().await.is_err());
}

#[tokio::test]
async fn a_value_of_any_size_replaces_any_other_and_makes_no_large_page() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    for length in [20_000, 6143, 3_000_000, 10, 12_286] {
        let value: String = (0..length)
            .map(|n| char::from(b'a' + (n % 23) as u8))
            .collect();
        let written = value.clone();
        let write = move |t: &mut Transaction<'_>| {
            t.put(key(&["a"]), &written)?;
            t.put(key(&["b"]), &written)
        };
        database.write(write).await.unwrap();
        assert_eq!(
            database.read(|t| t.get(&key(&["a"]))).await.unwrap(),
            Some(value)
        );
        assert_eq!(database.read(|t| t.members("")).await.unwrap(), ["a", "b"]);
    }
    assert_eq!(files_in(&directory.path().join("records/blobs")).len(), 0);
}

#[tokio::test]
async fn small_files_share_their_syncs_and_outlive_each_other() {
    let directory = tempfile::tempdir().unwrap();
    let own = directory.path().join("own");
    let copy = directory.path().join("copy");
    let database = Database::open(&own, 1).unwrap();
    let texts: Vec<_> = (0..100).map(|n| format!("text {n}")).collect();
    let mut blobs = database
        .save(texts.iter().cloned().map(Content::in_memory).collect())
        .await
        .unwrap();
    assert_eq!(database.flushes(), 2);

    let gone: Vec<_> = blobs.drain(..50).collect();
    let kept = blobs.clone();
    let keep_half = move |t: &mut Transaction<'_>| {
        for blob in &gone {
            t.release_file(blob);
        }
        for blob in &kept {
            t.keep_file(blob)?;
        }
        Ok::<_, Error>(())
    };
    database.write(keep_half).await.unwrap();
    let pack = std::fs::read(&files_in(&own.join("files"))[0]).unwrap();
    assert_eq!(
        String::from_utf8(pack).unwrap().trim_start_matches('\0'),
        texts[50..].concat()
    );
    database.snapshot(copy.clone()).await.unwrap();
    let restored = Database::open(&copy, 1).unwrap();
    let damaged = restored.load_snapshot(&copy, |_| true).await.unwrap();
    assert!(damaged.is_empty());
    for database in [database, restored] {
        let contents = database.load(&blobs).await.unwrap();
        for (content, text) in contents.into_iter().zip(&texts[50..]) {
            assert_eq!(content.bytes().await.unwrap(), text.as_bytes());
        }
    }
    let files = files_in(&copy.join("files"));
    let sizes = files.iter().map(|file| file.metadata().unwrap().len());
    assert_eq!(sizes.collect::<Vec<_>>(), [7; 50]);
}
