//! A disk that fills up, and then has room again.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

/// A file system of 8 MiB, which is unmounted when this is dropped.
struct SmallDisk {
    mount_point: PathBuf,
}

impl SmallDisk {
    fn mount(at: &Path) -> Self {
        std::fs::create_dir_all(at).unwrap();
        let mut mount = Command::new("mount");
        mount
            .args(["-t", "tmpfs", "-o", "size=8m", "tmpfs"])
            .arg(at);
        assert!(mount.status().unwrap().success());
        Self {
            mount_point: at.to_owned(),
        }
    }

    /// Writes a file that takes all the room that is left.
    fn fill(&self) {
        assert!(std::fs::write(self.mount_point.join("ballast"), vec![1; 9 << 20]).is_err());
    }

    /// Undoes [`Self::fill`].
    fn make_room(&self) {
        std::fs::remove_file(self.mount_point.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount")
            .arg("--lazy")
            .arg(&self.mount_point)
            .status();
    }
}

#[tokio::test]
#[ignore = "needs root, to mount a small file system"]
async fn a_full_disk_gives_faults_and_the_gateway_recovers_by_itself() {
    let ids: Vec<_> = (0..30).map(|n| format!("d{n}")).collect();
    fill_up_during("data", retrieve_all(2, &ids), &ids).await;
    // With the store alone on the disk, the audit trail cannot be what refuses first.
    fill_up_during("data/exchanges", find(), &ids).await;
    fill_up_during("data/exchanges", retrieve_all(2, &ids), &ids).await;
}

/// Fills the disk under `folder` while a partner sends the results `ids` one by one. One is refused, and none is lost.
async fn fill_up_during(folder: &str, request: Message, ids: &[String]) {
    let ehr = Mock::start(|_| Reply::empty(503)).await;
    let two = Mock::saying(says(2, &[]).defers("")).await;
    let gateway = Gateway::new(1);
    let disk = SmallDisk::mount(&gateway.path(folder));
    let gateway = gateway
        .configured(&[
            "ack_wait = '1ms'",
            NO_BACKEND,
            &ehr.ehr(),
            &two.partner(2),
            "[store]",
        ])
        .await;
    gateway.send(&request.deferred(&ehr.url)).await;
    let asked = two.next().await;
    let mut refused = 0;
    for (index, id) in ids.iter().enumerate() {
        if index == 5 {
            disk.fill();
        }
        let mut answer = says(2, &[id]);
        if index + 1 < ids.len() {
            answer = answer.defers("");
        }
        let results = answer.results(&asked);
        let mut acknowledgement = gateway.send(&results).await;
        if let Some(fault) = acknowledgement.fault() {
            assert_eq!(fault, "Receiver");
            refused += 1;
            recover(&gateway, &disk).await;
            acknowledgement = gateway.send(&results).await;
        }
        assert_eq!(acknowledgement.outcome(), "Success");
    }
    ehr.set(acknowledge);
    gateway.wait_for_exchange("done").await;
    let mut delivered: Vec<_> = ehr.drain().await.iter().flat_map(Soap::results).collect();
    delivered.dedup();
    assert_eq!(refused, 1);
    assert_eq!(delivered, ids);
}

/// Sees the gateway report that it is not ready, makes room, and waits until it is ready again.
async fn recover(gateway: &Gateway, disk: &SmallDisk) {
    wait_until("it is not ready", async || gateway.readiness().await != 200).await;
    assert!(gateway.metrics().await.contains("xca_ready 0"));
    // Long enough for it to try opening the store while there is still no room.
    tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
    disk.make_room();
    wait_until("it is ready again", async || {
        gateway.readiness().await == 200
    })
    .await;
}
