//! The DICOM audit message (PS3.15 A.5), written on one line.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{SecondsFormat, Utc};
use soap::xml::Writer;
use xds::rim::Code;
use xds::{DocumentRequest, HomeCommunityId, User};

use crate::text::one_line;

// The values of EventOutcomeIndicator.
const SUCCESS: &str = "0";
const SERIOUS_FAILURE: &str = "8";

// The values of NetworkAccessPointTypeCode.
const MACHINE_NAME: &str = "1";
const IP_ADDRESS: &str = "2";

/// What an event does to data: its EventActionCode.
#[derive(Clone, Copy)]
pub enum Action {
    Create,
    Read,
    Update,
    Delete,
    Execute,
}

impl Action {
    fn code(self) -> &'static str {
        match self {
            Self::Create => "C",
            Self::Read => "R",
            Self::Update => "U",
            Self::Delete => "D",
            Self::Execute => "E",
        }
    }
}

/// One audit record.
#[derive(Clone)]
pub struct Message {
    pub event_id: Code,
    pub event_type: Option<Code>,
    pub action: Action,
    pub failed: bool,
    /// The EventOutcomeDescription.
    pub description: Option<String>,
    pub participants: Vec<Participant>,
    /// The person whom a verified assertion names, who is a further participant.
    pub user: Option<User>,
    pub objects: Vec<Object>,
}

impl Message {
    /// Makes the record of a success that has no description, user or objects.
    pub fn new(
        event_id: Code,
        event_type: Option<Code>,
        action: Action,
        participants: Vec<Participant>,
    ) -> Self {
        Self {
            event_id,
            event_type,
            action,
            failed: false,
            description: None,
            participants,
            user: None,
            objects: Vec::new(),
        }
    }

    /// Returns the message as XML, dated now and with `home` as its source.
    pub fn to_xml(&self, home: &HomeCommunityId) -> String {
        let mut w = Writer::document();
        w.element("AuditMessage").children(|w| {
            self.write_event(w);
            for participant in &self.participants {
                participant.write(w);
            }
            if let Some(user) = &self.user {
                write_user(w, user);
            }
            write_source(w, home);
            for object in &self.objects {
                object.write(w);
            }
        });
        w.finish()
    }

    fn write_event(&self, w: &mut Writer) {
        let now = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let outcome = if self.failed {
            SERIOUS_FAILURE
        } else {
            SUCCESS
        };
        w.element("EventIdentification")
            .attribute("EventActionCode", self.action.code())
            .attribute("EventDateTime", now)
            .attribute("EventOutcomeIndicator", outcome)
            .children(|w| self.write_event_children(w));
    }

    fn write_event_children(&self, w: &mut Writer) {
        write_code(w, "EventID", &self.event_id);
        if let Some(event_type) = &self.event_type {
            write_code(w, "EventTypeCode", event_type);
        }
        if let Some(description) = &self.description {
            w.element("EventOutcomeDescription")
                .text(one_line(description));
        }
        if let Some(user) = &self.user {
            for purpose in &user.purposes {
                write_code(w, "PurposeOfUse", purpose);
            }
        }
    }
}

fn write_user(w: &mut Writer, user: &User) {
    w.element("ActiveParticipant")
        .attribute("UserID", &user.id)
        .attribute("UserName", user.audit_name())
        .optional("AlternativeUserID", user.name.as_ref())
        .attribute("UserIsRequestor", "true")
        .children(|w| {
            for role in &user.roles {
                write_code(w, "RoleIDCode", role);
            }
        });
}

fn write_source(w: &mut Writer, home: &HomeCommunityId) {
    let source_type = dicom("4", "Application Server Process");
    w.element("AuditSourceIdentification")
        .attribute("AuditEnterpriseSiteID", home.oid())
        .attribute("AuditSourceID", home)
        .children(|w| write_code(w, "AuditSourceTypeCode", &source_type));
}

/// A system or a person that takes part in an event: an ActiveParticipant.
#[derive(Clone, Default)]
pub struct Participant {
    pub id: String,
    pub name: Option<String>,
    pub is_requester: bool,
    /// Whether it is this gateway. The side that writes the record gives its process id.
    pub is_us: bool,
    /// A DNS name or an IP address.
    pub host: Option<String>,
    pub role: Option<Code>,
}

impl Participant {
    /// Describes someone who asks something of the gateway.
    pub fn requester(name: &str, address: Option<IpAddr>) -> Self {
        Self {
            id: name.to_owned(),
            is_requester: true,
            host: address.map(|ip| ip.to_string()),
            ..Self::default()
        }
    }

    fn write(&self, w: &mut Writer) {
        let process_id = if self.is_us {
            Some(std::process::id().to_string())
        } else {
            None
        };
        let is_requester = if self.is_requester { "true" } else { "false" };
        let host = self
            .host
            .as_deref()
            .map(|host| host.trim_matches(['[', ']']));
        w.element("ActiveParticipant")
            .attribute("UserID", &self.id)
            .optional("AlternativeUserID", process_id)
            .optional("UserName", self.name.as_ref())
            .attribute("UserIsRequestor", is_requester)
            .optional("NetworkAccessPointID", host)
            .optional("NetworkAccessPointTypeCode", host.map(access_point_type))
            .children(|w| {
                if let Some(role) = &self.role {
                    write_code(w, "RoleIDCode", role);
                }
            });
    }
}

fn access_point_type(host: &str) -> &'static str {
    if host.parse::<IpAddr>().is_ok() {
        IP_ADDRESS
    } else {
        MACHINE_NAME
    }
}

/// What an event concerns, such as a patient, a document or a query: a participant object.
#[derive(Clone)]
pub struct Object {
    pub id: String,
    pub kind: ObjectKind,
    pub id_type: Code,
    /// The XML of a query.
    pub query: Option<String>,
    pub details: Vec<Detail>,
}

/// An object's ParticipantObjectTypeCode and ParticipantObjectTypeCodeRole.
#[derive(Clone, Copy)]
pub struct ObjectKind {
    type_code: u8,
    role: u8,
}

impl ObjectKind {
    // The type codes.
    const PERSON: u8 = 1;
    const SYSTEM_OBJECT: u8 = 2;

    pub const PATIENT: Self = Self::new(Self::PERSON, 1);
    /// A document or a registry object.
    pub const REPORT: Self = Self::new(Self::SYSTEM_OBJECT, 3);
    /// The node that a security alert is about.
    pub const SECURITY_RESOURCE: Self = Self::new(Self::SYSTEM_OBJECT, 13);
    /// A submission set.
    pub const JOB: Self = Self::new(Self::SYSTEM_OBJECT, 20);
    pub const QUERY: Self = Self::new(Self::SYSTEM_OBJECT, 24);

    const fn new(type_code: u8, role: u8) -> Self {
        Self { type_code, role }
    }
}

/// A named value that says more about an object: a ParticipantObjectDetail.
#[derive(Clone)]
pub struct Detail {
    name: &'static str,
    value: String,
}

impl Object {
    pub fn new(id: &str, kind: ObjectKind, id_type: Code) -> Self {
        Self {
            id: id.to_owned(),
            kind,
            id_type,
            query: None,
            details: Vec::new(),
        }
    }

    /// Names a patient.
    pub fn patient(id: &str) -> Self {
        let id_type = Code::new("2", "Patient Number", "RFC-3881");
        Self::new(id, ObjectKind::PATIENT, id_type)
    }

    /// Names a document by its uniqueId alone.
    pub fn document(unique_id: &str) -> Self {
        let id_type = Code::new("9", "Report Number", "RFC-3881");
        Self::new(unique_id, ObjectKind::REPORT, id_type)
    }

    /// Names a document with its repository and its community.
    pub fn requested_document(request: &DocumentRequest) -> Self {
        Self::document(&request.document)
            .detail("Repository Unique Id", Some(&request.repository))
            .detail("ihe:homeCommunityID", request.home.as_ref())
    }

    /// Adds a detail, if there is a value for it.
    pub fn detail(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        if let Some(value) = value {
            let value = value.to_string();
            self.details.push(Detail { name, value });
        }
        self
    }

    fn write(&self, w: &mut Writer) {
        w.element("ParticipantObjectIdentification")
            .attribute("ParticipantObjectID", &self.id)
            .attribute("ParticipantObjectTypeCode", self.kind.type_code.to_string())
            .attribute("ParticipantObjectTypeCodeRole", self.kind.role.to_string())
            .children(|w| self.write_children(w));
    }

    fn write_children(&self, w: &mut Writer) {
        write_code(w, "ParticipantObjectIDTypeCode", &self.id_type);
        if let Some(query) = &self.query {
            w.element("ParticipantObjectQuery")
                .text(STANDARD.encode(query));
        }
        for detail in &self.details {
            w.element("ParticipantObjectDetail")
                .attribute("type", detail.name)
                .attribute("value", STANDARD.encode(&detail.value))
                .empty();
        }
    }
}

/// Makes a code of DICOM's own coding scheme.
pub fn dicom(code: &str, text: &str) -> Code {
    Code::new(code, text, "DCM")
}

fn write_code(w: &mut Writer, name: &'static str, code: &Code) {
    w.element(name)
        .attribute("csd-code", &code.code)
        .attribute("codeSystemName", &code.scheme)
        .attribute("originalText", &code.display)
        .empty();
}
