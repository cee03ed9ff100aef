//! What earlier releases stored opens whole.
//!
//! `released/` in the shared folder holds installations that a release wrote, with a record of what it
//! showed and sent. Results that have changed on purpose since are stated in [`differences`].

mod compare;
mod differences;
mod expected;
mod finish;
mod format_1;
mod holdings;
mod indexes;
mod installation;
mod objects;
mod peers;
mod ports;
mod registry;
mod stored;
mod summary;

use installation::{Installation, Source};

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn a_data_directory_opens_whole() {
    let installation = Installation::open(Source::DataDirectory).await;
    stored::check(&installation).await;
    registry::check(&installation).await;
    finish::check(&installation).await;
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn a_data_directory_is_still_whole_after_a_kill_and_a_second_start() {
    let mut installation = Installation::open(Source::DataDirectory).await;
    installation.gateway.restart().await;
    stored::check(&installation).await;
    registry::check(&installation).await;
    finish::check(&installation).await;
}

#[tokio::test]
#[ignore = "needs XCA_SHARED"]
async fn a_backup_restores_whole() {
    let installation = Installation::open(Source::Backup).await;
    stored::check(&installation).await;
    registry::check(&installation).await;
    finish::check(&installation).await;
}

#[tokio::test]
#[ignore = "needs XCA_SHARED and XCA_POSTGRES_BIN"]
async fn a_backup_restores_whole_into_postgres() {
    let installation = Installation::open(Source::BackupIntoPostgres).await;
    stored::check(&installation).await;
    finish::check(&installation).await;
}

#[tokio::test]
#[ignore = "needs XCA_SHARED and XCA_POSTGRES_BIN"]
async fn a_postgres_database_opens_whole() {
    let installation = Installation::open(Source::PostgresDump).await;
    stored::check(&installation).await;
    finish::check(&installation).await;
}
