//! The ATNA audit trail (ITI-20): records in files first, and from there to a repository.

mod message;
pub mod syslog;
mod trail;
mod transaction;

use std::net::IpAddr;

pub use trail::{Trail, Unwritable};
pub use transaction::{Event, Outcome};
use xds::rim::Code;

use self::message::{Message, Object, Participant, dicom};
use crate::gateway::Gateway;
use crate::work::Item;

async fn write(gateway: &Gateway, messages: Vec<Message>) -> Result<(), Unwritable> {
    gateway.trail.append(messages.iter().map(|message| message.write(&gateway.config.home)).collect()).await
}

fn us(gateway: &Gateway) -> Participant {
    Participant {
        id: "xca-gateway".to_owned(),
        name: Some(gateway.config.name.clone()),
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

pub async fn application(gateway: &Gateway, started: bool) -> Result<(), Unwritable> {
    let kind =
        if started { dicom("110120", "Application Start") } else { dicom("110121", "Application Stop") };
    let application = Participant { role: Some(dicom("110150", "Application")), ..us(gateway) };
    write(
        gateway,
        vec![Message::new(dicom("110100", "Application Activity"), Some(kind), "E", vec![application])],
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
pub async fn denied(gateway: &Gateway, denial: Denial, who: &str, address: Option<IpAddr>, cause: &str) {
    let Some(left_out) = gateway.trail.ration_denials(denial) else { return };
    let alert = dicom("110113", "Security Alert");
    let (id, kind) = match denial {
        Denial::Node => (alert, dicom("110126", "Node Authentication")),
        Denial::Restricted => (alert, dicom("110132", "Use of Restricted Function")),
        Denial::User => (dicom("110114", "User Authentication"), dicom("110122", "Login")),
    };
    let also = if left_out > 0 {
        format!(" ({left_out} refusals before this one came too fast to be recorded)")
    } else {
        String::new()
    };
    let subject =
        Object::new(who, (2, 13), dicom("110182", "Node ID")).detail("Alert Description", Some(cause));
    let message = Message {
        failed: true,
        description: Some(format!("{cause}{also}")),
        objects: if matches!(denial, Denial::User) { Vec::new() } else { vec![subject] },
        ..Message::new(id, Some(kind), "E", vec![someone(who, address), us(gateway)])
    };
    let _ = write(gateway, vec![message]).await;
}

/// Who acts through the admin listener.
#[derive(Clone)]
pub struct Actor {
    pub name: String,
    pub address: IpAddr,
}

impl Actor {
    fn message(
        &self,
        gateway: &Gateway,
        id: Code,
        kind: Option<Code>,
        action: &'static str,
        what: &str,
    ) -> Message {
        Message {
            description: Some(what.to_owned()),
            ..Message::new(id, kind, action, vec![someone(&self.name, Some(self.address)), us(gateway)])
        }
    }

    pub async fn session(&self, gateway: &Gateway, begins: bool) -> Result<(), Unwritable> {
        let kind = if begins { dicom("110122", "Login") } else { dicom("110123", "Logout") };
        write(
            gateway,
            vec![self.message(
                gateway,
                dicom("110114", "User Authentication"),
                Some(kind),
                "E",
                "The console",
            )],
        )
        .await
    }

    /// Changed who may sign in.
    pub async fn configured(&self, gateway: &Gateway, what: &str) -> Result<(), Unwritable> {
        write(
            gateway,
            vec![self.message(
                gateway,
                dicom("110113", "Security Alert"),
                Some(dicom("110129", "Security Configuration")),
                "E",
                what,
            )],
        )
        .await
    }

    /// Saw work items. One record each, since a record has one patient (3.20.7.1).
    pub async fn viewed(&self, gateway: &Gateway, items: &[Item]) -> Result<(), Unwritable> {
        let viewed = |item: &Item| {
            let what = format!("Viewed the work item {}", item.id);
            self.on_record(
                gateway,
                "R",
                &what,
                item.patient.as_deref(),
                item.documents.iter().map(|document| &document.entry.unique_id),
            )
        };
        write(gateway, items.iter().map(viewed).collect()).await
    }

    /// Read (`R`), changed (`U`) or added (`C`) something about patients.
    pub async fn acted(
        &self,
        gateway: &Gateway,
        action: &'static str,
        what: &str,
        patient: Option<&str>,
        documents: &[String],
    ) -> Result<(), Unwritable> {
        write(gateway, vec![self.on_record(gateway, action, what, patient, documents)]).await
    }

    fn on_record<'a>(
        &self,
        gateway: &Gateway,
        action: &'static str,
        what: &str,
        patient: Option<&str>,
        documents: impl IntoIterator<Item = &'a String>,
    ) -> Message {
        let document = |id: &String| Object::new(id, (2, 3), Code::new("9", "Report Number", "RFC-3881"));
        let objects =
            patient.map(Object::patient).into_iter().chain(documents.into_iter().map(document)).collect();
        Message { objects, ..self.message(gateway, dicom("110110", "Patient Record"), None, action, what) }
    }
}
