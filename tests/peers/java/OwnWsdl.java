import ihe.*;
import java.io.*;
import javax.xml.bind.*;
import javax.xml.transform.stream.StreamSource;
import javax.xml.ws.Service;

/** Clients generated from the gateway's ?wsdl. Nothing is set on them: address, WS-Addressing and MTOM come from it. */
final class OwnWsdl {
    private static final String ID = "2.999.1.1.2", TITLE = "Renamed by a generated client";

    void run() {
        check("submits to /iti41", () -> Expect.success(
            call(new local.iti41.DocumentRepositoryService(), Metadata.provide(ID), RegistryResponseType.class, true)));
        check("updates at /iti92", () -> Expect.success(call(new local.iti92.UpdateResponderService(),
            Metadata.update(ID, 1, TITLE), RegistryResponseType.class, false)));
        check("queries /iti18", () -> query(new local.iti18.DocumentRegistryService()));
        check("queries /iti38", () -> query(new partner.iti38.RespondingGatewayService()));
        check("retrieves from /iti43", () -> retrieve(new local.iti43.DocumentRepositoryService()));
        check("retrieves from /iti39", () -> retrieve(new partner.iti39.RespondingGatewayService()));
    }

    private static void check(String name, Check.Body body) {
        Check.that("wsimport's client " + name, body);
    }

    private static void query(Service service) throws Exception {
        var request = Metadata.findDocuments("home='" + Metadata.home(ID) + "'");
        var response = call(service, request, AdhocQueryResponse.class, false);
        Expect.success(response);
        var found = Expect.entries(response.getRegistryObjectList()).stream()
            .filter(entry -> Metadata.entryUuid(ID).equals(entry.getLid())).map(Expect::title).toList();
        Check.equal(found, java.util.List.of(TITLE));
    }

    private static void retrieve(Service service) throws Exception {
        var response = call(service, write(Messages.retrieve(ID)), RetrieveDocumentSetResponseType.class, true);
        Expect.documents(response, false, ID);
    }

    /** Calls the service's one operation. Each route has its own classes, so messages cross over as XML. */
    private static <T> T call(Service service, String request, Class<T> type, boolean mtom) throws Exception {
        var portType = Class.forName(service.getClass().getName().replaceAll("Service$", "PortType"));
        var operation = portType.getMethods()[0];
        Object port = service.getPort(portType);
        Object body = JAXB.unmarshal(new StreamSource(new StringReader(request)), operation.getParameterTypes()[0]);
        Object response = operation.invoke(port, body);
        if (mtom) Ports.requireMtomResponse(port);
        return Messages.parse(write(response), type);
    }

    private static String write(Object message) {
        var xml = new StringWriter();
        JAXB.marshal(message, xml);
        return xml.toString();
    }
}
