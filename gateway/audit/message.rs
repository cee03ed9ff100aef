//! The DICOM audit message (PS3.15 A.5), written on one line.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{SecondsFormat, Utc};
use soap::xml::Writer;
use xds::rim::Code;
use xds::{DocumentRequest, User};

use xds::HomeCommunityId;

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

#[derive(Clone)]
pub struct Message {
    pub id: Code,
    pub kind: Option<Code>,
    pub action: Action,
    pub failed: bool,
    pub description: Option<String>,
    pub participants: Vec<Participant>,
    pub user: Option<User>,
    pub objects: Vec<Object>,
}

#[derive(Clone, Default)]
pub struct Participant {
    pub id: String,
    pub name: Option<String>,
    pub is_requester: bool,
    /// The side that writes the record gives its process id.
    pub is_us: bool,
    /// A DNS name or an IP address.
    pub host: Option<String>,
    pub role: Option<Code>,
}

#[derive(Clone)]
pub struct Object {
    pub id: String,
    /// TypeCode, and TypeCodeRole.
    pub kind: (u8, u8),
    pub id_type: Code,
    pub query: Option<String>,
    pub details: Vec<(&'static str, String)>,
}

pub fn dicom(code: &str, text: &str) -> Code {
    Code::new(code, text, "DCM")
}

impl Object {
    pub fn new(id: &str, kind: (u8, u8), id_type: Code) -> Self {
        Self {
            id: id.to_owned(),
            kind,
            id_type,
            query: None,
            details: Vec::new(),
        }
    }

    pub fn detail(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.details
            .extend(value.map(|value| (name, value.to_string())));
        self
    }

    pub fn patient(id: &str) -> Self {
        Self::new(id, (1, 1), Code::new("2", "Patient Number", "RFC-3881"))
    }

    pub fn document(item: &DocumentRequest) -> Self {
        let document = Self::new(
            &item.document,
            (2, 3),
            Code::new("9", "Report Number", "RFC-3881"),
        );
        document
            .detail("Repository Unique Id", Some(&item.repository))
            .detail("ihe:homeCommunityID", item.home.as_ref())
    }
}

impl Message {
    pub fn new(
        id: Code,
        kind: Option<Code>,
        action: Action,
        participants: Vec<Participant>,
    ) -> Self {
        Self {
            id,
            kind,
            action,
            failed: false,
            description: None,
            participants,
            user: None,
            objects: Vec::new(),
        }
    }

    pub fn write(&self, home: &HomeCommunityId) -> String {
        let mut w = Writer::document();
        w.element("AuditMessage").children(|w| {
            let event = w
                .element("EventIdentification")
                .attribute("EventActionCode", self.action.code())
                .attribute(
                    "EventDateTime",
                    Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true),
                )
                .attribute("EventOutcomeIndicator", if self.failed { "8" } else { "0" });
            event.children(|w| {
                coded(w, "EventID", [&self.id]);
                coded(w, "EventTypeCode", &self.kind);
                self.description.iter().for_each(|text| {
                    w.element("EventOutcomeDescription")
                        .text(crate::text::one_line(text))
                });
                coded(
                    w,
                    "PurposeOfUse",
                    self.user.iter().flat_map(|user| &user.purposes),
                );
            });
            self.participants
                .iter()
                .for_each(|participant| participant.write(w));
            if let Some(user) = &self.user {
                let human = w
                    .element("ActiveParticipant")
                    .attribute("UserID", &user.id)
                    .attribute("UserName", user.audit_name());
                let human = human
                    .optional("AlternativeUserID", user.name.as_ref())
                    .attribute("UserIsRequestor", "true");
                human.children(|w| coded(w, "RoleIDCode", &user.roles));
            }
            let source = w
                .element("AuditSourceIdentification")
                .attribute("AuditEnterpriseSiteID", home.oid());
            source.attribute("AuditSourceID", home).children(|w| {
                coded(
                    w,
                    "AuditSourceTypeCode",
                    [&dicom("4", "Application Server Process")],
                )
            });
            self.objects.iter().for_each(|object| object.write(w));
        });
        w.finish()
    }
}

impl Participant {
    fn write(&self, w: &mut Writer) {
        let host = self
            .host
            .as_deref()
            .map(|host| host.trim_matches(['[', ']']));
        w.element("ActiveParticipant")
            .attribute("UserID", &self.id)
            .optional(
                "AlternativeUserID",
                self.is_us.then(|| std::process::id().to_string()),
            )
            .optional("UserName", self.name.as_ref())
            .attribute(
                "UserIsRequestor",
                if self.is_requester { "true" } else { "false" },
            )
            .optional("NetworkAccessPointID", host)
            .optional(
                "NetworkAccessPointTypeCode",
                host.map(|host| {
                    if host.parse::<std::net::IpAddr>().is_ok() {
                        "2"
                    } else {
                        "1"
                    }
                }),
            )
            .children(|w| coded(w, "RoleIDCode", &self.role));
    }
}

impl Object {
    fn write(&self, w: &mut Writer) {
        w.element("ParticipantObjectIdentification")
            .attribute("ParticipantObjectID", &self.id)
            .attribute("ParticipantObjectTypeCode", self.kind.0.to_string())
            .attribute("ParticipantObjectTypeCodeRole", self.kind.1.to_string())
            .children(|w| {
                coded(w, "ParticipantObjectIDTypeCode", [&self.id_type]);
                self.query.iter().for_each(|query| {
                    w.element("ParticipantObjectQuery")
                        .text(STANDARD.encode(query))
                });
                for (name, value) in &self.details {
                    w.element("ParticipantObjectDetail")
                        .attribute("type", name)
                        .attribute("value", STANDARD.encode(value))
                        .empty();
                }
            });
    }
}

fn coded<'a>(w: &mut Writer, name: &'static str, codes: impl IntoIterator<Item = &'a Code>) {
    for code in codes {
        w.element(name)
            .attribute("csd-code", &code.code)
            .attribute("codeSystemName", &code.scheme)
            .attribute("originalText", &code.display)
            .empty();
    }
}
