//! The ATNA audit trail (ITI-20): records in files first, and from there to a repository.

mod destination;
mod message;
mod outcome;
mod records;
pub mod syslog;
mod trail;
mod transaction;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

pub use destination::{Destination, Destinations};
pub use message::Action;
pub use outcome::Outcome;
pub use trail::{Trail, Unwritable};
pub use transaction::Event;
use xds::rim::Code;

use self::message::{Message, Object, Participant, dicom};
use crate::telemetry::metrics::Metrics;
use crate::transport::addresses::Addresses;

/// What audit records are written to, and what they say about this gateway.
pub struct Auditor {
    pub trail: Arc<Trail>,
    /// Counts each transaction as it is recorded.
    pub metrics: Arc<Metrics>,
    pub home: xds::HomeCommunityId,
    /// The name of this community.
    pub name: String,
    pub addresses: Addresses,
}

async fn write(auditor: &Auditor, messages: Vec<Message>) -> Result<(), Unwritable> {
    auditor
        .trail
        .append(
            messages
                .iter()
                .map(|message| message.write(&auditor.home))
                .collect(),
        )
        .await
}

fn us(auditor: &Auditor) -> Participant {
    Participant {
        id: "xca-gateway".to_owned(),
        name: Some(auditor.name.clone()),
        is_us: true,
        ..Participant::default()
    }
}

fn someone(name: &str, address: Option<IpAddr>) -> Participant {
    Participant {
        id: name.to_owned(),
        is_requester: true,
        host: address.map(|ip| ip.to_string()),
        ..Participant::default()
    }
}

pub async fn application_started(auditor: &Auditor) -> Result<(), Unwritable> {
    application_activity(auditor, dicom("110120", "Application Start")).await
}

pub async fn application_stopped(auditor: &Auditor) -> Result<(), Unwritable> {
    application_activity(auditor, dicom("110121", "Application Stop")).await
}

async fn application_activity(auditor: &Auditor, kind: Code) -> Result<(), Unwritable> {
    let application = Participant {
        role: Some(dicom("110150", "Application")),
        ..us(auditor)
    };
    write(
        auditor,
        vec![Message::new(
            dicom("110100", "Application Activity"),
            Some(kind),
            Action::Execute,
            vec![application],
        )],
    )
    .await
}

#[derive(Clone, Copy)]
pub enum Denial {
    /// A handshake failed, or a certificate is nobody's.
    Node,
    /// An assertion, a token or a password was refused.
    User,
    /// A known caller asked for what it may not have.
    Restricted,
}

/// Records that someone was turned away. The refusal stands even if the trail fails.
pub async fn denied(
    auditor: &Auditor,
    denial: Denial,
    who: &str,
    address: Option<IpAddr>,
    cause: &str,
) {
    let Some(left_out) = auditor.trail.ration_denials(denial) else {
        return;
    };
    let alert = dicom("110113", "Security Alert");
    let (id, kind) = match denial {
        Denial::Node => (alert, dicom("110126", "Node Authentication")),
        Denial::Restricted => (alert, dicom("110132", "Use of Restricted Function")),
        Denial::User => (
            dicom("110114", "User Authentication"),
            dicom("110122", "Login"),
        ),
    };
    let also = if left_out > 0 {
        format!(" ({left_out} refusals before this one came too fast to be recorded)")
    } else {
        String::new()
    };
    let subject = Object::new(who, (2, 13), dicom("110182", "Node ID"))
        .detail("Alert Description", Some(cause));
    let message = Message {
        failed: true,
        description: Some(format!("{cause}{also}")),
        objects: if matches!(denial, Denial::User) {
            Vec::new()
        } else {
            vec![subject]
        },
        ..Message::new(
            id,
            Some(kind),
            Action::Execute,
            vec![someone(who, address), us(auditor)],
        )
    };
    let _ = write(auditor, vec![message]).await;
}

/// Who acts through the admin listener.
#[derive(Clone)]
pub struct AdminUser {
    pub name: String,
    pub address: IpAddr,
}

impl AdminUser {
    fn message(
        &self,
        auditor: &Auditor,
        id: Code,
        kind: Option<Code>,
        action: Action,
        what: &str,
    ) -> Message {
        Message {
            description: Some(what.to_owned()),
            ..Message::new(
                id,
                kind,
                action,
                vec![someone(&self.name, Some(self.address)), us(auditor)],
            )
        }
    }

    pub async fn signed_in(&self, auditor: &Auditor) -> Result<(), Unwritable> {
        self.authentication(auditor, dicom("110122", "Login")).await
    }

    pub async fn signed_out(&self, auditor: &Auditor) -> Result<(), Unwritable> {
        self.authentication(auditor, dicom("110123", "Logout"))
            .await
    }

    async fn authentication(&self, auditor: &Auditor, kind: Code) -> Result<(), Unwritable> {
        write(
            auditor,
            vec![self.message(
                auditor,
                dicom("110114", "User Authentication"),
                Some(kind),
                Action::Execute,
                "The console",
            )],
        )
        .await
    }

    /// Changed who may sign in.
    pub async fn configured(&self, auditor: &Auditor, what: &str) -> Result<(), Unwritable> {
        write(
            auditor,
            vec![self.message(
                auditor,
                dicom("110113", "Security Alert"),
                Some(dicom("110129", "Security Configuration")),
                Action::Execute,
                what,
            )],
        )
        .await
    }

    /// Is about to read, change, add or delete something about a patient.
    pub async fn acted(
        &self,
        auditor: &Auditor,
        action: Action,
        what: &str,
        patient: Option<&str>,
    ) -> Result<(), Unwritable> {
        self.acted_on(auditor, action, vec![Access::new(what, patient)])
            .await
    }

    /// Like [`Self::acted`], with documents. Each patient gets a record of their own (3.20.7.1).
    pub async fn acted_on(
        &self,
        auditor: &Auditor,
        action: Action,
        accesses: Vec<Access>,
    ) -> Result<(), Unwritable> {
        let messages = accesses
            .into_iter()
            .flat_map(|access| self.on_record(auditor, action, access));
        auditor
            .trail
            .append_before(
                messages
                    .map(|message| message.write(&auditor.home))
                    .collect(),
            )
            .await
    }

    /// Records a change, and then makes it. If it fails, a second record says so.
    pub async fn perform<T, E: From<Unwritable>>(
        &self,
        auditor: &Auditor,
        action: Action,
        mut access: Access,
        change: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.acted_on(auditor, action, vec![access.clone()]).await?;
        let outcome = change.await;
        if outcome.is_err() {
            access.what.insert_str(0, "Not carried out: ");
            let messages = self.on_record(auditor, action, access).into_iter();
            let _ = write(
                auditor,
                messages
                    .map(|message| Message {
                        failed: true,
                        ..message
                    })
                    .collect(),
            )
            .await;
        }
        outcome
    }

    fn on_record(&self, auditor: &Auditor, action: Action, mut access: Access) -> Vec<Message> {
        if access.documents.is_empty() {
            access.documents.insert(access.patient, Vec::new());
        }
        let document =
            |id: &String| Object::new(id, (2, 3), Code::new("9", "Report Number", "RFC-3881"));
        let mut messages = Vec::new();
        for (patient, documents) in access.documents {
            let mut objects = Vec::from_iter(patient.as_deref().map(Object::patient));
            objects.extend(documents.iter().map(document));
            let message = self.message(
                auditor,
                dicom("110110", "Patient Record"),
                None,
                action,
                &access.what,
            );
            messages.push(Message { objects, ..message });
        }
        messages
    }
}

/// Something that a person does with patients' records.
#[derive(Clone)]
pub struct Access {
    what: String,
    /// Whom it concerns if it involves no documents.
    patient: Option<String>,
    /// The uniqueIds, by the patient of each.
    documents: BTreeMap<Option<String>, Vec<String>>,
}

impl Access {
    pub fn new(what: &str, patient: Option<&str>) -> Self {
        Self {
            what: what.to_owned(),
            patient: patient.map(str::to_owned),
            documents: BTreeMap::new(),
        }
    }

    /// Adds documents, each under the patient of its own entry.
    pub fn with(
        mut self,
        documents: impl IntoIterator<Item = impl Into<AccessedDocument>>,
    ) -> Self {
        for document in documents {
            let AccessedDocument { unique_id, patient } = document.into();
            let patient = patient.or_else(|| self.patient.clone());
            self.documents.entry(patient).or_default().push(unique_id);
        }
        self
    }
}

/// A document that a person sees or acts on.
pub struct AccessedDocument {
    pub unique_id: String,
    /// The patient of its entry, if that is known.
    pub patient: Option<String>,
}
