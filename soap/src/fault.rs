//! SOAP faults, ours and other people's.

use http::StatusCode;
use serde::{Deserialize, Serialize};

use crate::xml::{Element, Fragment, Writer};
use crate::{Error, ns};

/// The most subcodes that are kept of a received fault.
const MAX_SUBCODES: usize = 4;
/// The most characters that are kept of a received fault's reason.
const MAX_REASON_CHARS: usize = 500;

/// The top-level code of a fault (SOAP 1.2 Part 1, 5.4.6).
// The variants' names are written into faults, and stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FaultCode {
    /// The envelope is not of SOAP 1.2.
    VersionMismatch,
    /// A mandatory header block was not understood.
    MustUnderstand,
    /// The message is wrong, and sending it again will not help.
    Sender,
    /// The message may succeed later.
    Receiver,
}

impl FaultCode {
    /// Reads a code of SOAP 1.2 or 1.1. An unknown one counts as `Receiver`.
    fn from_qname(qname: &str) -> Self {
        // SOAP 1.1 refines a code after a dot, as in `Client.Authentication`.
        match local_part(qname).split('.').next() {
            Some("Sender" | "Client") => Self::Sender,
            Some("MustUnderstand") => Self::MustUnderstand,
            Some("VersionMismatch") => Self::VersionMismatch,
            _ => Self::Receiver,
        }
    }
}

/// The subcode of a WS-Security fault (SOAP Message Security 1.1, 12).
// The variants' names are written into faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecurityFault {
    /// A signature or encryption algorithm is not supported.
    UnsupportedAlgorithm,
    /// The Security header could not be processed.
    InvalidSecurity,
    /// A security token is invalid.
    InvalidSecurityToken,
    /// A security token could not be authenticated or authorised.
    FailedAuthentication,
    /// A signature is invalid.
    FailedCheck,
}

/// The expanded name of a header block.
pub(crate) struct HeaderName<'a> {
    pub namespace: &'a str,
    pub local: &'a str,
}

/// A SOAP fault, either to be sent or as it was received.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    /// Whose fault it is, or which rule of SOAP was broken.
    pub code: FaultCode,
    /// The explanation for a person.
    pub reason: String,
    /// The subcodes as QNames, outermost first. Ours have the prefix `wsa` or `wsse`.
    subcodes: Vec<String>,
    detail: Option<Box<Fragment>>,
    /// The blocks that go into the header of the message that carries the fault.
    pub(crate) header_blocks: Vec<Fragment>,
}

impl Fault {
    fn new(code: FaultCode, reason: impl ToString) -> Self {
        Self {
            code,
            reason: reason.to_string(),
            subcodes: Vec::new(),
            detail: None,
            header_blocks: Vec::new(),
        }
    }

    /// Makes the fault for a message that is wrong, and should not be sent again.
    pub fn sender(reason: impl ToString) -> Self {
        Self::new(FaultCode::Sender, reason)
    }

    /// Makes the fault for a message that may succeed later.
    pub fn receiver(reason: impl ToString) -> Self {
        Self::new(FaultCode::Receiver, reason)
    }

    /// Makes a Sender fault with a WS-Security subcode.
    pub fn security(subcode: SecurityFault, reason: impl ToString) -> Self {
        Self {
            subcodes: vec![format!("wsse:{subcode:?}")],
            ..Self::sender(reason)
        }
    }

    /// Makes the fault for an invalid WS-Addressing header (WS-Addressing SOAP Binding, 6.4.1).
    ///
    /// `header` and `subcode` are local names. `problem` completes a sentence that begins with the
    /// header's name.
    pub fn invalid_header(header: &str, subcode: &str, problem: &str) -> Self {
        Self::addressing(
            &["InvalidAddressingHeader", subcode],
            format!("wsa:{header} {problem}"),
            problem_header(header),
        )
    }

    /// Makes the fault for a missing WS-Addressing header (WS-Addressing SOAP Binding, 6.4.2).
    pub fn header_required(header: &str) -> Self {
        let reason = format!("the message has no wsa:{header} header");
        Self::addressing(
            &["MessageAddressingHeaderRequired"],
            reason,
            problem_header(header),
        )
    }

    /// Makes the fault for an unsupported action, with a hint at what to do instead (WS-Addressing
    /// SOAP Binding, 6.4.4).
    pub fn action_not_supported(action: &str, hint: &str) -> Self {
        let detail = Fragment::build(|w| {
            let problem = w
                .element("wsa:ProblemAction")
                .attribute("xmlns:wsa", ns::WSA);
            problem.children(|w| w.element("wsa:Action").text(action));
        });
        Self::addressing(
            &["ActionNotSupported"],
            format!("the action {action} is not supported here; {hint}"),
            detail,
        )
    }

    fn addressing(subcodes: &[&str], reason: String, detail: Fragment) -> Self {
        let subcodes = subcodes.iter().map(|name| format!("wsa:{name}")).collect();
        Self {
            subcodes,
            detail: Some(Box::new(detail)),
            ..Self::sender(reason)
        }
    }

    /// Makes the fault for mandatory headers that are not understood (SOAP 1.2 Part 1, 5.4.8).
    pub(crate) fn must_understand(headers: &[HeaderName<'_>]) -> Self {
        let names: Vec<_> = headers
            .iter()
            .map(|header| format!("{{{}}}{}", header.namespace, header.local))
            .collect();
        let reason = format!("a mandatory header is not understood: {}", names.join(", "));
        Self {
            header_blocks: headers.iter().map(not_understood_block).collect(),
            ..Self::new(FaultCode::MustUnderstand, reason)
        }
    }

    /// Whether one of the subcodes has this local name.
    pub fn has_subcode(&self, name: &str) -> bool {
        self.subcodes
            .iter()
            .any(|subcode| local_part(subcode) == name)
    }

    /// Returns the HTTP status of a response that carries this fault (SOAP 1.2 Part 2, 7.5.2.2).
    pub fn status(&self) -> StatusCode {
        match self.code {
            FaultCode::Sender => StatusCode::BAD_REQUEST,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// Returns the `wsa:Action` of a message that carries this fault (WS-Addressing SOAP Binding,
    /// 6).
    pub fn action(&self) -> &'static str {
        match self.subcodes.first() {
            Some(subcode) if subcode.starts_with("wsa:") => {
                "http://www.w3.org/2005/08/addressing/fault"
            }
            _ => "http://www.w3.org/2005/08/addressing/soap/fault",
        }
    }

    /// Reads the code and reason of a SOAP 1.2 or 1.1 fault.
    pub(crate) fn read(fault: Element<'_>) -> Self {
        let code = first_text_named(fault, ["Value", "faultcode"]);
        let reason = first_text_named(fault, ["Text", "faultstring"]);
        // The first Value is the code itself.
        let values = fault
            .descendants()
            .filter(|element| element.name() == "Value");
        let subcodes = values.skip(1).take(MAX_SUBCODES).map(Element::trimmed_text);
        Self {
            code: FaultCode::from_qname(&code),
            reason: reason.chars().take(MAX_REASON_CHARS).collect(),
            subcodes: subcodes.collect(),
            detail: None,
            header_blocks: Vec::new(),
        }
    }

    /// Writes the `Fault` element. The prefixes `s` and `wsa` must be in scope.
    pub(crate) fn write(&self, w: &mut Writer) {
        w.element("s:Fault")
            .attribute("xmlns:wsse", ns::WSSE)
            .children(|w| self.write_content(w));
    }

    fn write_content(&self, w: &mut Writer) {
        w.element("s:Code").children(|w| {
            w.element("s:Value").text(format!("s:{:?}", self.code));
            write_subcodes(w, &self.subcodes);
        });
        w.element("s:Reason").children(|w| {
            w.element("s:Text")
                .attribute("xml:lang", "en")
                .text(&self.reason);
        });
        if let Some(detail) = &self.detail {
            w.element("s:Detail").children(|w| w.splice([&**detail]));
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error {
            // The cause may name a path.
            Error::Disk(_) => {
                Self::receiver("a document could not be written to disk; try again later")
            }
            Error::VersionMismatch => Self {
                header_blocks: vec![upgrade_block()],
                ..Self::new(FaultCode::VersionMismatch, error)
            },
            // A Sender fault would tell the sender to give up on a message that only the network cut.
            Error::BrokeOff(_) | Error::Idle(_) | Error::Busy(_) => Self::receiver(error),
            _ => Self::sender(error),
        }
    }
}

/// Returns the header block that names SOAP 1.2 as the supported version (SOAP 1.2 Part 1, 5.4.7).
pub(crate) fn upgrade_block() -> Fragment {
    Fragment::build(|w| {
        let upgrade = w.element("v:Upgrade").attribute("xmlns:v", ns::SOAP);
        upgrade.children(|w| {
            w.element("v:SupportedEnvelope")
                .attribute("qname", "v:Envelope")
                .empty()
        });
    })
}

/// Returns the header block that names a header which was not understood.
fn not_understood_block(header: &HeaderName<'_>) -> Fragment {
    let local = header.local;
    Fragment::build(|w| {
        let block = w.element("s:NotUnderstood").attribute("xmlns:s", ns::SOAP);
        let block = match header.namespace {
            "" => block.attribute("qname", local),
            ns::XML => block.attribute("qname", format!("xml:{local}")),
            namespace => block
                .attribute("xmlns:h", namespace)
                .attribute("qname", format!("h:{local}")),
        };
        block.empty();
    })
}

/// Returns the fault detail that names a WS-Addressing header.
fn problem_header(header: &str) -> Fragment {
    Fragment::build(|w| {
        w.element("wsa:ProblemHeaderQName")
            .attribute("xmlns:wsa", ns::WSA)
            .text(format!("wsa:{header}"))
    })
}

/// Writes each subcode nested in the one before it.
fn write_subcodes(w: &mut Writer, subcodes: &[String]) {
    if let [first, rest @ ..] = subcodes {
        w.element("s:Subcode").children(|w| {
            w.element("s:Value").text(first);
            write_subcodes(w, rest);
        });
    }
}

fn local_part(qname: &str) -> &str {
    qname.rsplit(':').next().unwrap_or(qname)
}

/// Returns the text of the first descendant that has one of these local names, or an empty string.
fn first_text_named(fault: Element<'_>, names: [&str; 2]) -> String {
    let found = fault
        .descendants()
        .find(|element| names.contains(&element.name()));
    found.map(Element::trimmed_text).unwrap_or_default()
}
