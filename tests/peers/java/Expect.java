import ihe.*;
import java.util.*;

/** What a message must hold, as JAXB read it. */
final class Expect {
    static void success(RegistryResponseType response) {
        Check.equal(errors(response), List.of());
        Check.equal(response.getStatus(), Messages.SUCCESS);
    }

    static void failure(RegistryResponseType response, String code) {
        Check.equal(response.getStatus(), Messages.FAILURE);
        Check.equal(errors(response).stream().map(error -> error.split(":")[0]).toList(), List.of(code));
    }

    static void entries(AdhocQueryResponse response, boolean more, String... uniqueIds) {
        head(response, more);
        var found = entries(response.getRegistryObjectList());
        Check.equal(found.stream().map(Expect::uniqueId).sorted().toList(), List.of(uniqueIds));
        for (var entry : found) {
            Check.equal(entry.getHome(), Metadata.home(uniqueId(entry)));
            Check.equal(title(entry), Metadata.title(uniqueId(entry)));
            Check.equal(entry.getClassification().size(), 6);
        }
    }

    static void documents(RetrieveDocumentSetResponseType response, boolean more, String... uniqueIds) {
        head(response.getRegistryResponse(), more);
        var found = response.getDocumentResponse();
        Check.equal(found.stream().map(d -> d.getDocumentUniqueId()).sorted().toList(), List.of(uniqueIds));
        for (var document : found) {
            String id = document.getDocumentUniqueId();
            Check.equal(document.getHomeCommunityId(), Metadata.home(id));
            Check.equal(document.getRepositoryUniqueId(), Metadata.repository(id));
            Check.equal(document.getMimeType(), "application/pdf");
            Check.require(Arrays.equals(document.getDocument(), Metadata.content(id)), id + " has other bytes");
        }
    }

    static List<ExtrinsicObjectType> entries(RegistryObjectListType list) {
        return list.getIdentifiable().stream().map(element -> element.getValue())
            .filter(ExtrinsicObjectType.class::isInstance).map(ExtrinsicObjectType.class::cast).toList();
    }

    static String title(ExtrinsicObjectType entry) {
        return entry.getName().getLocalizedString().get(0).getValue();
    }

    /** Why more will follow, or null if nothing will. */
    static List<String> reasons(RegistryResponseType response) {
        if (response.getResponseSlotList() == null) return null;
        return response.getResponseSlotList().getSlot().stream().filter(slot -> slot.getName().equals(Messages.MORE))
            .map(slot -> slot.getValueList().getValue()).findFirst().orElse(null);
    }

    private static void head(RegistryResponseType response, boolean more) {
        success(response);
        Check.require((reasons(response) != null) == more, more ? "it is final" : "it promises more");
    }

    private static String uniqueId(ExtrinsicObjectType entry) {
        return entry.getExternalIdentifier().stream()
            .filter(id -> id.getIdentificationScheme().endsWith(Metadata.UNIQUE_ID))
            .findFirst().orElseThrow().getValue();
    }

    private static List<String> errors(RegistryResponseType response) {
        if (response.getRegistryErrorList() == null) return List.of();
        return response.getRegistryErrorList().getRegistryError().stream()
            .map(error -> error.getErrorCode() + ": " + error.getCodeContext()).toList();
    }
}
