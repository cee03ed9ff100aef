//! The Update Responder: ITI-92 applied here, or forwarded by homeCommunityId (3.92.4.1.3.1).

use deferred_store::{Exchange, Side};
use registry::{Metadata, Operation};
use rmu::Violation;
use soap::Fault;
use soap::xml::Element;
use xds::transaction::ITI_92;
use xds::{ErrorCode, HomeCommunityId, RegistryError, RegistryResponse, Status};

use crate::actors::responding;
use crate::actors::responding::work::releases;
use crate::actors::target;
use crate::audit::{Destination, Event, Outcome};
use crate::config::{Answer, Registry};
use crate::server::inbound::{Inbound, unavailable};
use crate::state::Gateway;
use crate::transport::outbound::{Endpoint, Failure};

pub async fn serve(inbound: &Inbound) -> Result<RegistryResponse, Fault> {
    let (gateway, config) = (&inbound.gateway, &inbound.gateway.config);
    let body = inbound.body()?;
    let objects = xds::submitted_objects(body)?;
    inbound.read_to_end().await?;
    let exchange = inbound.exchange(None, &Default::default());
    let refuse = |violation: Violation| {
        Ok(RegistryResponse::new([
            RegistryError::from(violation).at(&config.home)
        ]))
    };
    // The partner listener never forwards, so no loop can form.
    let forwards = inbound.route.side == Side::Initiating;
    let home = match rmu::target(objects) {
        Ok(Some(home)) => home,
        Ok(None) if forwards => return refuse(Violation::MissingHome),
        Ok(None) => config.home.clone(),
        Err(violation) => return refuse(violation),
    };
    if let Err(wrong) = target::check(&inbound.message.envelope, &home) {
        return Ok(RegistryResponse::new([
            RegistryError::from(wrong).at(&config.home)
        ]));
    }
    if home != config.home {
        let partner = config.partner_serving(&home).filter(|_| forwards);
        return match partner.and_then(|partner| Some((partner, partner.update.as_ref()?))) {
            Some((partner, url)) => {
                let to = Recipient {
                    destination: gateway.destinations.peer(&partner.peer, url, &exchange),
                    partner: Some(&partner.peer),
                    name: partner.label(),
                };
                Ok(forward(gateway, &exchange, body, to, &home).await)
            }
            None => refuse(Violation::UnknownHome(home)),
        };
    }
    let mut released = Vec::new();
    if !forwards && responding::policy(config, &exchange) == Answer::Review {
        let Some(entries) = releases::entries_updated_by(gateway, &exchange, objects).await? else {
            // The same whatever is wrong, so that it says nothing about entries that were not released.
            let context =
                "only entries whose present version staff have released to you can be updated";
            let error = RegistryError::new(ErrorCode::LocalPolicyRestrictionError, context)
                .at(&config.home);
            return Ok(RegistryResponse::new([error]));
        };
        released = entries;
    }
    let (mut response, url) = match (gateway.embedded(), &config.backend.registry) {
        (Some((registry, policy)), _) => (
            registry
                .submit(Operation::RestrictedUpdate, Metadata::read(objects), policy)
                .await
                .map_err(unavailable)?,
            None,
        ),
        (
            _,
            Registry::Xds {
                update: Some(url), ..
            },
        ) => {
            let name = format!("the registry of {}", config.label());
            let to = Recipient {
                destination: gateway
                    .destinations
                    .service(url, config.backend.timeout, &exchange),
                partner: None,
                name,
            };
            (
                forward(gateway, &exchange, body, to, &home).await,
                Some(url),
            )
        }
        _ => return refuse(Violation::UnknownHome(home)),
    };
    if response.is_success() {
        releases::extend_to_next_versions(gateway, &exchange, released).await;
    }
    if !forwards {
        xds::stamp_errors(&mut response.errors, &home, &[]);
        response
            .errors
            .iter_mut()
            .for_each(|error| crate::actors::backend::conceal(error, url));
    }
    Ok(response)
}

struct Recipient<'a> {
    destination: Destination,
    /// What the audit trail and the metrics call it.
    partner: Option<&'a crate::config::Peer>,
    /// What errors call it.
    name: String,
}

/// Sends the body on as it came, once: an update is not idempotent.
async fn forward(
    gateway: &Gateway,
    exchange: &Exchange,
    body: Element<'_>,
    to: Recipient<'_>,
    home: &HomeCommunityId,
) -> RegistryResponse {
    let Recipient {
        destination,
        partner,
        name,
    } = to;
    let event = match partner {
        Some(peer) => Event::to_partner(&gateway.auditor, exchange, ITI_92, peer),
        None => Event::to_service(&gateway.auditor, exchange, ITI_92, "registry"),
    }
    .about_change(body);
    let call = |endpoint: Endpoint| async move {
        let header = endpoint.header(exchange.assertions.as_ref());
        let call = endpoint.call(ITI_92, header, None, |w, _| w.splice([&body.fragment()]));
        let reply = gateway
            .circuit_breakers
            .call(&endpoint.url, exchange.id, call)
            .await?;
        Ok::<_, Failure>(RegistryResponse::read(reply.envelope.body()?)?)
    };
    let errors = match destination
        .send(event, call, |response| Outcome::of_response(response, &[]))
        .await
    {
        Ok(response)
            if response.status == Status::Success
                || response.errors.iter().any(RegistryError::is_error) =>
        {
            response.errors
        }
        Ok(response) => {
            let unexplained = RegistryError::new(
                ErrorCode::XDSMetadataUpdateError,
                format!("{name} answered {:?} and gave no reason", response.status),
            );
            response
                .errors
                .into_iter()
                .chain([unexplained.at(home)])
                .collect()
        }
        Err(failure) => {
            let cause = failure.told_on(exchange.side);
            let fate = match &failure {
                _ if failure.surely_not_delivered() => {
                    "The update was not delivered, and may be sent again"
                }
                _ if failure.is_refusal() => "The update was refused",
                _ => {
                    "The outcome is unknown: the update may have been applied, so query before sending it again"
                }
            };
            vec![
                RegistryError::new(
                    ErrorCode::XDSUnavailableCommunity,
                    format!("{name} {cause}. {fate}"),
                )
                .at(home),
            ]
        }
    };
    RegistryResponse::new(errors)
}
