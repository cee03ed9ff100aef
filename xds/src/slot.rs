//! The ebRIM Slot: a name and its values.

use serde::{Deserialize, Serialize};
use soap::xml::{Element, Writer};

use crate::error::{expect, required};
use crate::{Malformed, ns};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slot_type: Option<String>,
    pub values: Vec<String>,
}

impl Slot {
    pub fn new(name: &str, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            name: name.to_owned(),
            slot_type: None,
            values: values.into_iter().map(Into::into).collect(),
        }
    }

    /// A query parameter that is a list of strings. One to a Value, so that none grows too long.
    pub fn list(name: &str, items: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(
            name,
            items
                .into_iter()
                .map(|item| format!("({})", crate::quote(item.as_ref()))),
        )
    }

    /// Refuses what it does not know: a value that is skipped would widen a query.
    pub(crate) fn read(element: Element<'_>) -> Result<Self, Malformed> {
        let mut values = Vec::new();
        for list in expect(element, ns::RIM, "Slot")?.children() {
            for value in expect(list, ns::RIM, "ValueList")?.children() {
                values.push(expect(value, ns::RIM, "Value")?.text().into_owned());
            }
        }
        Ok(Self {
            name: required(element, "name")?,
            slot_type: element.token("slotType"),
            values,
        })
    }

    pub(crate) fn write(&self, w: &mut Writer) {
        w.element("rim:Slot")
            .attribute("name", &self.name)
            .optional("slotType", self.slot_type.as_ref())
            .children(|w| {
                w.element("rim:ValueList").children(|w| {
                    self.values
                        .iter()
                        .for_each(|v| w.element("rim:Value").text(v))
                });
            });
    }
}
