//! Character encodings, MIME, WS-Addressing and namespaces.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

#[tokio::test]
async fn text_is_the_same_in_every_encoding() {
    let network = Network::start().await;
    let forms: [(_, Form); _] = [
        ("a BOM", |m| plain(format!("\u{FEFF}{}", m.xml()))),
        ("a BOM in the root part", |m| Reply {
            body: format!("--b\r\n\r\n\u{FEFF}{}\r\n--b--", m.xml()).into(),
            ..mtom(&m, "")
        }),
        ("a BOM against the charset", |m| {
            Reply::new(
                200,
                "text/xml;charset=ISO-8859-1",
                format!("\u{FEFF}{}", m.xml()),
            )
        }),
        ("a blank line first", |m| {
            plain(format!(
                "\r\n<?xml version='1.0'?><!-- c -->{}\r\n",
                m.xml()
            ))
        }),
        ("UTF-16LE", |m| {
            plain(utf16(&format!("\u{FEFF}{}", m.xml()), u16::to_le_bytes))
        }),
        ("UTF-16BE without a BOM", |m| {
            plain(utf16(&m.xml(), u16::to_be_bytes))
        }),
        ("a charset", |m| {
            Reply::new(
                200,
                "application/soap+xml;Charset=\"iso-8859-1\";",
                latin1(&m.xml()),
            )
        }),
        ("a default charset on UTF-8", |m| {
            Reply::new(
                200,
                "text/xml; charset=ISO-8859-1",
                format!("<?xml version='1.0' encoding='UTF-8'?>{}", m.xml()),
            )
        }),
        ("ASCII that is UTF-8", |m| {
            Reply::new(200, "text/xml; charset=us-ascii", m.xml())
        }),
        ("a default charset on Latin-1", |m| {
            Reply::new(
                200,
                "text/xml; charset=utf-8",
                latin1(&format!(
                    "<?xml version='1.0' encoding='latin1'?>{}",
                    m.xml()
                )),
            )
        }),
        ("a charset on the whole", |m| {
            Reply::new(
                200,
                "multipart/related; boundary=b; charset=latin1",
                latin1(&format!("--b\r\n\r\n{}\r\n--b--", m.xml())),
            )
        }),
        ("a BOM before the boundary", |m| Reply {
            body: [&b"\xEF\xBB\xBF"[..], &mtom(&m, "").body].concat().into(),
            ..mtom(&m, "")
        }),
        ("the rest of a buffer", |m| plain(m.xml() + "\0\0")),
        ("a declaration", |m| {
            plain(latin1(&format!(
                "<?xml version='1.0' encoding='windows-1252'?>{}",
                m.xml()
            )))
        }),
    ];
    for (name, form) in forms {
        network.assert_accepts(name, form).await;
        let answers = network
            .relay(&only_two(), says(2, &["b"]), move |m| {
                form(m.edit("Title", "Tïtle"))
            })
            .await;
        for answer in answers {
            assert!(answer.xml.contains("Tïtle of b"));
        }
    }
    // Bytes are never replaced by a guess.
    let mislabelled: Form = |m| plain(latin1(&m.header("<xds:Note>é</xds:Note>").xml()));
    assert!(
        network
            .error_for(move |asked| mislabelled(says(2, &["b"]).response(asked)))
            .await
            .contains("not valid UTF-8")
    );
    assert_eq!(
        network.send_in(mislabelled, find()).await.fault().unwrap(),
        "Sender"
    );
}

#[tokio::test]
async fn the_root_part_is_found_however_mime_is_written() {
    fn related(parameters: &str, body: String) -> Reply {
        Reply::new(200, &format!("Multipart/Related;{parameters}"), body)
    }
    let network = Network::start().await;
    let forms: [(_, Form); _] = [
        ("odd parameters", |m| {
            let body = format!(
                "----b.1--\r\ncontent-type: text/xml\r\n\r\n{}\r\n----b.1----",
                m.xml()
            );
            related(
                r#"start-info="text/xml"; charset="utf-8";BOUNDARY=--b.1--;"#,
                body,
            )
        }),
        ("no start", |m| {
            related(
                "boundary=b",
                format!(
                    "--b\r\nContent-ID: <x>\r\n\r\n{}\r\n--b\r\n\r\nother\r\n--b--",
                    m.xml()
                ),
            )
        }),
        ("the root last, without brackets", |m| {
            related(
                "start=r@x;boundary=\"b\"",
                format!(
                    "--b\r\nContent-ID: o\r\n\r\nother\r\n--b\r\nContent-Id:<r@x>\r\n\r\n{}\r\n--b--",
                    m.xml()
                ),
            )
        }),
        ("a start that names nothing", |m| {
            related(
                "boundary=b;start=s",
                format!("--b\r\nContent-ID: r\r\n\r\n{}\r\n--b--", m.xml()),
            )
        }),
        ("a nameless part before the root", |m| {
            related(
                "boundary=b;start=r",
                format!(
                    "--b\r\n\r\nother\r\n--b\r\nContent-ID: r\r\n\r\n{}\r\n--b--",
                    m.xml()
                ),
            )
        }),
        ("a root without its id", |m| {
            related(
                "boundary=b;start=\"<r>\"",
                format!("--b\r\n\r\n{}\r\n--b--", m.xml()),
            )
        }),
        ("line feeds, folding, preamble and epilogue", |m| {
            related(
                "boundary=b;start=\"<r>\"",
                format!(
                    "This is MIME.\n--b \nContent-ID:\n r\n\n{}\n--b--\nThe end.",
                    m.xml()
                ),
            )
        }),
        ("a root in base64", |m| {
            related(
                "boundary=b",
                format!(
                    "--b\r\nContent-Transfer-Encoding: Base64\r\n\r\n{}\r\n--b--",
                    STANDARD.encode(m.xml())
                ),
            )
        }),
        ("a root in quoted-printable", |m| {
            let text = m.xml().replace('=', "=3D").replace("><", ">=\r\n<");
            related(
                "boundary=b",
                format!(
                    "--b\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n{text}\r\n--b--"
                ),
            )
        }),
        ("the media type of SOAP 1.1", |m| {
            Reply::new(200, "text/xml", m.xml())
        }),
    ];
    for (name, form) in forms {
        network.assert_accepts(name, form).await;
    }
}

#[tokio::test]
async fn headers_and_namespaces_are_read_however_they_are_written() {
    let network = Network::start().await;
    let forms: [(_, Form); _] = [
        ("mustUnderstand true", |m| {
            plain(
                m.xml()
                    .replace("mustUnderstand='1'", "mustUnderstand=' true '"),
            )
        }),
        ("no mustUnderstand", |m| {
            plain(m.xml().replace(" s:mustUnderstand='1'", ""))
        }),
        ("line breaks", |m| {
            plain(
                m.xml()
                    .replace(">urn:", ">\r\n urn:")
                    .replace("</a:", "\n\t</a:"),
            )
        }),
        ("CDATA and comments", |m| {
            plain(
                m.xml()
                    .replace(&m.action, &format!("<!-- c --><![CDATA[{}]]>", m.action)),
            )
        }),
        ("an unspecified RelatesTo", |m| {
            m.without_headers()
                .relates_to("http://www.w3.org/2005/08/addressing/unspecified")
                .into()
        }),
        ("no RelatesTo", |m| m.without_headers().into()),
        ("other prefixes", |m| {
            plain(
                m.xml()
                    .replace("xds:", "rim:")
                    .replace("xmlns:xds", "xmlns:rim"),
            )
        }),
    ];
    for (name, form) in forms {
        network.assert_accepts(name, form).await;
    }
    let bare = Message {
        id: uuid::Uuid::new_v4().to_string(),
        ..find()
    };
    let answer = network.gateway.send(&bare).await;
    assert_eq!(answer.text("RelatesTo"), Some(bare.id));
    for sent in [answer, network.two.next().await] {
        assert!(sent.message_id().starts_with("urn:uuid:"));
        assert!(sent.xml.contains(r#"Action s:mustUnderstand="1""#));
    }
}

#[tokio::test]
async fn an_answer_in_soap_1_1_is_read() {
    let network = Network::start().await;
    network.two.set(|asked| {
        let odd = "<a:Action/><a:ReplyTo/><xds:Other s:actor='urn:other' s:mustUnderstand='1'/>";
        let xml = says(2, &["b"]).response(asked).header(odd).xml();
        plain(xml.replace(
            "www.w3.org/2003/05/soap-envelope",
            "schemas.xmlsoap.org/soap/envelope/",
        ))
    });
    assert_eq!(network.gateway.send(&only_two()).await.entries(), ["b"]);
}

#[tokio::test]
async fn an_entry_takes_the_namespaces_of_its_ancestors_along() {
    let network = Network::start().await;
    const RIM: &str = "urn:oasis:names:tc:ebxml-regrep:xsd:rim:3.0";
    // Our own envelope has another use for the prefix s, and t occurs only in a value.
    let declared_above = |m: Message| {
        let m = m.edit(
            "<RegistryObjectList",
            &format!("<RegistryObjectList xmlns:s='{RIM}' xmlns:t='urn:example:t'"),
        );
        m.edit("<Slot ", "<s:Slot slotType='t:Y' ")
            .edit("</Slot", "</s:Slot")
            .into()
    };
    let answers = network
        .relay(&only_two(), says(2, &["b"]), declared_above)
        .await;
    for answer in answers {
        let names = |slot: roxmltree::Node<'_, '_>| {
            [
                slot.tag_name().namespace(),
                slot.lookup_namespace_uri(Some("t")),
            ]
            .map(Option::unwrap)
            .join(" ")
        };
        assert_eq!(
            answer.map("Slot", names),
            vec![format!("{RIM} urn:example:t"); 11]
        );
    }
}

/// SHA-1, which needs xmlsec1 to sign with, is in security/assertions.rs.
#[tokio::test]
async fn an_assertion_is_read_by_name_and_verified_in_place() {
    let pki = Pki::new();
    let two = Mock::saying(says(2, &["b"])).await;
    let consumer = "[[consumer]]\nname = 'ehr'\ncert_name = 'ehr.example'\npurposes = ['TREAT']";
    let gateway = Gateway::with(&[&pki.table(1), &pki.xua(), consumer, &two.partner(2)]).await;
    let ehr = pki.client("ehr");
    let plain = assertion(0, 600);
    let home = r#"<Attribute Name="urn:ihe:iti:xca:2010:homeCommunityId"><AttributeValue>2.999.1</AttributeValue></Attribute></AttributeStatement>"#;
    let signed = pki.sign(
        &plain
            .replace("PurposeOfUse", "PurposeForUse")
            .replace("</AttributeStatement>", home),
    );
    // Canonical XML puts the declaration back where it was signed.
    let declaration = r#" xmlns="urn:oasis:names:tc:SAML:2.0:assertion""#;
    let moved = signed.replace(declaration, "");
    let mut request = find().with_assertion(&moved);
    request.headers = request
        .headers
        .replace("<w:Security", &format!("<w:Security{declaration}"));
    assert_eq!(gateway.send_as(&ehr, &request).await.entries(), ["b"]);
    assert!(two.next().await.xml.contains(&moved));

    let purposeless = pki.sign(&plain.replace("purposeofuse", "other"));
    let answer = gateway
        .send_as(&ehr, &find().with_assertion(&purposeless))
        .await;
    assert_eq!(answer.http, 400);
}

#[tokio::test]
async fn a_part_that_is_no_document_is_put_back() {
    let network = Network::start().await;
    let include = "<x:Include xmlns:x='http://www.w3.org/2004/08/xop/include' href='cid:c'/>";
    let part = "--b\r\nContent-ID: <c>\r\n\r\nhi\r\n";
    let assertion = |text: &str| {
        format!(
            "<Assertion xmlns='urn:oasis:names:tc:SAML:2.0:assertion'><Advice>{text}</Advice></Assertion>"
        )
    };
    network.two.set(move |asked| {
        mtom(
            &says(2, &["b"])
                .response(asked)
                .header(&format!("<xds:X>{include}</xds:X>")),
            part,
        )
    });
    let request = retrieve(&[(2, "b")]).with_assertion(&assertion(include));
    assert_eq!(
        network
            .send_in(|m| mtom(&m, part), request.clone())
            .await
            .documents(),
        ["b"]
    );
    assert!(network.two.next().await.xml.contains(&assertion("aGk=")));
    assert_eq!(
        network.gateway.send(&request).await.fault().unwrap(),
        "Sender"
    );
}
