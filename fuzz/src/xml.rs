//! Whatever the scanner accepts, another parser accepts and reads alike, before splicing and after.

#![no_main]

use roxmltree::Node;
use soap::xml::{Document, Element, decode};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = decode(bytes) else { return };
    let Ok(ours) = Document::parse(text.clone()) else {
        return;
    };
    // roxmltree refuses the prefix `xml` on an element, and takes `p:xmlns` for a declaration
    // (Namespaces in XML, 3).
    if text.contains("<xml:") || text.contains(":xmlns") {
        return;
    }
    // It also needs a space after `<?xml`, where any white space will do (XML 1.0, 2.8).
    let text = with_line_feeds(&text);
    let text = ["<?xml\n", "<?xml\t"]
        .iter()
        .find_map(|head| text.strip_prefix(head))
        .map_or(text.clone(), |rest| format!("<?xml {rest}"));
    let theirs = roxmltree::Document::parse(&text).expect("the other parser should accept it");
    let elements: Vec<_> = std::iter::once(ours.root())
        .chain(ours.root().descendants())
        .collect();
    let nodes: Vec<_> = theirs.descendants().filter(Node::is_element).collect();
    assert_eq!(elements.len(), nodes.len());
    // In a fragment, copies of elements are recognised at any depth.
    let again = ours
        .root()
        .fragment()
        .parse()
        .expect("the root should stand alone");
    assert_eq!(again.root().descendants().count() + 1, nodes.len());
    again
        .root()
        .descendants()
        .zip(&nodes[1..])
        .for_each(|(element, &node)| compare(element, node));
    for (element, node) in elements.into_iter().zip(nodes) {
        compare(element, node);
        let spliced = with_line_feeds(&element.fragment().text());
        compare(
            element,
            roxmltree::Document::parse(&spliced)
                .expect("a fragment should stand alone")
                .root_element(),
        );
    }
});

/// As XML 1.0, 2.11 demands. roxmltree misses a CR that stands before a reference.
fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn compare(ours: Element<'_>, theirs: Node<'_, '_>) {
    let name = theirs.tag_name();
    assert_eq!(
        (ours.namespace(), ours.name()),
        (name.namespace().unwrap_or_default(), name.name())
    );
    assert_eq!(
        ours.text(),
        theirs
            .children()
            .filter(Node::is_text)
            .filter_map(|node| node.text())
            .collect::<String>()
    );
    let unprefixed = theirs
        .attributes()
        .filter(|attribute| attribute.namespace().is_none());
    assert!(
        ours.attributes()
            .eq(unprefixed.map(|attribute| (attribute.name(), attribute.value().into())))
    );
}
