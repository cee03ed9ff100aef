//! Tests of the XML scanner and writer, partly against roxmltree as an independent parser.

#![cfg(test)]

use xca_soap::xml::{Document, Element, Fragment, Rule, decode};

fn parse(text: &str) -> Document {
    Document::parse(text.to_owned()).unwrap()
}

/// Returns the rule that a text breaks, if it breaks one.
fn broken_rule(text: &str) -> Option<Rule> {
    Document::parse(text.to_owned())
        .err()
        .map(|error| error.rule)
}

#[test]
fn each_rule_is_checked() {
    let deep = "<a>".repeat(101);
    for (text, rule) in [
        ("<a><b></a>", Rule::EndTag),
        ("<a>", Rule::Unclosed),
        ("", Rule::Unclosed),
        ("<a/><b/>", Rule::OutsideRoot),
        ("<a/>x", Rule::OutsideRoot),
        ("<!DOCTYPE a><a/>", Rule::Doctype),
        ("<a/><?xml version='1.0'?>", Rule::Declaration),
        ("<a>\u{1}</a>", Rule::Character),
        ("<a>\u{FFFF}</a>", Rule::Character),
        ("<a>&#0;</a>", Rule::Reference),
        ("<a>&nbsp;</a>", Rule::Reference),
        ("<a b='x&y'/>", Rule::Reference),
        ("<1a/>", Rule::Name),
        ("<a b='<'/>", Rule::Attribute),
        ("<a b='1'c='2'/>", Rule::Attribute),
        ("<a b='1' b='2'/>", Rule::DuplicateAttribute),
        (
            "<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>",
            Rule::DuplicateAttribute,
        ),
        ("<p:a/>", Rule::UndeclaredPrefix),
        ("<a><b xmlns:p='u'/><p:c/></a>", Rule::UndeclaredPrefix),
        ("<a xmlns:p=''/>", Rule::NamespaceDeclaration),
        ("<a>]]></a>", Rule::Markup),
        ("<a><!-- a -- b --></a>", Rule::Markup),
        (&deep, Rule::TooDeep),
    ] {
        assert_eq!(broken_rule(text), Some(rule), "{text}");
    }
}

#[test]
fn text_is_joined_across_comments_and_references() {
    let document = parse("<a b=' x&#10;\n&lt;'>1&amp;<!-- c -->2<b>no</b><![CDATA[<3>]]>\r\n</a>");
    assert_eq!(document.root().text(), "1&2<3>\n");
    assert_eq!(document.root().attribute("b").unwrap(), " x\n <");
}

#[test]
fn a_carriage_return_before_a_reference_is_a_line_end() {
    assert_eq!(
        parse("<a>\r&#x41;\r&#10;&#13;</a>").root().text(),
        "\nA\n\n\r"
    );
}

#[test]
fn what_is_accepted_within_a_message_is_accepted_alone() {
    let text = format!(
        "<a xmlns='{}'><a><a><a><b>{}</b></a></a></a></a>",
        "u".repeat(16_000),
        "<c/>".repeat(1000)
    );
    let document = Document::parse(text).unwrap();
    let b = document.root().descendants().nth(3).unwrap();
    assert!(b.fragment().parse().is_ok());
}

#[test]
fn a_repeated_declaration_counts_once_whatever_its_quotes() {
    for text in [
        "<r xmlns:p='U'><c xmlns:p='U'/></r>",
        r#"<r><a xmlns:p='U'/><b xmlns:p="U"><c xmlns:p='U'/></b></r>"#,
    ] {
        let document = Document::parse(text.replace('U', &"u".repeat(9000))).unwrap();
        assert!(document.root().fragment().parse().is_ok());
    }
}

#[test]
fn a_prefixed_attribute_named_xmlns_declares_nothing() {
    assert_eq!(parse("<a xml:xmlns='u'/>").root().namespace(), "");
}

#[test]
fn the_prefix_xml_needs_no_declaration() {
    let document = parse("<xml:a/>");
    assert!(document.root().is(xca_soap::ns::XML, "a"));
}

#[test]
fn any_white_space_may_follow_the_name_of_the_declaration() {
    for space in ["\r\n", "\n", "\t"] {
        let document = Document::parse(format!("<?xml{space}version='1.0'?><ù\n/> ")).unwrap();
        assert_eq!(document.root().name(), "ù");
    }
}

#[test]
fn outside_text_stays_text() {
    let hostile = "\"'<&>]]>\r\n\t\u{0}";
    let text = Fragment::build(|w| w.element("a").attribute("b", hostile).text(hostile)).text();
    let read = roxmltree::Document::parse(&text).unwrap();
    let expected = hostile.replace('\0', "\u{FFFD}");
    assert_eq!(read.root_element().attribute("b"), Some(&*expected));
    assert_eq!(read.root_element().text(), Some(&*expected));
}

#[test]
fn every_encoding_gives_the_same_text() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for bytes in [
        "\u{FEFF}<a>é</a>".into(),
        utf16("\u{FEFF}<a>é</a>", u16::to_le_bytes),
        utf16("<a>é</a>", u16::to_be_bytes),
        b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xE9</a>".to_vec(),
        "<?xml version='1.0' encoding='UTF-16'?><a>é</a>".into(),
    ] {
        let document = parse(&decode(&bytes).unwrap());
        assert_eq!(document.root().text(), "é");
    }
    assert!(decode(b"<a>\xE9</a>").is_err());
}

/// Describes all that a reader can tell of an element and its descendants.
fn meaning(element: roxmltree::Node<'_, '_>) -> String {
    element.descendants().map(describe_node).collect()
}

/// Describes a node's name, namespaces in scope, attributes and text.
fn describe_node(node: roxmltree::Node<'_, '_>) -> String {
    let namespace = node.tag_name().namespace().unwrap_or("");
    let name = node.tag_name().name();
    let mut bindings: Vec<_> = node
        .namespaces()
        .filter(|ns| !ns.uri().is_empty())
        .map(|ns| format!("{:?}={}", ns.name(), ns.uri()))
        .collect();
    bindings.sort();
    let attributes: Vec<_> = node
        .attributes()
        .map(|a| (a.namespace(), a.name(), a.value()))
        .collect();
    let text = node.text();
    format!("{namespace:?}|{name}|{bindings:?}|{attributes:?}|{text:?}\n")
}

/// Returns the elements inside the root, in document order.
fn elements_below_root<'a, 'input>(
    document: &'a roxmltree::Document<'input>,
) -> Vec<roxmltree::Node<'a, 'input>> {
    let elements = document
        .root_element()
        .descendants()
        .filter(|node| node.is_element());
    elements.skip(1).collect()
}

/// Returns an element with random declarations, attributes and content, nested at most `depth` deep.
fn random_element(rng: &mut fastrand::Rng, depth: usize) -> String {
    let name = *rng.choice(&["a", "p:b", "q:c"]).unwrap();
    let pool = [
        " xmlns='urn:d'",
        " xmlns:p=\"urn:'p\"",
        " xmlns:q='urn:q&amp;'",
        " x='\"&#9;'",
        "\n p:y = 'q:z'",
    ];
    let attributes: String = pool.iter().filter(|_| rng.u8(..3) == 0).copied().collect();
    let mut content = String::new();
    for _ in 0..rng.usize(..=depth) {
        content += &random_element(rng, depth - 1);
        content += rng
            .choice(["", "t&lt;", "<![CDATA[&]]>", "<!--c-->"])
            .unwrap();
    }
    if content.is_empty() {
        format!("<{name}{attributes}/>")
    } else {
        format!("<{name}{attributes}>{content}</{name}>")
    }
}

#[test]
fn a_spliced_element_means_what_it_meant() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let text = format!(
            "<r xmlns:p='urn:1' xmlns:q='urn:2'>{}</r>",
            random_element(&mut rng, 3)
        );
        let ours = parse(&text);
        let theirs = roxmltree::Document::parse(&text).unwrap();
        for (element, original) in ours.root().descendants().zip(elements_below_root(&theirs)) {
            let wrapped = Fragment::build(|w| {
                w.element("p:w")
                    .attribute("xmlns:p", "urn:other")
                    .children(|w| w.splice([&element.fragment()]));
            });
            let spliced = wrapped.text();
            let reread = roxmltree::Document::parse(&spliced).unwrap();
            assert_eq!(
                meaning(reread.root_element().first_element_child().unwrap()),
                meaning(original),
                "{text}"
            );
        }
    }
}

/// Returns an element in a random scope, whose children come from `pool` in a mostly fixed order.
fn random_entry(rng: &mut fastrand::Rng, pool: &[String]) -> String {
    let scopes = [
        "",
        " xmlns='urn:e'",
        " xmlns:p='urn:3'",
        " xmlns:p='urn:3' xmlns:q='urn:3'",
    ];
    let scope = *rng.choice(&scopes).unwrap();
    let mut content = String::new();
    for n in 0..4 {
        let breaks_pattern = rng.u8(..4) == 0;
        let choice = if breaks_pattern { 0 } else { n % pool.len() };
        content += &pool[choice];
    }
    format!("<e{scope}>{content}</e>")
}

/// Returns how many bytes after the start of the root an element begins.
fn offset_in(document: &Document, element: Element<'_>) -> usize {
    element.source().as_ptr() as usize - document.root().source().as_ptr() as usize
}

#[test]
fn what_recurs_is_read_as_if_it_were_new() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..200 {
        let pool: Vec<_> = (0..3).map(|_| random_element(&mut rng, 2)).collect();
        let entries: String = (0..6).map(|_| random_entry(&mut rng, &pool)).collect();
        let text =
            format!("<r xmlns:p='urn:1' xmlns:q='urn:2'><s><s><s><s>{entries}</s></s></s></s></r>");
        let ours = parse(&text);
        let theirs = roxmltree::Document::parse(&text).unwrap();
        let originals = elements_below_root(&theirs);
        assert_eq!(ours.root().descendants().count(), originals.len());
        for (element, original) in ours.root().descendants().zip(originals) {
            assert_eq!(offset_in(&ours, element), original.range().start, "{text}");
            assert_eq!(
                offset_in(&ours, element.parent().unwrap()),
                original.parent().unwrap().range().start
            );
            assert_eq!(
                element.children().count(),
                original.children().filter(|n| n.is_element()).count()
            );
            assert_eq!(
                element.namespace(),
                original.tag_name().namespace().unwrap_or(""),
                "{text}"
            );
            let spliced = element.fragment().text();
            assert_eq!(
                meaning(roxmltree::Document::parse(&spliced).unwrap().root_element()),
                meaning(original),
                "{text}"
            );
        }
    }
}

#[test]
fn a_copy_is_held_to_its_own_place() {
    let nested = |depth, text: &str| "<s>".repeat(depth) + text + &"</s>".repeat(depth);
    let copy = "<a><b><p:c/></b></a>";
    let after_two_copies =
        |rest: &str| nested(6, &format!("<e xmlns:p='urn:1'>{copy}{copy}{rest}</e>"));

    let at_the_limit = after_two_copies(&nested(90, copy));
    assert_eq!(broken_rule(&at_the_limit), None);
    let too_deep = after_two_copies(&nested(91, copy));
    assert_eq!(broken_rule(&too_deep), Some(Rule::TooDeep));
    let in_another_scope = after_two_copies(&format!("</e><e>{copy}"));
    assert_eq!(broken_rule(&in_another_scope), Some(Rule::UndeclaredPrefix));
}

#[test]
fn whatever_the_scanner_accepts_another_parser_accepts() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..20_000 {
        let mut text = format!(
            "<?xml version='1.0'?><r xmlns:p='urn:1' xmlns:q='urn:2'>{}</r>",
            random_element(&mut rng, 2)
        );
        let at = rng.usize(..text.len());
        let piece = rng
            .choice([
                "", "<", ">", "&", "'", "\"", "/", ":", " ", "=", "]]>", "--", "?", "!", ";",
                "\u{B7}", "x",
            ])
            .unwrap();
        text.replace_range(at..at + rng.usize(..2), piece);
        if Document::parse(text.clone()).is_ok() {
            accepted += 1;
            assert!(roxmltree::Document::parse(&text).is_ok(), "{text}");
        }
    }
    assert!(accepted > 1000);
}
