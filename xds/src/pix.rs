//! Writes a PIXV3 Query (ITI-45), and reads its response.

use soap::xml::{Element, Fragment, Writer};

use crate::malformed::{exactly_one, expect_element};
use crate::{Dtm, Malformed, PatientId};

/// The namespace of HL7 V3.
const HL7: &str = "urn:hl7-org:v3";

/// The OID of HL7's code system for interactions.
const INTERACTIONS: &str = "2.16.840.1.113883.1.6";

/// HL7's error code for an unknown key identifier.
const UNKNOWN_KEY: &str = "204";

/// A query to a PIX manager for a patient's ids in another domain.
pub struct PixQuery {
    /// The id by which the patient is already known.
    pub patient: PatientId,
    /// The OID of the domain that is wanted.
    pub domain: String,
    /// The UUID that identifies both the message and the query.
    id: String,
}

/// Why a PIX manager's response does not say which ids the patient has.
///
/// Each message completes a sentence whose subject is the manager.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PixError {
    /// The body is not a PIXV3 Query response.
    #[error("answered with a malformed message: {0}")]
    Malformed(#[from] Malformed),
    /// The manager does not know the wanted domain, which has this OID.
    #[error("does not know the domain {0}")]
    UnknownDomain(String),
    /// The response has no id and does not say that there is none. This holds its acknowledgement
    /// code and query response code, such as `AE/QE`.
    #[error("answered {0}, which gives no id and does not say that there is none")]
    Inconclusive(String),
}

impl PixQuery {
    /// Makes a query for the patient's ids in the domain with this OID.
    pub fn new(patient: PatientId, domain: &str) -> Self {
        Self {
            patient,
            domain: domain.to_owned(),
            id: uuid::Uuid::new_v4().to_string().to_uppercase(),
        }
    }

    /// Builds the queryByParameter element, which an audit record holds too.
    pub fn parameters(&self) -> Fragment {
        Fragment::build(|w| self.write_query_by_parameter(w))
    }

    fn write_query_by_parameter(&self, w: &mut Writer) {
        w.element("queryByParameter")
            .attribute("xmlns", HL7)
            .children(|w| {
                w.element("queryId").attribute("root", &self.id).empty();
                write_code(w, "statusCode", "new");
                write_code(w, "responsePriorityCode", "I");
                w.element("parameterList")
                    .children(|w| self.write_parameters(w));
            });
    }

    fn write_parameters(&self, w: &mut Writer) {
        w.element("dataSource").children(|w| {
            w.element("value").attribute("root", &self.domain).empty();
            w.element("semanticsText").text("DataSource.id");
        });
        w.element("patientIdentifier").children(|w| {
            w.element("value")
                .attribute("root", &self.patient.domain)
                .attribute("extension", self.patient.id())
                .empty();
            w.element("semanticsText").text("Patient.id");
        });
    }

    /// Writes the request. `sender` and `receiver` are the OIDs of the two devices (3.45.4.1.2.3).
    pub fn write(&self, w: &mut Writer, sender: &str, receiver: &str, now: &Dtm) {
        w.element("PRPA_IN201309UV02")
            .attribute("xmlns", HL7)
            .attribute("ITSVersion", "XML_1.0")
            .children(|w| {
                self.write_message_header(w, now);
                write_device(w, "receiver", "RCV", receiver);
                write_device(w, "sender", "SND", sender);
                self.write_control_act(w);
            });
    }

    fn write_message_header(&self, w: &mut Writer, now: &Dtm) {
        w.element("id")
            .attribute("root", &self.id)
            .attribute("extension", "1")
            .empty();
        w.element("creationTime")
            .attribute("value", format!("{now}+0000"))
            .empty();
        w.element("interactionId")
            .attribute("root", INTERACTIONS)
            .attribute("extension", "PRPA_IN201309UV02")
            .empty();
        write_code(w, "processingCode", "P");
        write_code(w, "processingModeCode", "T");
        write_code(w, "acceptAckCode", "AL");
    }

    fn write_control_act(&self, w: &mut Writer) {
        w.element("controlActProcess")
            .attribute("classCode", "CACT")
            .attribute("moodCode", "EVN")
            .children(|w| {
                w.element("code")
                    .attribute("code", "PRPA_TE201309UV02")
                    .attribute("codeSystem", INTERACTIONS)
                    .empty();
                w.splice([&self.parameters()]);
            });
    }

    /// Reads the patient's ids in the wanted domain from the manager's response.
    ///
    /// The list is empty only if the manager says that there are none (3.45.4.2.3).
    pub fn read_response(&self, body: Element<'_>) -> Result<Vec<PatientId>, PixError> {
        expect_element(body, HL7, "PRPA_IN201310UV02")?;
        let acknowledgement = exactly_one(body, HL7, "acknowledgement")?;
        let acknowledgement_code = code_at(acknowledgement, &["typeCode"]);
        let response_code = code_at(
            body,
            &["controlActProcess", "queryAck", "queryResponseCode"],
        );
        let ids = self.ids_in_wanted_domain(body);

        // AA is "application accept", AE is "application error", and NF is "no data found".
        match (acknowledgement_code.as_str(), response_code.as_str()) {
            ("AA", "OK") if !ids.is_empty() => Ok(ids),
            ("AA", "NF") => Ok(Vec::new()),
            ("AE", _) if reports_unknown(acknowledgement, "dataSource") => {
                Err(PixError::UnknownDomain(self.domain.clone()))
            }
            ("AE", _) if reports_unknown(acknowledgement, "patientIdentifier") => Ok(Vec::new()),
            _ => Err(PixError::Inconclusive(format!(
                "{acknowledgement_code:.8}/{response_code:.8}"
            ))),
        }
    }

    /// Returns each distinct id in a response that is in the wanted domain.
    fn ids_in_wanted_domain(&self, body: Element<'_>) -> Vec<PatientId> {
        const PATIENT_PATH: &[&str] = &[
            "controlActProcess",
            "subject",
            "registrationEvent",
            "subject1",
            "patient",
        ];

        let mut ids = Vec::new();
        for patient in elements_at(body, PATIENT_PATH) {
            let mut id_elements = elements_at(patient, &["id"]);
            id_elements.extend(elements_at(patient, &["patientPerson", "asOtherIDs", "id"]));
            for id in id_elements.into_iter().filter_map(read_patient_id) {
                if id.domain == self.domain && !ids.contains(&id) {
                    ids.push(id);
                }
            }
        }
        ids
    }
}

fn write_code(w: &mut Writer, name: &'static str, code: &str) {
    w.element(name).attribute("code", code).empty();
}

/// Writes the sender or the receiver of a message.
fn write_device(w: &mut Writer, role: &'static str, type_code: &str, oid: &str) {
    w.element(role)
        .attribute("typeCode", type_code)
        .children(|w| {
            w.element("device")
                .attribute("classCode", "DEV")
                .attribute("determinerCode", "INSTANCE")
                .children(|w| w.element("id").attribute("root", oid).empty());
        });
}

fn read_patient_id(element: Element<'_>) -> Option<PatientId> {
    let id = element.token("extension")?;
    let domain = element.token("root")?;
    PatientId::new(&id, &domain)
}

/// Whether an acknowledgement says that the manager does not know the value of this parameter.
fn reports_unknown(acknowledgement: Element<'_>, parameter: &str) -> bool {
    let names_parameter = |location: Element<'_>| location.text().contains(parameter);
    acknowledgement
        .children_named(HL7, "acknowledgementDetail")
        .filter(|detail| code_at(*detail, &["code"]) == UNKNOWN_KEY)
        .any(|detail| detail.children_named(HL7, "location").any(names_parameter))
}

/// Returns the `code` of the first element at the end of a path, or else an empty string.
fn code_at(from: Element<'_>, path: &[&str]) -> String {
    elements_at(from, path)
        .first()
        .and_then(|element| element.token("code"))
        .unwrap_or_default()
}

/// Returns the elements at the end of a path of child names.
fn elements_at<'a>(from: Element<'a>, path: &[&str]) -> Vec<Element<'a>> {
    let mut level = vec![from];
    for name in path {
        level = level
            .into_iter()
            .flat_map(|parent| parent.children_named(HL7, name))
            .collect();
    }
    level
}
