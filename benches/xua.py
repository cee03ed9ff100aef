"""A user assertion, signed with RSA by xmlsec1."""

from datetime import UTC, datetime, timedelta

from lab import Lab
from messages import PATIENT

TABLE = '[xua]\ntrust = "sts.pem"\naudience = "urn:example:exchange"\nmatch_patient = true\n'
SAML = "urn:oasis:names:tc:SAML:2.0"
WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"
SIGNATURE = """<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
<Reference URI="#_a"><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>
</SignedInfo><SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>"""
CLAIMS = {
    "xspa:1.0:subject:purposeofuse": '<PurposeOfUse xmlns="urn:hl7-org:v3" code="TREAT" codeSystem="2.999.8"/>',
    "xacml:2.0:resource:resource-id": PATIENT,
}


def header(lab: Lab) -> str:
    """Makes the issuer that TABLE trusts, and returns a Security header from it."""
    issuer = "openssl req -x509 -newkey rsa:2048 -noenc -keyout sts.key -days 90 -subj /CN=sts -out sts.pem"
    lab.run(*issuer.split())
    start, end = (f"{datetime.now(UTC) + timedelta(days=days):%Y-%m-%dT%H:%M:%SZ}" for days in (0, 1))
    claims = "".join(
        f'<Attribute Name="urn:oasis:names:tc:{name}"><AttributeValue>{value}</AttributeValue></Attribute>'
        for name, value in CLAIMS.items()
    )
    unsigned = lab.file(
        "assertion.xml",
        f'<Assertion xmlns="{SAML}:assertion" ID="_a" IssueInstant="{start}" Version="2.0">'
        f"<Issuer>sts.example</Issuer>{SIGNATURE}"
        f'<Subject><NameID>test-user</NameID><SubjectConfirmation Method="{SAML}:cm:bearer"/></Subject>'
        f'<Conditions NotBefore="{start}" NotOnOrAfter="{end}">'
        "<AudienceRestriction><Audience>urn:example:exchange</Audience></AudienceRestriction></Conditions>"
        f"<AttributeStatement>{claims}</AttributeStatement></Assertion>",
    )
    signed = lab.run("xmlsec1", "--sign", "--privkey-pem", "sts.key,sts.pem", "--id-attr:ID", "Assertion", unsigned)
    return f'<w:Security xmlns:w="{WSSE}" s:mustUnderstand="1">{signed[signed.index("<Assertion") :]}</w:Security>'
