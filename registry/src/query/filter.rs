//! Query parameters as tests on an object (3.18.4.1.2.3).

use xds::rim::{APPROVED, DEPRECATED, RegistryObject, entry, folder, set};
use xds::{AdhocQueryRequest, Dtm, ParameterError};

use super::parameters::{alternatives, slots};
use crate::records::nfc;

type Test = Box<dyn Fn(&RegistryObject) -> bool>;
type Built = Result<Filter, ParameterError>;

/// Passes an object that matches every parameter that was given.
#[derive(Default)]
pub struct Filter(Vec<Test>);

impl Filter {
    pub fn passes(&self, object: &RegistryObject) -> bool {
        self.0.iter().all(|test| test(object))
    }

    /// What the queries for a package's contents, and GetAll, can ask of an entry.
    pub fn contents(request: &AdhocQueryRequest) -> Built {
        Self::entry_type(request)?
            .codes(request, "$XDSDocumentEntryFormatCode", entry::FORMAT_CODE)?
            .codes(
                request,
                "$XDSDocumentEntryConfidentialityCode",
                entry::CONFIDENTIALITY_CODE,
            )
    }

    /// Stable entries only, unless the parameter says otherwise (3.18.4.1.2.3.6.2).
    pub fn entry_type(request: &AdhocQueryRequest) -> Built {
        let mut types = alternatives(request, "$XDSDocumentEntryType")?;
        if types.is_empty() {
            types.push(entry::STABLE.to_owned());
        }
        Ok(Self::default().and(move |object| {
            types
                .iter()
                .any(|wanted| object.object_type() == Some(wanted))
        }))
    }

    pub fn find_documents(request: &AdhocQueryRequest) -> Built {
        Self::contents(request)?
            .status(request, "$XDSDocumentEntryStatus")?
            .codes(request, "$XDSDocumentEntryClassCode", entry::CLASS_CODE)?
            .codes(request, "$XDSDocumentEntryTypeCode", entry::TYPE_CODE)?
            .codes(
                request,
                "$XDSDocumentEntryPracticeSettingCode",
                entry::PRACTICE_SETTING_CODE,
            )?
            .codes(
                request,
                "$XDSDocumentEntryHealthcareFacilityTypeCode",
                entry::HEALTHCARE_FACILITY_TYPE_CODE,
            )?
            .codes(
                request,
                "$XDSDocumentEntryEventCodeList",
                entry::EVENT_CODE_LIST,
            )?
            .period(request, "$XDSDocumentEntryCreationTime", "creationTime")?
            .period(
                request,
                "$XDSDocumentEntryServiceStartTime",
                "serviceStartTime",
            )?
            .period(
                request,
                "$XDSDocumentEntryServiceStopTime",
                "serviceStopTime",
            )?
            .author(request, "$XDSDocumentEntryAuthorPerson", entry::AUTHOR)?
            .any_of(
                request,
                "$XDSDocumentEntryDocumentAvailability",
                |object, wanted| object.document_availability() == wanted,
            )
    }

    pub fn find_documents_by_reference_id(request: &AdhocQueryRequest) -> Built {
        const NAME: &str = "$XDSDocumentEntryReferenceIdList";
        if request.values(NAME)?.is_empty() {
            return Err(ParameterError::Missing(NAME.to_owned()));
        }
        let matches = |object: &RegistryObject, wanted: &str| {
            object
                .details
                .values(entry::REFERENCE_ID_LIST)
                .any(|id| like(wanted, &nfc(id)))
        };
        Self::find_documents(request)?.any_of(request, NAME, matches)
    }

    pub fn find_submission_sets(request: &AdhocQueryRequest) -> Built {
        request.value("$XDSSubmissionSetAuthorPerson")?;
        Self::default()
            .status(request, "$XDSSubmissionSetStatus")?
            .any_of(request, "$XDSSubmissionSetSourceId", |object, wanted| {
                object.identifier(set::SOURCE_ID) == Some(wanted)
            })?
            .period(request, "$XDSSubmissionSetSubmissionTime", "submissionTime")?
            .author(request, "$XDSSubmissionSetAuthorPerson", set::AUTHOR)?
            .codes(
                request,
                "$XDSSubmissionSetContentType",
                set::CONTENT_TYPE_CODE,
            )
    }

    pub fn find_folders(request: &AdhocQueryRequest) -> Built {
        Self::default()
            .status(request, "$XDSFolderStatus")?
            .period(request, "$XDSFolderLastUpdateTime", "lastUpdateTime")?
            .codes(request, "$XDSFolderCodeList", folder::CODE_LIST)
    }

    pub fn association_status(request: &AdhocQueryRequest) -> Built {
        Self::default().any_of(request, "$XDSAssociationStatus", |object, wanted| {
            object.status.as_deref() == Some(wanted)
        })
    }

    /// Required. Values that are no status are skipped.
    pub fn status(self, request: &AdhocQueryRequest, name: &str) -> Built {
        let mut wanted = alternatives(request, name)?;
        wanted.retain(|status| matches!(status.as_str(), APPROVED | DEPRECATED));
        if wanted.is_empty() {
            return Err(ParameterError::Missing(name.to_owned()));
        }
        Ok(self.and(move |object| {
            object
                .status
                .as_ref()
                .is_some_and(|status| wanted.contains(status))
        }))
    }

    fn and(mut self, test: impl Fn(&RegistryObject) -> bool + 'static) -> Self {
        self.0.push(Box::new(test));
        self
    }

    /// Some value of every slot must match.
    fn any_of(
        self,
        request: &AdhocQueryRequest,
        name: &str,
        matches: impl Fn(&RegistryObject, &str) -> bool + 'static,
    ) -> Built {
        let groups = slots(request, name)?;
        Ok(self.and(move |object| {
            groups
                .iter()
                .all(|group| group.iter().any(|wanted| matches(object, wanted)))
        }))
    }

    fn codes(self, request: &AdhocQueryRequest, name: &str, scheme: &'static str) -> Built {
        if !request
            .values(name)?
            .iter()
            .all(|value| split_code(value).is_some())
        {
            return Err(ParameterError::Value {
                name: name.to_owned(),
                expected: "in the form code^^scheme",
            });
        }
        self.any_of(request, name, move |object, wanted| {
            object
                .codes(scheme)
                .any(|c| split_code(wanted) == Some((&nfc(&c.code), &nfc(&c.scheme))))
        })
    }

    fn author(self, request: &AdhocQueryRequest, name: &str, scheme: &'static str) -> Built {
        self.any_of(request, name, move |object, pattern| {
            object
                .classified(scheme)
                .flat_map(|author| author.details.values("authorPerson"))
                .any(|person| like(pattern, &nfc(person)))
        })
    }

    /// From <= value < To. An object without the attribute is not excluded (3.18.4.1.2.3.3).
    fn period(self, request: &AdhocQueryRequest, stem: &str, slot: &'static str) -> Built {
        let bound = |suffix| {
            let name = format!("{stem}{suffix}");
            let time = request
                .value(&name)?
                .map(|text| Dtm::parse_leniently(&text).map(|time| time.start()));
            time.map(|time| {
                time.ok_or(ParameterError::Value {
                    name,
                    expected: "a time such as 20240131",
                })
            })
            .transpose()
        };
        let (from, to) = (bound("From")?, bound("To")?);
        Ok(self.and(move |object| {
            let time = object
                .details
                .value(slot)
                .and_then(Dtm::parse)
                .map(|time| time.start());
            time.is_none_or(|time| {
                from.is_none_or(|from| from <= time) && to.is_none_or(|to| time < to)
            })
        }))
    }
}

fn split_code(value: &str) -> Option<(&str, &str)> {
    match value.split('^').collect::<Vec<_>>()[..] {
        [code, _, scheme] if !code.is_empty() && !scheme.is_empty() => Some((code, scheme)),
        _ => None,
    }
}

/// SQL's LIKE: `%` is any run of characters, and `_` any one.
fn like(pattern: &str, text: &str) -> bool {
    let [pattern, text] = [pattern, text].map(|text| text.chars().collect::<Vec<_>>());
    // Going back to the last % alone is enough, which keeps this from growing exponentially.
    let (mut p, mut t, mut last_run) = (0, 0, None);
    while t < text.len() {
        match (pattern.get(p), last_run) {
            (Some('%'), _) => (p, last_run) = (p + 1, Some((p + 1, t))),
            (Some(&c), _) if c == '_' || c == text[t] => (p, t) = (p + 1, t + 1),
            (_, Some((after, from))) => {
                (p, t, last_run) = (after, from + 1, Some((after, from + 1)))
            }
            (_, None) => return false,
        }
    }
    pattern[p..].iter().all(|&c| c == '%')
}

#[cfg(test)]
mod tests {
    use super::like;

    #[test]
    fn like_has_two_wildcards() {
        for (pattern, text) in [
            ("%", ""),
            ("^M_ller^%", "^Müller^Anna"),
            ("%ab%b", "aabab"),
            ("a%%", "a"),
        ] {
            assert!(like(pattern, text), "{pattern} {text}");
        }
        for (pattern, text) in [("_", ""), ("%a", "ab"), ("a", "A"), ("a%b", "a")] {
            assert!(!like(pattern, text), "{pattern} {text}");
        }
    }
}
