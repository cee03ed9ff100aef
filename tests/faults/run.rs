//! The nodes under traffic, and the faults that are done to them.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::checker::{Objection, check};
use super::link;
use super::summary::Summary;
use super::traffic::{Lane, Traffic, Urls};
use super::trail::Recorded;
use crate::support::*;

const LANES: usize = 16;
const SLOW_LANES: usize = 4;
const SLOW_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_RUN: Duration = Duration::from_secs(3600);
const TRAIL_OUTAGE: Duration = Duration::from_millis(700);
/// A short `ack_wait` has the gateway acknowledge on the strength of its store alone.
const DEFERRED: &str = "ack_wait = '1ms'\nkeep_finished = '20s'";
const AUDIT: &str = "[audit]\nrotate_at = '1MiB'";

pub struct Run {
    pub nodes: Vec<Gateway>,
    pub traffic: Arc<Traffic>,
    pub summary: Summary,
    database: Option<Postgres>,
    lanes: JoinSet<()>,
    mocks: [Mock; 2],
    consumer_url: String,
    random: Rng,
}

impl Run {
    /// Starts one node on sled, or two on a database, and the traffic.
    pub async fn start(database: Option<Postgres>, seed: u64) -> Self {
        let traffic = Arc::<Traffic>::default();
        let mut random = Rng::with_seed(seed);
        let consumer = traffic.clone().consumer().await;
        let partner = traffic.clone().partner().await;
        let consumer_port = consumer.url.rsplit(':').next().unwrap().parse().unwrap();
        let consumer_url = link::to(vec![consumer_port], random.fork()).await;

        let ehr = consumer.ehr().replace(&consumer.url, &consumer_url);
        let store = database.as_ref().map_or("[store]".to_owned(), |database| {
            store_table(&database.url())
        });
        let node_count = if database.is_some() { 2 } else { 1 };
        let mut nodes = Vec::new();
        for _ in 0..node_count {
            nodes.push(
                Gateway::with(&[
                    DEFERRED,
                    NO_BACKEND,
                    AUDIT,
                    &ehr,
                    &partner.partner(2),
                    &store,
                ])
                .await,
            );
        }

        let local_ports = nodes.iter().map(|node| node.ports.local).collect();
        let partner_ports = nodes.iter().map(|node| node.ports.partner).collect();
        let urls = Urls {
            local: link::to(local_ports, random.fork()).await,
            partner: link::to(partner_ports, random.fork()).await,
            consumer: consumer_url.clone(),
        };
        let mut lanes = JoinSet::new();
        for index in 0..LANES {
            let pause = if index < SLOW_LANES {
                SLOW_PAUSE
            } else {
                Duration::ZERO
            };
            lanes.spawn(Lane::new(traffic.clone(), urls.clone(), random.fork(), pause).run());
        }
        let mocks = [consumer, partner];
        Self {
            nodes,
            traffic,
            summary: Summary::default(),
            database,
            lanes,
            mocks,
            consumer_url,
            random,
        }
    }

    /// Lets about `results` more be acknowledged.
    pub async fn work(&mut self, results: usize) {
        let acknowledged = &self.traffic.acknowledged;
        let goal = acknowledged.load(SeqCst) + self.random.usize(..=2 * results);
        wait_until("results flow", async || acknowledged.load(SeqCst) > goal).await;
        sleep(Duration::from_micros(self.random.u64(..20_000))).await;
        for mock in &self.mocks {
            mock.drain().await;
        }
    }

    /// Goes on until there have been that many kills and that many results. Other faults come between the kills.
    pub async fn suffer(&mut self, kills: usize, results: usize) {
        let started = Instant::now();
        let share = results / kills;
        while self.summary.kills < kills || self.traffic.acknowledged.load(SeqCst) < results {
            assert!(started.elapsed() < LONGEST_RUN);
            self.traffic
                .consumer_is_down
                .store(self.summary.kills % 10 == 3, SeqCst);
            self.work(share).await;
            let victim = self.random.usize(..self.nodes.len());
            match self.summary.kills % 50 {
                1 => {
                    self.break_trail(victim).await;
                    put_trail_back(&self.nodes[victim]);
                    self.work(share).await;
                }
                5 if self.database.is_some() => {
                    self.pause(victim).await;
                    self.work(share).await;
                }
                10 if self.database.is_some() => {
                    self.crash_database().await;
                    self.work(share).await;
                }
                // The consumer is down during the second, so that the backup has full outboxes.
                7 | 13 => {
                    self.back_up().await;
                    self.work(share / 4).await;
                    self.restore().await;
                    self.work(share).await;
                }
                // Records that only wait in memory die with the process.
                16 => {
                    self.break_trail(victim).await;
                    self.nodes[victim].kill();
                    put_trail_back(&self.nodes[victim]);
                }
                _ => {}
            }
            self.nodes[victim].restart().await;
            self.summary.kills += 1;
        }
        println!("The faults took {:.0?}.", started.elapsed());
    }

    /// Stops a node for longer than its lease.
    async fn pause(&mut self, victim: usize) {
        self.nodes[victim].signal("STOP");
        sleep(Duration::from_millis(2500)).await;
        self.nodes[victim].signal("CONT");
        self.summary.pauses += 1;
    }

    async fn crash_database(&mut self) {
        self.database.as_mut().unwrap().restart().await;
        self.summary.database_crashes += 1;
    }

    /// Takes a node's audit directory away, and lets the node run without it for a while.
    async fn break_trail(&mut self, victim: usize) {
        set_trail_aside(&self.nodes[victim]);
        sleep(TRAIL_OUTAGE).await;
        self.summary.trail_failures += 1;
    }

    async fn back_up(&self) {
        self.traffic.backups.fetch_add(1, SeqCst);
        self.nodes[0].command("backup backup.tar", 0).await;
    }

    /// Kills every node, loses all data but the audit trails, and starts again from the backup.
    async fn restore(&mut self) {
        for node in &mut self.nodes {
            node.kill();
        }
        for node in &self.nodes {
            set_trail_aside(node);
            fs::remove_dir_all(node.path("data")).unwrap();
        }
        if let Some(database) = &self.database {
            sql(
                &database.url(),
                "DROP TABLE xca_records, xca_chunks, xca_leases, xca_format",
            );
        }
        self.nodes[0].command("restore backup.tar", 0).await;
        fs::remove_file(self.nodes[0].path("backup.tar")).unwrap();
        // The backup's copy of the trail is only the beginning of the one that was kept.
        fs::remove_dir_all(self.nodes[0].path("data/audit")).unwrap();
        // What the killed nodes sent must have arrived before the restore is counted.
        sleep(2 * link::LONGEST_DELAY).await;
        self.traffic.restores.fetch_add(1, SeqCst);
        for node in &mut self.nodes {
            put_trail_back(node);
            node.start().await;
        }
        self.summary.restores += 1;
    }

    /// Lets everything finish, and returns what the checker objects to.
    pub async fn finish(&mut self) -> Vec<Objection> {
        self.traffic.consumer_is_down.store(false, SeqCst);
        self.traffic.stop.store(true, SeqCst);
        std::mem::take(&mut self.lanes).join_all().await;
        self.end_exchanges().await;

        let recorded = Recorded::read(&self.nodes, &self.consumer_url);
        let mut objections = Vec::new();
        for history in self.traffic.histories.lock().unwrap().values() {
            self.summary.add(history);
            if let Err(objection) = check(history, &recorded) {
                println!("{objection:?}: {history:?}");
                objections.push(objection);
            }
        }
        println!("{}", self.summary);
        objections
    }

    /// Waits until no exchange is open. The partner has sent all it has, so one that still waits
    /// for it is cancelled; the checker objects to that unless a restore undid its final results.
    async fn end_exchanges(&self) {
        let started = Instant::now();
        let node = &self.nodes[0];
        loop {
            // In this order, because an exchange that has delivered all it has may go back to waiting.
            let delivering = node.list("/exchanges?state=delivering").await;
            let waiting = node.list("/exchanges?state=waiting").await;
            let Some(open) = delivering.first().or(waiting.first()) else {
                return;
            };
            assert!(
                started.elapsed() < 6 * PATIENCE,
                "this never finished: {open}"
            );
            for exchange in &waiting {
                node.post_json(
                    &format!("/exchanges/{}/cancel", exchange["id"].as_str().unwrap()),
                    json!({}),
                )
                .await;
            }
            sleep(Duration::from_millis(300)).await;
        }
    }

    pub async fn assert_nothing_is_left(&self) {
        let node = &self.nodes[0];
        wait_until("all is forgotten", async || {
            node.list("/exchanges").await.is_empty()
        })
        .await;
        if let Some(database) = &self.database {
            // An orphan is swept after 30 leases.
            let left = "SELECT (SELECT count(*) FROM xca_records WHERE key <> 'indexed\\000'), \
                        (SELECT count(*) FROM xca_chunks), (SELECT count(*) FROM xca_leases)";
            let is_empty = async || sql(&database.url(), left) == "1|0|0";
            wait_until(
                "only the owner's record and the mark of the indexes are left",
                is_empty,
            )
            .await;
        } else {
            assert_eq!(stored_keys(node).await, ["indexed\0"]);
            assert_eq!(node.count_files("exchanges/files"), 0);
        }
        for node in &self.nodes {
            wait_until("the spool is empty", async || {
                node.count_files("spool") == 0
            })
            .await;
        }
    }
}

fn set_trail_aside(node: &Gateway) {
    fs::rename(node.path("data/audit"), node.path("audit-aside")).unwrap();
}

fn put_trail_back(node: &Gateway) {
    fs::create_dir_all(node.path("data")).unwrap();
    fs::rename(node.path("audit-aside"), node.path("data/audit")).unwrap();
}

/// The keys of the records in a node's store, as a backup has them.
async fn stored_keys(node: &Gateway) -> Vec<String> {
    node.command("backup left.tar", 0).await;
    let mut archive = tar::Archive::new(fs::File::open(node.path("left.tar")).unwrap());
    let mut entries = archive.entries().unwrap().map(Result::unwrap);
    let records = entries
        .find(|entry| entry.path().unwrap().ends_with("records.jsonl"))
        .unwrap();
    let key = |line: &str| {
        serde_json::from_str::<Value>(line).unwrap()[0]
            .as_str()
            .unwrap()
            .to_owned()
    };
    std::io::read_to_string(records)
        .unwrap()
        .lines()
        .map(key)
        .collect()
}
