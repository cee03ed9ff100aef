//! Reads and writes the RegistryResponse, which all responses and acknowledgements share.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Tag, Writer};

use crate::malformed::{expect_element, required_attribute};
use crate::{Deferral, Malformed, RegistryError, Severity, Slot, Status, ns};

/// An ebRS RegistryResponse: a whole acknowledgement, and the head of every other response.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegistryResponse {
    /// The status that the sender states.
    pub status: Status,
    /// The errors and warnings.
    pub errors: Vec<RegistryError>,
    /// The `requestId`, by which Deferred Results name the request that they answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    /// The notice that more results will follow.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deferral: Option<Deferral>,
    /// The slots of the ResponseSlotList, besides those of the deferral.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slots: Vec<Slot>,
}

impl RegistryResponse {
    /// Makes a response whose status is Failure if there is an Error, and otherwise Success.
    pub fn new(errors: impl IntoIterator<Item = RegistryError>) -> Self {
        let errors: Vec<_> = errors.into_iter().collect();
        let status = if errors.iter().any(RegistryError::is_error) {
            Status::Failure
        } else {
            Status::Success
        };
        Self {
            status,
            errors,
            request_id: None,
            deferral: None,
            slots: Vec::new(),
        }
    }

    /// Makes a response with the status Success and no warnings.
    pub fn success() -> Self {
        Self::new([])
    }

    /// Whether the status is Success, and no Error contradicts it.
    pub fn is_success(&self) -> bool {
        self.status == Status::Success && !self.has_errors()
    }

    /// Whether there is an error of the severity Error. Warnings do not count.
    pub(crate) fn has_errors(&self) -> bool {
        self.errors.iter().any(RegistryError::is_error)
    }

    /// Reads a RegistryResponse element.
    pub fn read(element: Element<'_>) -> Result<Self, Malformed> {
        expect_element(element, ns::RS, "RegistryResponse")?;
        Self::read_from(element, element.children())
    }

    /// Reads an element whose type is or extends RegistryResponse. `children` are its children,
    /// without those that the extension adds.
    ///
    /// An unknown child is refused, since it might be errors or results under a wrong name.
    pub(crate) fn read_from<'a>(
        element: Element<'a>,
        children: impl Iterator<Item = Element<'a>>,
    ) -> Result<Self, Malformed> {
        let status_urn = required_attribute(element, "status")?;
        let status = Status::read(&status_urn).ok_or(Malformed::Value {
            name: "status",
            expected: "Success, PartialSuccess or Failure",
        })?;
        let mut slots = Vec::new();
        let mut errors = Vec::new();
        for child in children {
            // The Deferred supplement's samples put these in the rim namespace.
            match (child.namespace(), child.name()) {
                (ns::RS | ns::RIM, "ResponseSlotList") => {
                    for slot in child.children() {
                        slots.push(Slot::read(slot)?);
                    }
                }
                (ns::RS | ns::RIM, "RegistryErrorList") => {
                    errors.extend(child.children().map(RegistryError::read));
                }
                _ => return Err(Malformed::unexpected(element, child)),
            }
        }
        let deferral = Deferral::take_from(&mut slots);
        Ok(Self {
            status,
            errors,
            request_id: element.token("requestId"),
            deferral,
            slots,
        })
    }

    /// Writes a RegistryResponse element.
    pub fn write(&self, w: &mut Writer) {
        self.write_as(w.element("rs:RegistryResponse"), |_| {});
    }

    /// Completes an element whose type is or extends RegistryResponse. `write_extension` writes
    /// the children that the extension adds.
    pub(crate) fn write_as(&self, tag: Tag<'_>, write_extension: impl FnOnce(&mut Writer)) {
        tag.attribute("xmlns:rs", ns::RS)
            .attribute("status", self.status.urn())
            .optional("requestId", self.request_id.as_ref())
            .children(|w| {
                self.write_slot_list(w);
                self.write_error_list(w);
                write_extension(w);
            });
    }

    fn write_slot_list(&self, w: &mut Writer) {
        if self.deferral.is_none() && self.slots.is_empty() {
            return;
        }
        w.element("rs:ResponseSlotList")
            .attribute("xmlns:rim", ns::RIM)
            .children(|w| {
                if let Some(deferral) = &self.deferral {
                    deferral.write(w);
                }
                for slot in &self.slots {
                    slot.write(w);
                }
            });
    }

    fn write_error_list(&self, w: &mut Writer) {
        // The schema forbids an empty list.
        if self.errors.is_empty() {
            return;
        }
        let highest = if self.has_errors() {
            Severity::Error
        } else {
            Severity::Warning
        };
        w.element("rs:RegistryErrorList")
            .attribute("highestSeverity", highest.urn())
            .children(|w| {
                for error in &self.errors {
                    error.write(w);
                }
            });
    }
}
