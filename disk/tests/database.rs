#![cfg(test)]

use std::time::{Duration, SystemTime};

use soap::Content;
use xca_disk::{Database, Error, Transaction, key};

#[tokio::test]
async fn writers_share_flushes_and_lose_no_update() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let (release, gate) = std::sync::mpsc::channel::<()>();
    let first = database.write(move |_| Ok::<_, Error>(gate.recv().is_ok()));
    let increment =
        |t: &mut Transaction<'_>| t.put(key(&["n"]), &(t.get::<u32>(&key(&["n"]))?.unwrap_or(0) + 1));
    let queued: Vec<_> = (0..100).map(|_| database.write(increment)).collect();
    release.send(()).unwrap();
    first.await.unwrap();
    futures_util::future::try_join_all(queued).await.unwrap();
    assert_eq!(database.read(|t| t.get(&key(&["n"]))).await.unwrap(), Some(100));
    assert_eq!(database.flushes(), 1);
}

#[tokio::test]
async fn a_write_that_fails_changes_nothing_and_flushes_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let refused = database.write(|t| t.put(key(&["a"]), &1).and(Err::<(), _>(Error::Io("no".into()))));
    assert!(refused.await.is_err());
    assert!(!database.read(|t| t.contains(&key(&["a"]))).await.unwrap());
    assert_eq!(database.flushes(), 0);
}

#[test]
fn a_second_user_and_a_newer_format_are_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    let _first = Database::open(directory.path(), 1).unwrap();
    assert!(matches!(Database::open(directory.path(), 1), Err(Error::InUse(_))));

    let newer = tempfile::tempdir().unwrap();
    std::fs::write(newer.path().join("format"), "2\n").unwrap();
    assert!(matches!(
        Database::open(newer.path(), 1),
        Err(Error::NewerFormat { found: 2, supported: 1, .. })
    ));
}

#[tokio::test]
async fn a_sweep_removes_only_orphans_and_damage_is_noticed() {
    let directory = tempfile::tempdir().unwrap();
    let database = Database::open(directory.path(), 1).unwrap();
    let blobs = database.save(vec![Content::in_memory("kept"), Content::in_memory("orphan")]).await.unwrap();
    let kept = blobs[0].clone();
    database.write(move |t| t.keep_file(&kept)).await.unwrap();
    assert_eq!(database.sweep(SystemTime::now() - Duration::from_secs(60)).await.unwrap(), 0);
    assert_eq!(database.sweep(SystemTime::now() + Duration::from_secs(60)).await.unwrap(), 1);
    assert_eq!(database.load(&blobs[..1]).await.unwrap().remove(0).bytes().await.unwrap(), b"kept");

    let file = std::fs::read_dir(directory.path().join("files")).unwrap().next().unwrap().unwrap().path();
    std::fs::write(file, "bent").unwrap();
    assert!(database.load(&blobs[..1]).await.unwrap().remove(0).verify().await.is_err());
}
