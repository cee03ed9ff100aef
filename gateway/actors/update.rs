//! The Update Responder: applies ITI-92 here, or forwards it by homeCommunityId (3.92.4.1.3.1).

use deferred_store::{Exchange, Side};
use registry::{Metadata, Operation};
use rmu::Violation;
use soap::Fault;
use soap::xml::Element;
use xds::transaction::ITI_92;
use xds::{ErrorCode, HomeCommunityId, RegistryError, RegistryResponse, Status};

use super::errors::{conceal, unavailable};
use super::request::Admitted;
use super::responding::answer_policy;
use super::responding::work::grants;
use super::target;
use crate::audit::{Destination, Event, Outcome};
use crate::config::{Answer, Registry};
use crate::state::Gateway;
use crate::transport::outbound::{Endpoint, Failure};

/// Serves a Restricted Metadata Update.
pub async fn serve(admitted: &Admitted) -> Result<RegistryResponse, Fault> {
    let gateway = admitted.gateway();
    let body = admitted.body()?;
    let objects = xds::submitted_objects(body)?;
    admitted.read_to_end().await?;

    let home = match target_of(admitted, objects) {
        Ok(home) => home,
        Err(error) => return Ok(refusal(gateway, error)),
    };
    let update = Update {
        gateway,
        exchange: admitted.exchange_for_calls(),
        body,
        objects,
        home,
    };
    let is_for_us = update.home == gateway.config.home;
    match (admitted.origin.side, is_for_us) {
        (Side::Initiating, true) => update.apply().await,
        (Side::Initiating, false) => Ok(update.forward_to_partner().await),
        (Side::Responding, true) => update.apply_for_partner().await,
        // The partner listener never forwards, so no loop can form.
        (Side::Responding, false) => Ok(update.unknown_home()),
    }
}

/// The community that an update is for. A partner that names none means ours.
fn target_of(admitted: &Admitted, objects: Element<'_>) -> Result<HomeCommunityId, RegistryError> {
    let home = match rmu::target(objects)? {
        Some(home) => home,
        None if admitted.origin.side == Side::Initiating => {
            return Err(Violation::MissingHome.into());
        }
        None => admitted.gateway().config.home.clone(),
    };
    target::check(&admitted.message.envelope, &home)?;
    Ok(home)
}

/// A response that has nothing but this error of ours.
fn refusal(gateway: &Gateway, error: RegistryError) -> RegistryResponse {
    RegistryResponse::new([error.at(&gateway.config.home)])
}

/// An update whose target is known.
struct Update<'a> {
    gateway: &'a Gateway,
    exchange: Exchange,
    /// The SubmitObjectsRequest.
    body: Element<'a>,
    /// Its RegistryObjectList.
    objects: Element<'a>,
    home: HomeCommunityId,
}

impl Update<'_> {
    fn unknown_home(&self) -> RegistryResponse {
        refusal(
            self.gateway,
            Violation::UnknownHome(self.home.clone()).into(),
        )
    }

    /// Applies a partner's update. Under review, it may touch only what staff have released to that partner.
    async fn apply_for_partner(&self) -> Result<RegistryResponse, Fault> {
        let gateway = self.gateway;
        let mut released = Vec::new();
        if answer_policy(&gateway.config, &self.exchange) == Answer::Review {
            let Some(entries) =
                grants::entries_updated_by(gateway, &self.exchange, self.objects).await?
            else {
                // The same whatever is wrong, so that it says nothing about entries that were not released.
                let cause =
                    "only entries whose present version staff have released to you can be updated";
                return Ok(refusal(
                    gateway,
                    RegistryError::new(ErrorCode::LocalPolicyRestrictionError, cause),
                ));
            };
            released = entries;
        }
        let mut response = self.apply().await?;
        if response.is_success() {
            grants::extend_to_next_versions(gateway, &self.exchange, released).await;
        }
        xds::stamp_errors(&mut response.errors, &self.home, &[]);
        if let Registry::Xds {
            update: Some(url), ..
        } = &gateway.config.backend.registry
        {
            for error in &mut response.errors {
                conceal(error, url);
            }
        }
        Ok(response)
    }

    /// Has this community's registry apply the update.
    async fn apply(&self) -> Result<RegistryResponse, Fault> {
        let gateway = self.gateway;
        let config = &gateway.config;
        if let Some((registry, policy)) = gateway.embedded() {
            let metadata = Metadata::read(self.objects);
            return registry
                .submit(Operation::RestrictedUpdate, metadata, policy)
                .await
                .map_err(unavailable);
        }
        let Registry::Xds {
            update: Some(url), ..
        } = &config.backend.registry
        else {
            return Ok(self.unknown_home());
        };
        let destination = gateway
            .destinations
            .service(url, config.backend.timeout, &self.exchange);
        let event = Event::to_service(&gateway.auditor, &self.exchange, ITI_92, "registry");
        let name = format!("the registry of {}", config.label());
        Ok(self.forward(destination, event, &name).await)
    }

    async fn forward_to_partner(&self) -> RegistryResponse {
        let gateway = self.gateway;
        let Some(partner) = gateway.config.partner_serving(&self.home) else {
            return self.unknown_home();
        };
        let Some(url) = &partner.update else {
            return self.unknown_home();
        };
        let destination = gateway
            .destinations
            .peer(&partner.peer, url, &self.exchange);
        let event = Event::to_partner(&gateway.auditor, &self.exchange, ITI_92, &partner.peer);
        self.forward(destination, event, &partner.label()).await
    }

    /// Sends the body on as it came, and only once, since an update is not idempotent. Errors call the recipient `name`.
    async fn forward(
        &self,
        destination: Destination,
        event: Event,
        name: &str,
    ) -> RegistryResponse {
        let event = event.about_change(self.body);
        let audited = |response: &RegistryResponse| Outcome::of_response(response, &[]);
        let response = match destination
            .send(event, |endpoint| self.send(endpoint), audited)
            .await
        {
            Ok(response) => response,
            Err(failure) => return RegistryResponse::new([self.failure_error(name, &failure)]),
        };
        let mut errors = response.errors;
        if response.status != Status::Success && !errors.iter().any(RegistryError::is_error) {
            let cause = format!("{name} answered {:?} and gave no reason", response.status);
            errors
                .push(RegistryError::new(ErrorCode::XDSMetadataUpdateError, cause).at(&self.home));
        }
        RegistryResponse::new(errors)
    }

    async fn send(&self, endpoint: Endpoint) -> Result<RegistryResponse, Failure> {
        let header = endpoint.header(self.exchange.assertions.as_ref());
        let call = endpoint.call(ITI_92, header, None, |writer, _| {
            writer.splice([&self.body.fragment()])
        });
        let reply = self
            .gateway
            .circuit_breakers
            .call(&endpoint.url, self.exchange.id, call)
            .await?;
        Ok(RegistryResponse::read(reply.envelope.body()?)?)
    }

    /// Tells the requester why the call failed, and whether it may send the update again.
    fn failure_error(&self, name: &str, failure: &Failure) -> RegistryError {
        let cause = failure.text_for_requester(self.exchange.side);
        let consequence = if failure.surely_not_delivered() {
            "The update was not delivered, and may be sent again"
        } else if failure.is_refusal() {
            "The update was refused"
        } else {
            "The outcome is unknown: the update may have been applied, so query before sending it again"
        };
        let context = format!("{name} {cause}. {consequence}");
        RegistryError::new(ErrorCode::XDSUnavailableCommunity, context).at(&self.home)
    }
}
