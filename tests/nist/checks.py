"""What a step expects of a response."""

from collections.abc import Callable

from plan import ENTRY_UID, FOLDER_UID, PATIENT_IDS, SET_UID, Element, Failure, identifier, name, named, require, text

# A submission set's entries, folders, and HasMember associations in all.
SETS = {
    "SSwithOneDoc": (1, 0, 1),
    "SSwithTwoDoc": (2, 0, 2),
    "SSwithOneFol": (0, 1, 1),
    "SSwithOneDocOneFol": (1, 1, 4),
    "SSwithTwoDocOneFol": (2, 1, 7),
    "SSwithTwoDocOneFolOneDocInFol": (2, 1, 5),
}
# Class, confidentiality, format, facility, practice setting and type: every entry has them.
ENTRY_CODES = {"41a5887f", "f4f85eac", "a09d5840", "f33fb8ac", "cccf5598", "f0306f51"}


def status(step: Element, result: Element) -> None:
    got = next(named(result, "AdhocQueryResponse", "RegistryResponse")).get("status", "").split(":")[-1]
    errors = list(named(result, "RegistryError"))
    said = "; ".join(f"{error.get('errorCode')}: {error.get('codeContext')}" for error in errors)
    expected = text(step.find("ExpectedStatus")).split(":")[-1]
    require(got == expected, f"expected {expected}, got {got} ({said})")
    require(got != "Success" or all(e.get("severity", "").endswith("Warning") for e in errors), f"Success with {said}")
    for code in step.findall("ExpectedErrorCode"):
        require(any(error.get("errorCode") == text(code) for error in errors), f"expected {text(code)}, got {said}")
    for message in step.findall("ExpectedErrorMessage"):
        require(text(message) in said, f"expected {text(message)}, got {said}")


def metadata(result: Element) -> None:
    """What a registry returns has UUIDs, a status, and the attributes that it must have."""
    for element in named(result, "ExtrinsicObject", "RegistryPackage", "Association"):
        parts = list(named(element, "Classification", "ExternalIdentifier"))
        require(all(e.get("id", "").startswith("urn:uuid:") for e in [element, *parts]), "an id is symbolic")
        require(element.get("status"), "an object has no status")
        if name(element) != "Association":
            require(identifier(element, PATIENT_IDS), "an object has no patientId")
            require(identifier(element, {ENTRY_UID, SET_UID, FOLDER_UID}), "an object has no uniqueId")
        if name(element) == "ExtrinsicObject":
            require(ENTRY_CODES <= {part.get("classificationScheme", "")[9:17] for part in parts}, "a code is missing")


def contents(expected: Element, result: Element, used_id: Callable[[Element], str]) -> None:
    entries, links = list(named(result, "ExtrinsicObject")), list(named(result, "Association"))
    sets, folders = ([p for p in named(result, "RegistryPackage") if identifier(p, {s})] for s in (SET_UID, FOLDER_UID))
    counted = {"Documents": entries, "Folders": folders, "SubmissionSets": sets, "Associations": links}
    nothing = not any(counted.values())

    def with_status(objects: list[Element], word: str) -> int:
        return sum(element.get("status", "").endswith(f":{word}") for element in objects)

    for check in expected:
        kind = name(check)
        word = "Approved" if kind.endswith("App") else "Deprecated"
        if kind in counted:
            holds = len(counted[kind]) == int(check.get("count", ""))
        elif kind == "ObjectRefs":
            holds = nothing and len(list(named(result, "ObjectRef"))) == int(check.get("count", ""))
        elif kind == "None":
            holds = nothing
        elif kind in ("DocApp", "DocDep"):
            holds = with_status(entries, word) == len(entries)
        elif kind in ("OneDocApp", "OneDocDep"):
            holds = with_status(entries, word) == 1
        elif kind == "SSApproved":
            holds = 0 < with_status(sets, "Approved") == len(sets)
        elif kind == "HasXFRM_RPLC":
            holds = any(link.get("associationType", "").endswith(":XFRM_RPLC") for link in links)
        elif kind in SETS:
            ids = {element.get("id") for element in [*entries, *sets, *folders, *links]}
            members = [link for link in links if link.get("associationType", "").endswith(":HasMember")]
            joined = [link for link in members if {link.get("sourceObject"), link.get("targetObject")} <= ids]
            holds = with_status(sets, "Approved") == 1 and (len(entries), len(folders), len(joined)) == SETS[kind]
        elif kind == "DocumentEntries" and all(name(group) in ("Include", "MustOnlyInclude") for group in check):
            returned = {(entry.get("id"), entry.get("objectType")) for entry in entries}
            wanted = list(named(check, "DocumentEntry"))
            holds = all((used_id(e.findall("UseId")[0]), text(e.find("DocumentEntryType"))) in returned for e in wanted)
        else:
            raise Failure(f"the runner does not know {kind} in ExpectedContents")
        found = {key: len(objects) for key, objects in counted.items()}
        require(holds, f"{kind} {check.get('count', '')} does not hold; found {found}")
