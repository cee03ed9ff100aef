import com.sun.xml.ws.api.addressing.AddressingVersion;
import com.sun.xml.ws.api.message.HeaderList;
import com.sun.xml.ws.developer.JAXWSProperties;
import javax.xml.ws.BindingProvider;

/** A Document Consumer before the gateway, and a Responding Gateway behind it. */
record Consumer(Network network, Servers servers) {
    private static final String OURS = Messages.OURS, THEIRS = Messages.THEIRS, LATE = Messages.LATE;

    void run() {
        network.check("a consumer queries both communities", this::query);
        network.check("a consumer retrieves from both communities", this::retrieve);
        network.check("a responding gateway defers a consumer's query", this::deferredQuery);
        network.check("a responding gateway defers a consumer's retrieve", this::deferredRetrieve);
        network.check("results that nobody asked for are refused", () -> {
            var port = Ports.queryResults(network.partner() + "/iti38/deferred-results");
            var results = Messages.entries(Metadata.uuid(), false, LATE);
            Expect.failure(port.crossResultsCrossGatewayQueryDeferredResults(results), "XDSRegistryError");
        });
    }

    /** The MessageID of the port's last request, which the RI chose. */
    static String messageId(Object port) {
        var context = ((BindingProvider) port).getResponseContext();
        var headers = (HeaderList) context.get(JAXWSProperties.INBOUND_HEADER_LIST_PROPERTY);
        return headers.get(AddressingVersion.W3C.relatesToTag, false).getStringContent();
    }

    private void query() throws Exception {
        var response = Ports.storedQuery(network.local()).documentRegistryRegistryStoredQuery(Messages.query());
        Expect.entries(response, false, OURS, THEIRS);
        var patient = Check.next(servers.queries).getAdhocQuery().getSlot().get(0).getValueList().getValue();
        Check.equal(patient, java.util.List.of("'" + Metadata.PATIENT.replace("&amp;", "&") + "'"));
    }

    private void retrieve() {
        var port = Ports.retrieve(network.local());
        var response = port.documentRepositoryRetrieveDocumentSet(Messages.retrieve(OURS, THEIRS, LATE));
        Expect.documents(response, false, OURS, THEIRS, LATE);
        Ports.requireMtomResponse(port);
    }

    private void deferredQuery() throws Exception {
        var request = Messages.query();
        var port = Ports.deferring(Ports.storedQuery(network.local()), network.java() + "/consumer/entries");
        var response = port.documentRegistryRegistryStoredQuery(request);
        Expect.entries(response, true, OURS);
        Check.require(Expect.reasons(response).toString().contains(Messages.REASON), "the reason is lost");
        var owed = Check.next(servers.owed);
        for (boolean more : new boolean[] {true, false}) {
            var ids = more ? new String[] {THEIRS} : new String[] {THEIRS, LATE};
            var sent = Messages.entries(owed.requestId(), more, ids);
            Expect.success(Ports.queryResults(owed.endpoint()).crossResultsCrossGatewayQueryDeferredResults(sent));
            var results = Check.next(servers.entries);
            Expect.entries(results, more, ids);
            Check.equal(results.getRequestId(), request.getId());
        }
    }

    private void deferredRetrieve() throws Exception {
        var port = Ports.deferring(Ports.retrieve(network.local()), network.java() + "/consumer/documents");
        Expect.documents(port.documentRepositoryRetrieveDocumentSet(Messages.retrieve(OURS, THEIRS, LATE)), true, OURS);
        var owed = Check.next(servers.owed);
        var back = Ports.retrieveResults(owed.endpoint());
        for (boolean more : new boolean[] {true, false}) {
            String id = more ? THEIRS : LATE;
            var sent = Messages.documents(owed.requestId(), more, id);
            Expect.success(back.crossResultsCrossGatewayRetrieveDeferredResults(sent));
            Ports.requireMtomResponse(back);
            var results = Check.next(servers.documents);
            Expect.documents(results, more, id);
            Check.equal(results.getRegistryResponse().getRequestId(), messageId(port));
        }
    }
}
