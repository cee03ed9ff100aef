//! The audit records of callers who are turned away.

use std::net::IpAddr;

use xds::rim::Code;

use super::auditor::Auditor;
use super::denial_limit::{DenialLimit, DenialLimits};
use super::message::{Action, Message, Object, ObjectKind, Participant, dicom};

/// Why someone was turned away.
#[derive(Clone, Copy)]
pub enum Denial {
    /// A handshake failed, or a certificate is nobody's.
    Node,
    /// An assertion, a token or a password was refused.
    User,
    /// A known caller asked for what it may not have.
    Restricted,
}

impl Denial {
    fn limit(self, limits: &DenialLimits) -> &DenialLimit {
        match self {
            Self::Node => &limits.node,
            Self::User => &limits.user,
            Self::Restricted => &limits.restricted,
        }
    }

    fn event_id(self) -> Code {
        match self {
            Self::Node | Self::Restricted => dicom("110113", "Security Alert"),
            Self::User => dicom("110114", "User Authentication"),
        }
    }

    fn event_type(self) -> Code {
        match self {
            Self::Node => dicom("110126", "Node Authentication"),
            Self::User => dicom("110122", "Login"),
            Self::Restricted => dicom("110132", "Use of Restricted Function"),
        }
    }
}

/// Records that someone was turned away. The refusal stands even if the trail fails.
pub async fn denied(
    auditor: &Auditor,
    denial: Denial,
    who: &str,
    address: Option<IpAddr>,
    cause: &str,
) {
    let Some(unrecorded) = denial.limit(&auditor.trail.denial_limits).admit() else {
        return;
    };
    let participants = vec![Participant::requester(who, address), auditor.participant()];
    let mut message = Message::new(
        denial.event_id(),
        Some(denial.event_type()),
        Action::Execute,
        participants,
    );
    message.failed = true;
    message.description = Some(describe(cause, unrecorded));
    if matches!(denial, Denial::Node | Denial::Restricted) {
        let node = Object::new(
            who,
            ObjectKind::SECURITY_RESOURCE,
            dicom("110182", "Node ID"),
        );
        message
            .objects
            .push(node.detail("Alert Description", Some(cause)));
    }
    let messages = vec![message];
    let _ = auditor.append(&messages).await;
}

fn describe(cause: &str, unrecorded: u64) -> String {
    if unrecorded == 0 {
        return cause.to_owned();
    }
    format!("{cause} ({unrecorded} refusals before this one came too fast to be recorded)")
}
