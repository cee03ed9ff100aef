//! Sends SOAP messages to a gateway.

use super::Gateway;
use crate::support::{Message, Reply, Soap, post, provide, try_post};

impl Gateway {
    /// The URL that takes this message's action.
    pub fn url_for(&self, message: &Message) -> String {
        match message.action.rsplit(':').next().unwrap() {
            "RegistryStoredQuery" => self.local_url("/iti18"),
            "RetrieveDocumentSet" => self.local_url("/iti43"),
            "ProvideAndRegisterDocumentSet-b" => self.local_url("/iti41"),
            "RegisterDocumentSet-b" => self.local_url("/iti42"),
            "RegisterOnDemandDocumentEntry" => self.local_url("/iti61"),
            "UpdateDocumentSet" => self.local_url("/iti57"),
            "DeleteDocumentSet" => self.local_url("/iti62"),
            "RemoveDocuments" => self.local_url("/iti86"),
            "RestrictedUpdateDocumentSet" => self.local_url("/iti92"),
            "CrossGatewayQuery" => self.partner_url("/iti38"),
            "CrossGatewayRetrieve" => self.partner_url("/iti39"),
            "CrossGatewayQueryDeferredResults" => self.partner_url("/iti38/deferred-results"),
            "CrossGatewayRetrieveDeferredResults" => self.partner_url("/iti39/deferred-results"),
            _ => self.partner_url("/replies"),
        }
    }

    /// Sends a message to the route that takes its action, and returns the response.
    pub async fn send(&self, message: &Message) -> Soap {
        self.send_as(&self.http, message).await
    }

    /// Does what [`Self::send`] does, with another client and so with another certificate.
    pub async fn send_as(&self, caller: &reqwest::Client, message: &Message) -> Soap {
        post(caller, &self.url_for(message), message).await
    }

    /// Sends the headers and body of a [`Reply`] as a request, so that one form can be tried in both directions.
    pub async fn post(&self, url: &str, message: Reply) -> Soap {
        let mut request = self
            .http
            .post(url)
            .header("content-type", message.content_type)
            .body(message.body);
        for (name, value) in message.headers {
            request = request.header(name, value);
        }
        let response = request.send().await.unwrap();
        Soap::from_response(response).await.unwrap()
    }

    /// Sends a message from a task of its own, without waiting for the response.
    pub fn send_later(&self, message: &Message) -> tokio::task::JoinHandle<reqwest::Result<Soap>> {
        let http = self.http.clone();
        let url = self.url_for(message);
        let xml = message.xml();
        tokio::spawn(async move { try_post(&http, &url, "application/soap+xml", xml).await })
    }

    /// Sends a stored query straight to the embedded registry.
    pub async fn query_registry(&self, request: &Message) -> Soap {
        post(&self.http, &self.local_url("/registry/iti18"), request).await
    }

    /// Submits documents with these uniqueIds by ITI-41, which must succeed.
    pub async fn provide(&self, unique_ids: &[&str]) {
        assert_eq!(
            self.send(&provide(unique_ids, "")).await.outcome(),
            "Success"
        );
    }
}
