//! Whatever the scanner accepts, another parser accepts and reads alike, before splicing and after.

#![no_main]

use roxmltree::Node;
use soap::xml::{Document, Element, decode};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| check(bytes));

fn check(bytes: &[u8]) {
    let Ok(text) = decode(bytes) else { return };
    let Ok(ours) = Document::parse(text.clone()) else {
        return;
    };
    let Some(text) = adapt_to_roxmltree(&text) else {
        return;
    };
    let theirs = roxmltree::Document::parse(&text).expect("the other parser should accept it");
    let nodes: Vec<_> = theirs.descendants().filter(Node::is_element).collect();
    let root = ours.root();
    let elements: Vec<_> = std::iter::once(root).chain(root.descendants()).collect();
    assert_eq!(elements.len(), nodes.len());

    check_rescanned(root, &nodes[1..]);
    for (element, node) in elements.into_iter().zip(nodes) {
        compare(element, node);
        check_fragment(element);
    }
}

/// Works around the places where roxmltree departs from the specifications, if that is possible.
fn adapt_to_roxmltree(text: &str) -> Option<String> {
    // It refuses the prefix `xml` on an element, and takes `p:xmlns` for a declaration
    // (Namespaces in XML, 3).
    if text.contains("<xml:") || text.contains(":xmlns") {
        return None;
    }
    // It also needs a space after `<?xml`, where any white space will do (XML 1.0, 2.8).
    let text = with_line_feeds(text);
    for start in ["<?xml\n", "<?xml\t"] {
        if let Some(rest) = text.strip_prefix(start) {
            return Some(format!("<?xml {rest}"));
        }
    }
    Some(text)
}

/// Scans the root again as a fragment, in which copies of elements are recognised at any depth.
fn check_rescanned(root: Element<'_>, their_descendants: &[Node<'_, '_>]) {
    let rescanned = root
        .fragment()
        .parse()
        .expect("the root should stand alone");
    assert_eq!(
        rescanned.root().descendants().count(),
        their_descendants.len()
    );
    for (element, &node) in rescanned.root().descendants().zip(their_descendants) {
        compare(element, node);
    }
}

/// Checks that an element means the same once it is cut out of its document.
fn check_fragment(element: Element<'_>) {
    let text = with_line_feeds(&element.fragment().text());
    let theirs = roxmltree::Document::parse(&text).expect("a fragment should stand alone");
    compare(element, theirs.root_element());
}

/// Normalises line ends (XML 1.0, 2.11), since roxmltree misses a CR that stands before a
/// reference.
fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Checks that both parsers see the same name, text and unprefixed attributes.
fn compare(ours: Element<'_>, theirs: Node<'_, '_>) {
    let name = theirs.tag_name();
    assert_eq!(ours.namespace(), name.namespace().unwrap_or_default());
    assert_eq!(ours.name(), name.name());

    let their_text: String = theirs
        .children()
        .filter(Node::is_text)
        .filter_map(|node| node.text())
        .collect();
    assert_eq!(ours.text(), their_text);

    let their_attributes = theirs
        .attributes()
        .filter(|attribute| attribute.namespace().is_none())
        .map(|attribute| (attribute.name(), attribute.value().into()));
    assert!(ours.attributes().eq(their_attributes));
}
