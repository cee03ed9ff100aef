import java.util.*;

/** XDS metadata as XML, for JAXB to read into whichever generated classes send it. */
final class Metadata {
    static final String PATIENT = "TEST-JAVA^^^&amp;2.999.9&amp;ISO";
    static final String EBXML = "urn:oasis:names:tc:ebxml-regrep:";
    static final String UNIQUE_ID = "2e82c1f6-a085-4c72-9da3-8640a32e42ab";
    static final String NAMESPACES = ("xmlns='%1$sxsd:rim:3.0' xmlns:lcm='%1$sxsd:lcm:3.0' "
        + "xmlns:query='%1$sxsd:query:3.0' xmlns:xds='urn:ihe:iti:xds-b:2007'").formatted(EBXML);
    private static final List<String> CODES = List.of(
        "41a5887f-8865-4c09-adf7-e362475b143a", "f4f85eac-e6cb-4883-b524-f2705394840f",
        "a09d5840-386c-46f2-b5ad-9c3699a4309d", "f33fb8ac-18af-42cc-ae0e-ed0b0bdb91e1",
        "cccf5598-8b07-4b77-a05e-ae952c785ead", "f0306f51-975f-434e-a61c-c59651d33983");

    /** A uniqueId is its repository's id and a number; a repository's id is its community's OID and 1. */
    static String repository(String uniqueId) {
        return uniqueId.substring(0, uniqueId.lastIndexOf('.'));
    }

    static String home(String uniqueId) {
        return "urn:oid:" + repository(repository(uniqueId));
    }

    static String entryUuid(String uniqueId) {
        return "urn:uuid:" + UUID.nameUUIDFromBytes(uniqueId.getBytes());
    }

    static String title(String uniqueId) {
        return "Befund für Tess Testpatient & 検査 " + uniqueId;
    }

    static byte[] content(String uniqueId) {
        var bytes = new byte[300_000];
        new Random(uniqueId.hashCode()).nextBytes(bytes);
        return bytes;
    }

    static String uuid() {
        return "urn:uuid:" + UUID.randomUUID();
    }

    static String findDocuments(String attributes) {
        return "<query:AdhocQueryRequest " + NAMESPACES + "><query:ResponseOption returnType='LeafClass'/>"
            + "<AdhocQuery id='urn:uuid:14d4debf-8f97-4251-9a74-a90016b0af0d' " + attributes + ">"
            + slot("$XDSDocumentEntryPatientId", "'" + PATIENT + "'")
            + slot("$XDSDocumentEntryStatus", "('" + EBXML + "StatusType:Approved')")
            + "</AdhocQuery></query:AdhocQueryRequest>";
    }

    /** An entry as its registry holds it. */
    static String registered(String uniqueId, String id, String title) throws Exception {
        byte[] hash = java.security.MessageDigest.getInstance("SHA-1").digest(content(uniqueId));
        String slots = slot("hash", HexFormat.of().formatHex(hash)) + slot("size", "" + content(uniqueId).length)
            + slot("repositoryUniqueId", repository(uniqueId));
        String attributes = "lid='%s' home='%s' status='%sStatusType:Approved'";
        return entry(uniqueId, id, title, attributes.formatted(entryUuid(uniqueId), home(uniqueId), EBXML), slots);
    }

    static String provide(String uniqueId) {
        String id = entryUuid(uniqueId);
        return "<xds:ProvideAndRegisterDocumentSetRequest " + NAMESPACES + ">"
            + submission(entry(uniqueId, id, title(uniqueId), "", ""), id, "")
            + "<xds:Document id='" + id + "'>" + Base64.getEncoder().encodeToString(content(uniqueId))
            + "</xds:Document></xds:ProvideAndRegisterDocumentSetRequest>";
    }

    static String update(String uniqueId, int previousVersion, String title) throws Exception {
        String id = uuid();
        return submission(registered(uniqueId, id, title), id, slot("PreviousVersion", "" + previousVersion));
    }

    private static String entry(String uniqueId, String id, String title, String attributes, String slots) {
        return "<ExtrinsicObject id='" + id + "' mimeType='application/pdf' " + attributes
            + " objectType='urn:uuid:7edca82f-054d-47f2-a032-9b2a5b5186c1'>" + slots + slot("creationTime", "20240131")
            + slot("languageCode", "en") + slot("sourcePatientId", PATIENT) + name(title)
            + String.join("", CODES.stream().map(scheme -> code(id, scheme)).toList())
            + identifier(id, "58a6f841-87b3-4a3e-92fd-a8ffeff98427", PATIENT) + identifier(id, UNIQUE_ID, uniqueId)
            + "</ExtrinsicObject>";
    }

    private static String submission(String entry, String id, String slots) {
        return "<lcm:SubmitObjectsRequest " + NAMESPACES + "><RegistryObjectList>" + entry
            + "<RegistryPackage id='set'>" + slot("submissionTime", "20240201")
            + code("set", "aa543740-bdda-424e-8c96-df4873be8500")
            + identifier("set", "6b5aea1a-874d-4603-a4bc-96a0a7b38446", PATIENT)
            + identifier("set", "96fdda7c-d067-4183-912e-bf5ee74998a8", "2.999.7." + (new Random().nextLong() >>> 1))
            + identifier("set", "554ac39e-e3fe-47fe-b233-965d2a147832", "2.999.7") + "</RegistryPackage>"
            + "<Classification id='label' classifiedObject='set'"
            + " classificationNode='urn:uuid:a54d6aa5-d40d-43f9-88c5-b4633d873bdd'/>"
            + "<Association id='member' associationType='" + EBXML + "AssociationType:HasMember' sourceObject='set'"
            + " targetObject='" + id + "'>" + slot("SubmissionSetStatus", "Original") + slots + "</Association>"
            + "</RegistryObjectList></lcm:SubmitObjectsRequest>";
    }

    private static String slot(String name, String value) {
        return "<Slot name='" + name + "'><ValueList><Value>" + value + "</Value></ValueList></Slot>";
    }

    private static String name(String text) {
        return "<Name><LocalizedString value='" + text.replace("&", "&amp;") + "'/></Name>";
    }

    private static String code(String owner, String scheme) {
        return "<Classification id='%s' classificationScheme='urn:uuid:%s' classifiedObject='%s'"
            .formatted(uuid(), scheme, owner) + " nodeRepresentation='x'>"
            + slot("codingScheme", "2.999.8") + name("x") + "</Classification>";
    }

    private static String identifier(String owner, String scheme, String value) {
        return "<ExternalIdentifier id='%s' identificationScheme='urn:uuid:%s' registryObject='%s' value='%s'/>"
            .formatted(uuid(), scheme, owner, value);
    }
}
