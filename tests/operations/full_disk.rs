//! A disk that fills up, and then has room again.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(at: &Path) -> Self {
        std::fs::create_dir_all(at).unwrap();
        assert!(
            Command::new("mount")
                .args(["-t", "tmpfs", "-o", "size=8m", "tmpfs"])
                .arg(at)
                .status()
                .unwrap()
                .success()
        );
        Self(at.to_owned())
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[tokio::test]
#[ignore = "needs root, to mount a small file system"]
async fn a_full_disk_gives_faults_and_the_gateway_recovers_by_itself() {
    // With the store alone on it, the audit trail cannot be what refuses first.
    for (folder, is_query) in [
        ("data", false),
        ("data/exchanges", true),
        ("data/exchanges", false),
    ] {
        let (ehr, two) = (
            Mock::start(|_| Reply::empty(503)).await,
            Mock::saying(says(2, &[]).more("")).await,
        );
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
        let is_ready = async || {
            plain_client()
                .get(gateway.admin("/readyz"))
                .send()
                .await
                .unwrap()
                .status()
                == 200
        };
        let ids: Vec<_> = (0..30).map(|n| format!("d{n}")).collect();
        let request = if is_query {
            find()
        } else {
            retrieve(&ids.iter().map(|id| (2, id.as_str())).collect::<Vec<_>>())
        };
        gateway.send(&request.deferred(&ehr.url)).await;
        let (asked, mut refused) = (two.next().await, 0);
        for (index, id) in ids.iter().enumerate() {
            if index == 5 {
                assert!(std::fs::write(disk.0.join("ballast"), vec![1; 9 << 20]).is_err());
            }
            let results = if index < 29 {
                says(2, &[id]).more("")
            } else {
                says(2, &[id])
            }
            .results(&asked);
            let acknowledgement = gateway.send(&results).await;
            if acknowledgement.fault().is_none() {
                assert_eq!(acknowledgement.outcome(), "Success");
                continue;
            }
            assert_eq!(acknowledgement.fault().unwrap(), "Receiver");
            refused += 1;
            eventually("it is not ready", async || {
                (!is_ready().await).then_some(())
            })
            .await;
            assert!(gateway.metrics().await.contains("xca_ready 0"));
            // Long enough for it to try opening the store while there is still no room.
            tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
            std::fs::remove_file(disk.0.join("ballast")).unwrap();
            eventually("it is ready again", async || is_ready().await.then_some(())).await;
            assert_eq!(gateway.send(&results).await.outcome(), "Success");
        }
        ehr.set(acknowledge);
        gateway.exchange("done").await;
        let mut delivered: Vec<_> = ehr.drain().await.iter().flat_map(Soap::results).collect();
        delivered.dedup();
        assert_eq!((refused, delivered), (1, ids));
    }
}
