import ihe.*;
import java.io.StringReader;
import java.util.*;
import javax.xml.bind.*;
import javax.xml.transform.stream.StreamSource;

/** Builds messages in the classes generated from IHE's schemas. */
final class Messages {
    static final String SUCCESS = Metadata.EBXML + "ResponseStatusType:Success";
    static final String FAILURE = Metadata.EBXML + "ResponseStatusType:Failure";
    static final String MORE = "DeferredProcessingRequired", REASON = "The archive opens on Monday";
    /** Documents of the prompt gateway, of Java's community, and of the gateway that waits for staff. */
    static final String OURS = "2.999.1.1.1", THEIRS = "2.999.2.1.1", LATE = "2.999.2.1.2", REVIEWED = "2.999.3.1.1";
    private static JAXBContext context;

    static synchronized <T> T parse(String xml, Class<T> type) throws JAXBException {
        if (context == null) context = JAXBContext.newInstance(ObjectFactory.class);
        return context.createUnmarshaller().unmarshal(new StreamSource(new StringReader(xml)), type).getValue();
    }

    static AdhocQueryRequest query() throws JAXBException {
        var request = parse(Metadata.findDocuments(""), AdhocQueryRequest.class);
        request.setId(Metadata.uuid());
        return request;
    }

    static RetrieveDocumentSetRequestType retrieve(String... uniqueIds) {
        var request = new RetrieveDocumentSetRequestType();
        for (String uniqueId : uniqueIds) {
            var document = new RetrieveDocumentSetRequestType.DocumentRequest();
            document.setHomeCommunityId(Metadata.home(uniqueId));
            document.setRepositoryUniqueId(Metadata.repository(uniqueId));
            document.setDocumentUniqueId(uniqueId);
            request.getDocumentRequest().add(document);
        }
        return request;
    }

    static <T extends RegistryResponseType> T success(T response, String requestId, boolean more) {
        response.setStatus(SUCCESS);
        response.setRequestId(requestId);
        if (more) {
            var slot = new SlotType1();
            slot.setName(MORE);
            slot.setValueList(new ValueListType());
            slot.getValueList().getValue().add(REASON);
            response.setResponseSlotList(new SlotListType());
            response.getResponseSlotList().getSlot().add(slot);
        }
        return response;
    }

    static RegistryResponseType success() {
        return success(new RegistryResponseType(), null, false);
    }

    static AdhocQueryResponse entries(String requestId, boolean more, String... uniqueIds) throws Exception {
        var xml = new StringBuilder("<RegistryObjectList " + Metadata.NAMESPACES + ">");
        for (String id : uniqueIds) xml.append(Metadata.registered(id, Metadata.entryUuid(id), Metadata.title(id)));
        var response = success(new AdhocQueryResponse(), requestId, more);
        response.setRegistryObjectList(parse(xml + "</RegistryObjectList>", RegistryObjectListType.class));
        return response;
    }

    static RetrieveDocumentSetResponseType documents(String requestId, boolean more, String... uniqueIds) {
        var response = new RetrieveDocumentSetResponseType();
        response.setRegistryResponse(success(new RegistryResponseType(), requestId, more));
        for (String uniqueId : uniqueIds) {
            var document = new RetrieveDocumentSetResponseType.DocumentResponse();
            document.setHomeCommunityId(Metadata.home(uniqueId));
            document.setRepositoryUniqueId(Metadata.repository(uniqueId));
            document.setDocumentUniqueId(uniqueId);
            document.setMimeType("application/pdf");
            document.setDocument(Metadata.content(uniqueId));
            response.getDocumentResponse().add(document);
        }
        return response;
    }
}
