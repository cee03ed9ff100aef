//! The audit records of what staff do through the admin listener.

use std::net::IpAddr;

use xds::rim::Code;

use super::access::Access;
use super::auditor::Auditor;
use super::message::{Action, Message, Participant, dicom};
use super::writer::Unwritable;

/// Someone who acts through the admin listener.
#[derive(Clone)]
pub struct AdminUser {
    pub name: String,
    pub address: IpAddr,
}

impl AdminUser {
    /// Records that this user has signed in to the console.
    pub async fn signed_in(&self, auditor: &Auditor) -> Result<(), Unwritable> {
        self.record_authentication(auditor, dicom("110122", "Login"))
            .await
    }

    /// Records that this user has signed out of the console.
    pub async fn signed_out(&self, auditor: &Auditor) -> Result<(), Unwritable> {
        self.record_authentication(auditor, dicom("110123", "Logout"))
            .await
    }

    /// Records that this user has changed who may sign in.
    pub async fn configured(&self, auditor: &Auditor, what: &str) -> Result<(), Unwritable> {
        let event_id = dicom("110113", "Security Alert");
        let event_type = dicom("110129", "Security Configuration");
        let messages =
            vec![self.message(auditor, event_id, Some(event_type), Action::Execute, what)];
        auditor.append(&messages).await
    }

    /// Records that this user is about to read, change, add or delete something about a patient.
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
        let mut lines = Vec::new();
        for access in accesses {
            let messages = self.access_messages(auditor, action, &access);
            lines.extend(auditor.lines(&messages));
        }
        auditor.trail.append_before(lines).await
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
            let mut messages = self.access_messages(auditor, action, &access);
            for message in &mut messages {
                message.failed = true;
            }
            let _ = auditor.append(&messages).await;
        }
        outcome
    }

    async fn record_authentication(
        &self,
        auditor: &Auditor,
        event_type: Code,
    ) -> Result<(), Unwritable> {
        let event_id = dicom("110114", "User Authentication");
        let messages = vec![self.message(
            auditor,
            event_id,
            Some(event_type),
            Action::Execute,
            "The console",
        )];
        auditor.append(&messages).await
    }

    /// Builds a Patient Record message for each patient whom the access concerns.
    fn access_messages(&self, auditor: &Auditor, action: Action, access: &Access) -> Vec<Message> {
        let mut messages = Vec::new();
        for objects in access.objects_by_patient() {
            let event_id = dicom("110110", "Patient Record");
            let mut message = self.message(auditor, event_id, None, action, &access.what);
            message.objects = objects;
            messages.push(message);
        }
        messages
    }

    /// Builds a message whose participants are this user and the gateway.
    fn message(
        &self,
        auditor: &Auditor,
        event_id: Code,
        event_type: Option<Code>,
        action: Action,
        what: &str,
    ) -> Message {
        let user = Participant::requester(&self.name, Some(self.address));
        let participants = vec![user, auditor.participant()];
        let mut message = Message::new(event_id, event_type, action, participants);
        message.description = Some(what.to_owned());
        message
    }
}
