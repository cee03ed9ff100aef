//! The audit records of the gateway's own start and stop.

use xds::rim::Code;

use super::auditor::Auditor;
use super::message::{Action, Message, Participant, dicom};
use super::writer::Unwritable;

/// Records that the gateway has started.
pub async fn application_started(auditor: &Auditor) -> Result<(), Unwritable> {
    record_activity(auditor, dicom("110120", "Application Start")).await
}

/// Records that the gateway is stopping.
pub async fn application_stopped(auditor: &Auditor) -> Result<(), Unwritable> {
    record_activity(auditor, dicom("110121", "Application Stop")).await
}

async fn record_activity(auditor: &Auditor, event_type: Code) -> Result<(), Unwritable> {
    let application = Participant {
        role: Some(dicom("110150", "Application")),
        ..auditor.participant()
    };
    let event_id = dicom("110100", "Application Activity");
    let messages = vec![Message::new(
        event_id,
        Some(event_type),
        Action::Execute,
        vec![application],
    )];
    auditor.append(&messages).await
}
