//! PIXV3 Query (ITI-45): a patient's ids in another domain.

use soap::xml::{Element, Fragment, Writer};

use crate::error::{exactly_one, expect};
use crate::{Dtm, Malformed, PatientId};

const HL7: &str = "urn:hl7-org:v3";
const INTERACTIONS: &str = "2.16.840.1.113883.1.6";

pub struct PixQuery {
    pub patient: PatientId,
    /// The OID of the domain that is wanted.
    pub domain: String,
    id: String,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PixError {
    #[error("answered with a malformed message: {0}")]
    Malformed(#[from] Malformed),
    #[error("does not know the domain {0}")]
    UnknownDomain(String),
    #[error("answered {0}, which gives no id and does not say that there is none")]
    Inconclusive(String),
}

impl PixQuery {
    pub fn new(patient: PatientId, domain: &str) -> Self {
        Self {
            patient,
            domain: domain.to_owned(),
            id: uuid::Uuid::new_v4().to_string().to_uppercase(),
        }
    }

    /// The queryByParameter element, which an audit record holds too.
    pub fn parameters(&self) -> Fragment {
        Fragment::build(|w| {
            w.element("queryByParameter")
                .attribute("xmlns", HL7)
                .children(|w| {
                    w.element("queryId").attribute("root", &self.id).empty();
                    w.element("statusCode").attribute("code", "new").empty();
                    w.element("responsePriorityCode")
                        .attribute("code", "I")
                        .empty();
                    w.element("parameterList").children(|w| {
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
                    });
                });
        })
    }

    /// `sender` and `receiver` are the OIDs of the two devices (3.45.4.1.2.3).
    pub fn write(&self, w: &mut Writer, sender: &str, receiver: &str, now: &Dtm) {
        w.element("PRPA_IN201309UV02")
            .attribute("xmlns", HL7)
            .attribute("ITSVersion", "XML_1.0")
            .children(|w| {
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
                for (name, code) in [
                    ("processingCode", "P"),
                    ("processingModeCode", "T"),
                    ("acceptAckCode", "AL"),
                ] {
                    w.element(name).attribute("code", code).empty();
                }
                for (name, code, oid) in [("receiver", "RCV", receiver), ("sender", "SND", sender)]
                {
                    w.element(name).attribute("typeCode", code).children(|w| {
                        let device = w
                            .element("device")
                            .attribute("classCode", "DEV")
                            .attribute("determinerCode", "INSTANCE");
                        device.children(|w| w.element("id").attribute("root", oid).empty());
                    });
                }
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
            });
    }

    /// The ids in the wanted domain; none only if the manager says so (3.45.4.2.3).
    pub fn read_response(&self, body: Element<'_>) -> Result<Vec<PatientId>, PixError> {
        let acknowledgement = exactly_one(
            expect(body, HL7, "PRPA_IN201310UV02")?,
            HL7,
            "acknowledgement",
        )?;
        let code = |from, path| {
            along(from, path)
                .first()
                .and_then(|element| element.token("code"))
                .unwrap_or_default()
        };
        let codes = (
            code(acknowledgement, &["typeCode"]),
            code(
                body,
                &["controlActProcess", "queryAck", "queryResponseCode"],
            ),
        );
        let unknown = |parameter: &str| {
            acknowledgement
                .children_named(HL7, "acknowledgementDetail")
                .any(|detail| {
                    code(detail, &["code"]) == "204"
                        && along(detail, &["location"])
                            .iter()
                            .any(|at| at.text().contains(parameter))
                })
        };
        let mut ids = Vec::new();
        for patient in along(
            body,
            &[
                "controlActProcess",
                "subject",
                "registrationEvent",
                "subject1",
                "patient",
            ],
        ) {
            for id in [
                along(patient, &["id"]),
                along(patient, &["patientPerson", "asOtherIDs", "id"]),
            ]
            .concat()
            {
                let id = id
                    .token("extension")
                    .zip(id.token("root"))
                    .and_then(|(id, domain)| PatientId::new(&id, &domain));
                ids.extend(id.filter(|id| id.domain == self.domain && !ids.contains(id)));
            }
        }
        match (codes.0.as_str(), codes.1.as_str()) {
            ("AA", "OK") if !ids.is_empty() => Ok(ids),
            ("AA", "NF") => Ok(Vec::new()),
            ("AE", _) if unknown("dataSource") => Err(PixError::UnknownDomain(self.domain.clone())),
            ("AE", _) if unknown("patientIdentifier") => Ok(Vec::new()),
            (acknowledged, found) => Err(PixError::Inconclusive(format!(
                "{acknowledged:.8}/{found:.8}"
            ))),
        }
    }
}

/// The elements at the end of a path of names.
fn along<'a>(from: Element<'a>, path: &[&str]) -> Vec<Element<'a>> {
    path.iter().fold(vec![from], |level, name| {
        level
            .into_iter()
            .flat_map(|parent| parent.children_named(HL7, name))
            .collect()
    })
}
