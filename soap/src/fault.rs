//! SOAP faults, ours and other people's.

use http::StatusCode;
use serde::{Deserialize, Serialize};

use crate::xml::{Element, Fragment, Writer};
use crate::{Error, SecurityFault, ns};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FaultCode {
    VersionMismatch,
    MustUnderstand,
    /// The message is wrong, and sending it again will not help.
    Sender,
    /// The message may succeed later.
    Receiver,
}

#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    pub code: FaultCode,
    pub reason: String,
    /// Outermost first, each with the prefix `wsa` or `wsse`.
    subcodes: Vec<String>,
    detail: Option<Box<Fragment>>,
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

    pub fn sender(reason: impl ToString) -> Self {
        Self::new(FaultCode::Sender, reason)
    }

    pub fn receiver(reason: impl ToString) -> Self {
        Self::new(FaultCode::Receiver, reason)
    }

    pub fn security(subcode: SecurityFault, reason: impl ToString) -> Self {
        Self {
            subcodes: vec![format!("wsse:{subcode:?}")],
            ..Self::sender(reason)
        }
    }

    /// WS-Addressing SOAP Binding, 6.4.1. `header` is a local name.
    pub fn invalid_header(header: &str, subcode: &str, problem: &str) -> Self {
        Self::addressing(
            &["InvalidAddressingHeader", subcode],
            format!("wsa:{header} {problem}"),
            problem_header(header),
        )
    }

    /// WS-Addressing SOAP Binding, 6.4.2.
    pub fn header_required(header: &str) -> Self {
        let reason = format!("the message has no wsa:{header} header");
        Self::addressing(
            &["MessageAddressingHeaderRequired"],
            reason,
            problem_header(header),
        )
    }

    /// WS-Addressing SOAP Binding, 6.4.4.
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

    /// SOAP 1.2 Part 1, 5.4.8.
    pub(crate) fn must_understand(blocks: Vec<(String, String)>) -> Self {
        let names: Vec<_> = blocks
            .iter()
            .map(|(namespace, name)| format!("{{{namespace}}}{name}"))
            .collect();
        let not_understood = |(namespace, name): &(String, String)| {
            Fragment::build(|w| {
                let block = w.element("s:NotUnderstood").attribute("xmlns:s", ns::SOAP);
                match namespace.as_str() {
                    "" => block.attribute("qname", name).empty(),
                    ns::XML => block.attribute("qname", format!("xml:{name}")).empty(),
                    _ => block
                        .attribute("xmlns:h", namespace)
                        .attribute("qname", format!("h:{name}"))
                        .empty(),
                }
            })
        };
        let reason = format!("a mandatory header is not understood: {}", names.join(", "));
        Self {
            header_blocks: blocks.iter().map(not_understood).collect(),
            ..Self::new(FaultCode::MustUnderstand, reason)
        }
    }

    /// By its local name.
    pub fn has_subcode(&self, name: &str) -> bool {
        self.subcodes
            .iter()
            .any(|subcode| subcode.rsplit(':').next() == Some(name))
    }

    /// SOAP 1.2 Part 2, 7.5.2.2.
    pub fn status(&self) -> StatusCode {
        match self.code {
            FaultCode::Sender => StatusCode::BAD_REQUEST,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// WS-Addressing SOAP Binding, 6.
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
        let text = |names: [&str; 2]| {
            fault
                .descendants()
                .find(|e| names.contains(&e.name()))
                .map(Element::trimmed_text)
                .unwrap_or_default()
        };
        let code = match text(["Value", "faultcode"])
            .rsplit(':')
            .next()
            .and_then(|name| name.split('.').next())
        {
            Some("Sender" | "Client") => FaultCode::Sender,
            Some("MustUnderstand") => FaultCode::MustUnderstand,
            Some("VersionMismatch") => FaultCode::VersionMismatch,
            _ => FaultCode::Receiver,
        };
        let subcodes = fault
            .descendants()
            .filter(|e| e.name() == "Value")
            .skip(1)
            .take(4)
            .map(Element::trimmed_text)
            .collect();
        Self {
            subcodes,
            ..Self::new(
                code,
                text(["Text", "faultstring"])
                    .chars()
                    .take(500)
                    .collect::<String>(),
            )
        }
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        w.element("s:Fault")
            .attribute("xmlns:wsse", ns::WSSE)
            .children(|w| {
                w.element("s:Code").children(|w| {
                    w.element("s:Value").text(format!("s:{:?}", self.code));
                    write_subcodes(w, &self.subcodes);
                });
                w.element("s:Reason").children(|w| {
                    w.element("s:Text")
                        .attribute("xml:lang", "en")
                        .text(&self.reason)
                });
                if let Some(detail) = &self.detail {
                    w.element("s:Detail").children(|w| w.splice([&**detail]));
                }
            });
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
                header_blocks: vec![upgrade()],
                ..Self::new(FaultCode::VersionMismatch, error)
            },
            // A Sender fault would tell the sender to give up on a message that only the network cut.
            Error::BrokeOff(_) | Error::Idle(_) | Error::Busy(_) => Self::receiver(error),
            _ => Self::sender(error),
        }
    }
}

/// SOAP 1.2 Part 1, 5.4.7.
pub(crate) fn upgrade() -> Fragment {
    Fragment::build(|w| {
        let upgrade = w.element("v:Upgrade").attribute("xmlns:v", ns::SOAP);
        upgrade.children(|w| {
            w.element("v:SupportedEnvelope")
                .attribute("qname", "v:Envelope")
                .empty()
        });
    })
}

fn problem_header(header: &str) -> Fragment {
    Fragment::build(|w| {
        w.element("wsa:ProblemHeaderQName")
            .attribute("xmlns:wsa", ns::WSA)
            .text(format!("wsa:{header}"))
    })
}

fn write_subcodes(w: &mut Writer, subcodes: &[String]) {
    if let [first, rest @ ..] = subcodes {
        w.element("s:Subcode").children(|w| {
            w.element("s:Value").text(first);
            write_subcodes(w, rest);
        });
    }
}
