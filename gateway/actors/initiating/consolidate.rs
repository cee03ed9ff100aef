//! Checks what a partner has sent, whether in a response or in Deferred Results.

use deferred_store::Leg;
use soap::{Attachment, Message};
use xds::{Answer, AskedPatient, PatientsFound, Request, Response};

use crate::config::{Config, Partner};
use crate::identity::patients;
use crate::transport::outbound::attach;

/// Returns as much of a response as this partner may give, with the documents that came in its
/// `message`, and the other patients whom it named.
pub fn consolidate(
    config: &Config,
    partner: &Partner,
    leg: &Leg,
    request: &Request,
    asked: &AskedPatient,
    mut response: Response<'_>,
    message: &Message,
) -> (Answer<Attachment>, PatientsFound) {
    let patients = patients::compare(&mut response, asked, &leg.name);
    let defects = Vec::from_iter(response.sparse_metadata());
    if !defects.is_empty() {
        tracing::info!("{} returned entries with {}", leg.name, defects.join(", "));
    }
    let checked = response.from_partner(
        &leg.name,
        &partner.id,
        |home| config.authority(partner, home),
        request,
        &leg.documents,
    );
    let answer = Answer {
        results: attach(checked.results, message, &leg.name),
        deferral: checked.deferral,
    };
    (answer, patients)
}
