//! Reads and writes ebRIM Slots.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

use crate::malformed::{expect_element, required_attribute};
use crate::{Malformed, ns, quote};

/// A named list of values, which holds a metadata attribute or a query parameter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    /// The slot's name.
    pub name: String,
    /// The `slotType` attribute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slot_type: Option<String>,
    /// The text of each Value, as it was written.
    pub values: Vec<String>,
}

impl Slot {
    /// Makes a slot without a `slotType`.
    pub fn new(name: &str, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            name: name.to_owned(),
            slot_type: None,
            values: values.into_iter().map(Into::into).collect(),
        }
    }

    /// Makes a query parameter that is a list of strings.
    ///
    /// Each string gets a Value of its own, so that no Value grows too long.
    pub fn list(name: &str, items: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let values = items
            .into_iter()
            .map(|item| format!("({})", quote(item.as_ref())));
        Self::new(name, values)
    }

    /// Reads a Slot. An unknown child is refused, since skipping a value would widen a query.
    pub(crate) fn read(element: Element<'_>) -> Result<Self, Malformed> {
        expect_element(element, ns::RIM, "Slot")?;
        let mut values = Vec::new();
        for list in element.children() {
            expect_element(list, ns::RIM, "ValueList")?;
            for value in list.children() {
                expect_element(value, ns::RIM, "Value")?;
                values.push(value.text().into_owned());
            }
        }
        Ok(Self {
            name: required_attribute(element, "name")?,
            slot_type: element.token("slotType"),
            values,
        })
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        w.element("rim:Slot")
            .attribute("name", &self.name)
            .optional("slotType", self.slot_type.as_ref())
            .children(|w| self.write_value_list(w));
    }

    fn write_value_list(&self, w: &mut Writer) {
        w.element("rim:ValueList").children(|w| {
            for value in &self.values {
                w.element("rim:Value").text(value);
            }
        });
    }
}
