//! Nothing acknowledged is lost, whatever fails. docs/reliability.md describes the method.

mod history;
mod link;
mod traffic;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use history::Objection;
use tokio::time::sleep;
use traffic::{Traffic, Ways};

use crate::support::*;

const LANES: usize = 16;
const LONGEST_RUN: Duration = Duration::from_secs(1800);
/// A short `ack_wait` has the gateway acknowledge on the strength of its store alone.
const DEFERRED: &str = "ack_wait = '1ms'\nkeep_finished = '20s'";

struct Run {
    nodes: Vec<Gateway>,
    database: Option<Postgres>,
    traffic: Arc<Traffic>,
    lanes: tokio::task::JoinSet<()>,
    mocks: [Mock; 2],
    random: fastrand::Rng,
}

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

impl Run {
    async fn start(database: Option<Postgres>) -> Self {
        let (traffic, mut random) =
            (Arc::<Traffic>::default(), fastrand::Rng::with_seed(setting("XCA_SEED", 1) as u64));
        let mocks = [traffic.clone().consumer().await, traffic.clone().partner().await];
        let consumer =
            link::to(vec![mocks[0].url.rsplit(':').next().unwrap().parse().unwrap()], random.fork()).await;
        let (ehr, store) = (
            mocks[0].ehr().replace(&mocks[0].url, &consumer),
            database.as_ref().map(|d| store_table(&d.url())),
        );
        let mut nodes = Vec::new();
        for _ in 0..if database.is_some() { 2 } else { 1 } {
            let audit = "[audit]\nrotate_at = '1MiB'";
            let tables = [
                DEFERRED,
                NO_BACKEND,
                audit,
                &ehr,
                &mocks[1].partner(2),
                store.as_deref().unwrap_or("[store]"),
            ];
            nodes.push(Gateway::with(&tables).await);
        }
        let mut balance = async |listener: usize| {
            link::to(nodes.iter().map(|node| node.ports[listener]).collect(), random.fork()).await
        };
        let ways = Ways { local: balance(0).await, partner: balance(1).await, consumer };
        let lanes = (0..LANES).map(|_| traffic.clone().lane(ways.clone())).collect();
        Self { nodes, database, traffic, lanes, mocks, random }
    }

    /// Lets about `results` more be acknowledged.
    async fn work(&mut self, results: usize) {
        let goal = self.traffic.acknowledged.load(Relaxed) + self.random.usize(..=2 * results);
        eventually("results flow", async || (self.traffic.acknowledged.load(Relaxed) > goal).then_some(()))
            .await;
        sleep(Duration::from_micros(self.random.u64(..20_000))).await;
        for mock in &self.mocks {
            mock.drain().await;
        }
    }

    /// Goes on until it has had both.
    async fn suffer(&mut self, kills: usize, results: usize) {
        let (started, mut killed, mut pauses, mut crashes) = (Instant::now(), 0, 0, 0);
        while killed < kills || self.traffic.acknowledged.load(Relaxed) < results {
            assert!(started.elapsed() < LONGEST_RUN);
            self.traffic.consumer_is_down.store(killed % 10 == 3, Relaxed);
            self.work(results / kills).await;
            let victim = self.random.usize(..self.nodes.len());
            match (&mut self.database, killed % 50) {
                (Some(_), 5) => {
                    self.nodes[victim].signal("STOP");
                    sleep(Duration::from_millis(2500)).await;
                    self.nodes[victim].signal("CONT");
                    pauses += 1;
                    self.work(results / kills).await;
                }
                (Some(database), 10) => {
                    database.restart().await;
                    crashes += 1;
                    self.work(results / kills).await;
                }
                _ => {}
            }
            self.nodes[victim].restart().await;
            killed += 1;
        }
        println!(
            "{killed} kills, {pauses} pauses and {crashes} database crashes in {:.0?}",
            started.elapsed()
        );
    }

    /// Lets everything finish, and returns what the checker objects to.
    async fn finish(&mut self) -> Vec<Objection> {
        self.traffic.consumer_is_down.store(false, Relaxed);
        self.traffic.stop.store(true, Relaxed);
        std::mem::take(&mut self.lanes).join_all().await;
        let (started, node) = (Instant::now(), &self.nodes[0]);
        while let Some(open) =
            [node.list("/exchanges?state=waiting").await, node.list("/exchanges?state=delivering").await]
                .concat()
                .pop()
        {
            assert!(started.elapsed() < 6 * PATIENCE, "this never finished: {open}");
            sleep(Duration::from_millis(300)).await;
        }
        let histories = self.traffic.histories.lock().unwrap();
        let owed = || histories.values().filter(|history| history.promised || !history.deliveries.is_empty());
        let [results, deliveries] =
            [owed().map(|h| h.acknowledged.len()).sum::<usize>(), owed().map(|h| h.deliveries.len()).sum()];
        let unanswered = histories.len() - owed().count();
        println!(
            "{} exchanges, {results} results, {deliveries} deliveries; {unanswered} exchanges never answered",
            owed().count()
        );
        let objections = histories.values().filter_map(|history| Some((history.check().err()?, history)));
        objections.inspect(|objection| println!("{objection:?}")).map(|(objection, _)| objection).collect()
    }

    async fn assert_nothing_is_left(&mut self) {
        let node = &mut self.nodes[0];
        eventually("all is forgotten", async || node.list("/exchanges").await.is_empty().then_some(())).await;
        if let Some(database) = &self.database {
            // An orphan is swept after 30 leases.
            let left = "SELECT (SELECT count(*) FROM xca_records), (SELECT count(*) FROM xca_chunks), (SELECT count(*) FROM xca_leases)";
            eventually("only the owner's record is left", async || {
                (sql(&database.url(), left) == "1|0|0").then_some(())
            })
            .await;
        } else {
            node.command("backup left.tar", 0).await;
            let mut archive = tar::Archive::new(std::fs::File::open(node.path("left.tar")).unwrap());
            let mut entries = archive.entries().unwrap().map(Result::unwrap);
            assert_eq!(
                entries.find(|entry| entry.path().unwrap().ends_with("records.jsonl")).unwrap().size(),
                0
            );
            assert_eq!(node.files("exchanges/files"), 0);
        }
        for node in &self.nodes {
            eventually("the spool is empty", async || (node.files("spool") == 0).then_some(())).await;
        }
    }
}

async fn survive(database: Option<Postgres>) {
    let mut run = Run::start(database).await;
    run.suffer(setting("XCA_KILLS", 20), setting("XCA_RESULTS", 1000)).await;
    assert_eq!(run.finish().await, []);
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

#[tokio::test(flavor = "multi_thread")]
async fn the_checker_notices_a_store_that_forgets() {
    let mut run = Run::start(None).await;
    run.traffic.consumer_is_down.store(true, Relaxed);
    run.work(20).await;
    run.nodes[0].kill();
    std::fs::remove_dir_all(run.nodes[0].path("data/exchanges")).unwrap();
    run.nodes[0].start().await;
    assert!(run.finish().await.contains(&Objection::Lost));
}
