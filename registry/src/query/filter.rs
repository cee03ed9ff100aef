//! Turns each kind of query parameter into a test on an object (3.18.4.1.2.3).

use chrono::{DateTime, Utc};
use xds::rim::{APPROVED, DEPRECATED, RegistryObject, entry};
use xds::{AdhocQueryRequest, Dtm, ParameterError};

use super::like::like;
use super::parameters::{alternatives, invalid, slots};
use crate::records::nfc;

type Test = Box<dyn Fn(&RegistryObject) -> bool>;

/// The tests that an object must pass to match some parameters of a request.
///
/// Each `by_` method reads a parameter and adds its test. A parameter that is optional and was not
/// given excludes nothing.
pub struct Filter<'a> {
    request: &'a AdhocQueryRequest,
    tests: Vec<Test>,
}

impl<'a> Filter<'a> {
    /// Makes a filter that every object passes.
    pub fn new(request: &'a AdhocQueryRequest) -> Self {
        Self {
            request,
            tests: Vec::new(),
        }
    }

    /// Whether an object passes every test.
    pub fn passes(&self, object: &RegistryObject) -> bool {
        self.tests.iter().all(|test| test(object))
    }

    /// Filters by objectType. Only stable entries pass, unless `$XDSDocumentEntryType` says
    /// otherwise (3.18.4.1.2.3.6.2).
    pub fn by_entry_type(&mut self) -> Result<(), ParameterError> {
        let mut types = alternatives(self.request, "$XDSDocumentEntryType")?;
        if types.is_empty() {
            types.push(entry::STABLE.to_owned());
        }
        self.add(move |object| is_among(object.object_type(), &types));
        Ok(())
    }

    /// Filters by availabilityStatus. The parameter is required, and values that are not a status
    /// are ignored.
    pub fn by_status(&mut self, name: &str) -> Result<(), ParameterError> {
        let mut statuses = alternatives(self.request, name)?;
        statuses.retain(|status| matches!(status.as_str(), APPROVED | DEPRECATED));
        if statuses.is_empty() {
            return Err(ParameterError::Missing(name.to_owned()));
        }
        self.add(move |object| is_among(object.status.as_deref(), &statuses));
        Ok(())
    }

    /// Filters by any comparison. An object passes if, in every slot of the parameter, `matches`
    /// accepts some value for it.
    pub fn by_value(
        &mut self,
        name: &str,
        matches: impl Fn(&RegistryObject, &str) -> bool + 'static,
    ) -> Result<(), ParameterError> {
        let slots = slots(self.request, name)?;
        self.add(move |object| {
            slots
                .iter()
                .all(|values| values.iter().any(|wanted| matches(object, wanted)))
        });
        Ok(())
    }

    /// Filters by the coded attribute that has this classification scheme.
    pub fn by_code(&mut self, name: &str, scheme: &'static str) -> Result<(), ParameterError> {
        let values = self.request.values(name)?;
        if values.iter().any(|value| split_code(value).is_none()) {
            return Err(invalid(name, "in the form code^^scheme"));
        }
        self.by_value(name, move |object, wanted| has_code(object, scheme, wanted))
    }

    /// Filters by authorPerson. The parameter's values are [`like`] patterns.
    pub fn by_author(&mut self, name: &str, scheme: &'static str) -> Result<(), ParameterError> {
        self.by_value(name, move |object, pattern| {
            has_author(object, scheme, pattern)
        })
    }

    /// Filters by the time in a slot, with the parameters `{stem}From` and `{stem}To`.
    ///
    /// From is inclusive and To is exclusive. An object without the slot passes (3.18.4.1.2.3.3).
    pub fn by_period(&mut self, stem: &str, slot: &'static str) -> Result<(), ParameterError> {
        let period = Period {
            from: self.time(&format!("{stem}From"))?,
            to: self.time(&format!("{stem}To"))?,
        };
        self.add(move |object| {
            let time = object.details.value(slot).and_then(Dtm::parse);
            time.is_none_or(|time| period.contains(time.start()))
        });
        Ok(())
    }

    /// Reads an optional parameter that holds a time, and returns the first instant of that time.
    fn time(&self, name: &str) -> Result<Option<DateTime<Utc>>, ParameterError> {
        let Some(text) = self.request.value(name)? else {
            return Ok(None);
        };
        match Dtm::parse_leniently(&text) {
            Some(time) => Ok(Some(time.start())),
            None => Err(invalid(name, "a time such as 20240131")),
        }
    }

    fn add(&mut self, test: impl Fn(&RegistryObject) -> bool + 'static) {
        self.tests.push(Box::new(test));
    }
}

/// A span of time that may be open at either end.
struct Period {
    from: Option<DateTime<Utc>>,
    to: Option<DateTime<Utc>>,
}

impl Period {
    fn contains(&self, time: DateTime<Utc>) -> bool {
        self.from.is_none_or(|from| from <= time) && self.to.is_none_or(|to| time < to)
    }
}

fn is_among(value: Option<&str>, wanted: &[String]) -> bool {
    wanted.iter().any(|wanted| value == Some(wanted))
}

fn has_code(object: &RegistryObject, scheme: &str, wanted: &str) -> bool {
    object
        .codes(scheme)
        .any(|code| split_code(wanted) == Some((&nfc(&code.code), &nfc(&code.scheme))))
}

fn has_author(object: &RegistryObject, scheme: &str, pattern: &str) -> bool {
    object
        .classified(scheme)
        .flat_map(|author| author.details.values("authorPerson"))
        .any(|person| like(pattern, &nfc(person)))
}

/// Splits `code^^scheme` into the code and its coding scheme. A display name between them is
/// ignored.
fn split_code(value: &str) -> Option<(&str, &str)> {
    let components: Vec<&str> = value.split('^').collect();
    match components[..] {
        [code, _, scheme] if !code.is_empty() && !scheme.is_empty() => Some((code, scheme)),
        _ => None,
    }
}
