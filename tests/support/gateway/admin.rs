//! Reads and changes a gateway's state through its admin listener.

use super::Gateway;
use crate::support::{Value, eventually, json, plain_client, wait_until};

impl Gateway {
    /// The Prometheus metrics, as text.
    pub async fn metrics(&self) -> String {
        let request = plain_client().get(self.admin_url("/metrics"));
        request.send().await.unwrap().text().await.unwrap()
    }

    /// The HTTP status of `/readyz`.
    pub async fn readiness(&self) -> u16 {
        let request = plain_client().get(self.admin_url("/readyz"));
        request.send().await.unwrap().status().as_u16()
    }

    /// The token that the gateway made for its admin API.
    pub fn token(&self) -> String {
        std::fs::read_to_string(self.path("data/admin.token"))
            .unwrap()
            .trim()
            .to_owned()
    }

    /// GETs from the admin API, which must have this path.
    pub async fn get(&self, path: &str) -> Value {
        self.try_get(path)
            .await
            .unwrap_or_else(|| panic!("the admin API has no {path}"))
    }

    /// GETs from the admin API. HTTP 404 gives `None`.
    pub async fn try_get(&self, path: &str) -> Option<Value> {
        let response = plain_client()
            .get(self.admin_url(&format!("/api/v1{path}")))
            .bearer_auth(self.token())
            .send()
            .await
            .unwrap();
        if response.status() == 404 {
            return None;
        }
        Some(response.error_for_status().unwrap().json().await.unwrap())
    }

    /// POSTs to the admin API, and returns the status.
    pub async fn post_json(&self, path: &str, body: Value) -> u16 {
        plain_client()
            .post(self.admin_url(&format!("/api/v1{path}")))
            .bearer_auth(self.token())
            .json(&body)
            .send()
            .await
            .unwrap()
            .status()
            .as_u16()
    }

    /// The items on the first page of one of the admin API's lists.
    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await["items"].as_array().unwrap().clone()
    }

    /// Waits for an exchange in this state, and returns the newest.
    pub async fn wait_for_exchange(&self, state: &str) -> Value {
        eventually(&format!("an exchange is {state}"), async || {
            self.list(&format!("/exchanges?state={state}"))
                .await
                .into_iter()
                .next()
        })
        .await
    }

    /// Waits until the gateway has recorded that its responses arrived. A kill before that leaves a gap.
    pub async fn wait_until_no_gaps(&self) {
        wait_until("no exchange has a gap", async || {
            let exchanges = self.list("/exchanges").await;
            exchanges
                .iter()
                .all(|exchange| exchange["gaps"] == json!([]))
        })
        .await;
        // A change shows before it is synced. The readiness check is a write that queues behind it.
        assert_eq!(self.readiness().await, 200);
    }

    /// Waits for a work item, and returns the newest.
    pub async fn wait_for_work_item(&self) -> Value {
        eventually("there is a work item", async || {
            self.list("/work").await.into_iter().next()
        })
        .await
    }

    /// Releases, refuses or revises the newest work item, and returns the HTTP status.
    pub async fn decide(&self, verb: &str, body: Value) -> u16 {
        let item = self.wait_for_work_item().await;
        let id = item["id"].as_str().unwrap();
        self.post_json(&format!("/work/{id}/{verb}"), body).await
    }
}
