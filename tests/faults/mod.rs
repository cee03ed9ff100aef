//! Whatever fails, nothing acknowledged is lost, an answer is whole or says so, and what is sent
//! has been recorded. docs/reliability.md describes the method.

mod altered_histories;
mod checker;
mod documents;
mod history;
mod link;
mod run;
mod summary;
mod traffic;
mod trail;

use std::sync::atomic::Ordering::SeqCst;

use self::checker::Objection;
use self::run::Run;
use crate::support::*;

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

async fn start(database: Option<Postgres>) -> Run {
    Run::start(database, setting("XCA_SEED", 1) as u64).await
}

async fn survive(database: Option<Postgres>) {
    let mut run = start(database).await;
    run.suffer(setting("XCA_KILLS", 20), setting("XCA_RESULTS", 1000))
        .await;
    assert_eq!(run.finish().await, []);
    assert!(
        run.summary.clean > run.summary.with_gap,
        "most exchanges should end clean"
    );
    run.assert_nothing_is_left().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "takes a minute"]
async fn one_node_on_sled_loses_nothing() {
    survive(None).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs XCA_POSTGRES_BIN"]
async fn two_nodes_on_postgres_lose_nothing() {
    survive(Some(Postgres::start(None).await)).await;
}

/// Runs for a while, removes a folder of the data directory, and returns what the checker objects to.
async fn objections_after_wiping(folder: &str, mut run: Run) -> Vec<Objection> {
    run.work(20).await;
    run.nodes[0].kill();
    std::fs::remove_dir_all(run.nodes[0].path(folder)).unwrap();
    run.nodes[0].start().await;
    run.finish().await
}

#[tokio::test(flavor = "multi_thread")]
async fn the_checker_notices_a_store_that_forgets() {
    let run = start(None).await;
    run.traffic.consumer_is_down.store(true, SeqCst);
    assert!(
        objections_after_wiping("data/exchanges", run)
            .await
            .contains(&Objection::Lost)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_checker_notices_a_trail_that_forgets() {
    let run = start(None).await;
    let has_delivered = async || {
        let histories = run.traffic.histories.lock().unwrap();
        histories
            .values()
            .any(|history| !history.deliveries.is_empty())
    };
    wait_until("results have reached the consumer", has_delivered).await;
    assert!(
        objections_after_wiping("data/audit", run)
            .await
            .contains(&Objection::Unrecorded)
    );
}
