#![cfg(test)]

use xca_soap::xml::{Document, Fragment, Rule, decode};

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
        assert_eq!(
            Document::parse(text.to_owned())
                .map(drop)
                .map_err(|error| error.rule),
            Err(rule),
            "{text}"
        );
    }
}

#[test]
fn text_is_joined_across_comments_and_references() {
    let document = Document::parse(
        "<a b=' x&#10;\n&lt;'>1&amp;<!-- c -->2<b>no</b><![CDATA[<3>]]>\r\n</a>".into(),
    )
    .unwrap();
    assert_eq!(document.root().text(), "1&2<3>\n");
    assert_eq!(document.root().attribute("b").unwrap(), " x\n <");
}

#[test]
fn a_carriage_return_before_a_reference_is_a_line_end() {
    assert_eq!(
        Document::parse("<a>\r&#x41;\r&#10;&#13;</a>".into())
            .unwrap()
            .root()
            .text(),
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
    assert!(
        document
            .root()
            .descendants()
            .nth(3)
            .unwrap()
            .fragment()
            .parse()
            .is_ok()
    );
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
    assert_eq!(
        Document::parse("<a xml:xmlns='u'/>".into())
            .unwrap()
            .root()
            .namespace(),
        ""
    );
}

#[test]
fn the_prefix_xml_needs_no_declaration() {
    let document = Document::parse("<xml:a/>".into()).unwrap();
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
    assert_eq!(
        (
            read.root_element().attribute("b"),
            read.root_element().text()
        ),
        (Some(&*expected), Some(&*expected))
    );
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
        assert_eq!(
            Document::parse(decode(&bytes).unwrap())
                .unwrap()
                .root()
                .text(),
            "é"
        );
    }
    assert!(decode(b"<a>\xE9</a>").is_err());
}

/// Names, attributes, namespaces in scope and text: all that a reader can tell.
fn meaning(node: roxmltree::Node<'_, '_>) -> String {
    let describe = |node: roxmltree::Node<'_, '_>| {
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
        format!(
            "{:?}|{}|{bindings:?}|{attributes:?}|{:?}\n",
            node.tag_name().namespace().unwrap_or(""),
            node.tag_name().name(),
            node.text()
        )
    };
    node.descendants().map(describe).collect()
}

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
    let content: String = (0..rng.usize(..=depth))
        .map(|_| {
            random_element(rng, depth - 1)
                + rng
                    .choice(["", "t&lt;", "<![CDATA[&]]>", "<!--c-->"])
                    .unwrap()
        })
        .collect();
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
        let (ours, theirs) = (
            Document::parse(text.clone()).unwrap(),
            roxmltree::Document::parse(&text).unwrap(),
        );
        for (element, original) in ours.root().descendants().zip(
            theirs
                .root_element()
                .descendants()
                .filter(|n| n.is_element())
                .skip(1),
        ) {
            let around = |w: &mut xca_soap::xml::Writer| {
                w.element("p:w")
                    .attribute("xmlns:p", "urn:other")
                    .children(|w| w.splice([&element.fragment()]))
            };
            let spliced = Fragment::build(around).text();
            let reread = roxmltree::Document::parse(&spliced).unwrap();
            assert_eq!(
                meaning(reread.root_element().first_element_child().unwrap()),
                meaning(original),
                "{text}"
            );
        }
    }
}

#[test]
fn what_recurs_is_read_as_if_it_were_new() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..200 {
        let pool: Vec<_> = (0..3).map(|_| random_element(&mut rng, 2)).collect();
        let entry = |_| {
            let scope = *rng
                .choice(&[
                    "",
                    " xmlns='urn:e'",
                    " xmlns:p='urn:3'",
                    " xmlns:p='urn:3' xmlns:q='urn:3'",
                ])
                .unwrap();
            let content: String = (0..4)
                .map(|n| pool[if rng.u8(..4) == 0 { 0 } else { n % 3 }].as_str())
                .collect();
            format!("<e{scope}>{content}</e>")
        };
        let entries: String = (0..6).map(entry).collect();
        let text =
            format!("<r xmlns:p='urn:1' xmlns:q='urn:2'><s><s><s><s>{entries}</s></s></s></s></r>");
        let (ours, theirs) = (
            Document::parse(text.clone()).unwrap(),
            roxmltree::Document::parse(&text).unwrap(),
        );
        let originals: Vec<_> = theirs
            .root_element()
            .descendants()
            .filter(|n| n.is_element())
            .skip(1)
            .collect();
        assert_eq!(ours.root().descendants().count(), originals.len());
        for (element, original) in ours.root().descendants().zip(originals) {
            let place =
                |source: &str| source.as_ptr() as usize - ours.root().source().as_ptr() as usize;
            assert_eq!(place(element.source()), original.range().start, "{text}");
            assert_eq!(
                place(element.parent().unwrap().source()),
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
    let (around, copy) = (
        |n, text: &str| "<s>".repeat(n) + text + &"</s>".repeat(n),
        "<a><b><p:c/></b></a>",
    );
    let read = |rest: &str| {
        Document::parse(around(
            6,
            &format!("<e xmlns:p='urn:1'>{copy}{copy}{rest}</e>"),
        ))
    };
    assert!(read(&around(90, copy)).is_ok());
    assert_eq!(read(&around(91, copy)).unwrap_err().rule, Rule::TooDeep);
    assert_eq!(
        read(&format!("</e><e>{copy}")).unwrap_err().rule,
        Rule::UndeclaredPrefix
    );
}

#[test]
fn whatever_the_scanner_accepts_another_parser_accepts() {
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(2), 0);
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
