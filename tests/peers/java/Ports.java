import com.sun.xml.ws.api.message.Headers;
import com.sun.xml.ws.developer.*;
import ihe.*;
import java.util.*;
import javax.xml.namespace.QName;
import javax.xml.ws.*;
import javax.xml.ws.handler.MessageContext;
import javax.xml.ws.soap.*;

/** Clients from IHE's WSDLs, which say nothing of WS-Addressing or MTOM being in use. */
final class Ports {
    static final QName DEFERRED_ENDPOINT = new QName("urn:ihe:iti:xds-b:2007", "DeferredResponseEndpoint");
    private static final WebServiceFeature[] PLAIN = {new AddressingFeature(true, true)};
    private static final WebServiceFeature[] MTOM = {new AddressingFeature(true, true), new MTOMFeature()};

    static InitiatingGatewayQueryPortType storedQuery(String base) {
        return at(base + "/iti18", new InitiatingGatewayQueryService().getInitiatingGatewayQueryPortSoap12(PLAIN));
    }

    static InitiatingGatewayRetrievePortType retrieve(String base) {
        return at(base + "/iti43", new InitiatingGatewayRetrieveService().getInitiatingGatewayRetrievePortSoap12(MTOM));
    }

    static RespondingGatewayQueryPortType crossQuery(String base) {
        return at(base + "/iti38", new RespondingGatewayQueryService().getRespondingGatewayQueryPortSoap12(PLAIN));
    }

    static RespondingGatewayRetrievePortType crossRetrieve(String base) {
        return at(base + "/iti39", new RespondingGatewayRetrieveService().getRespondingGatewayRetrievePortSoap12(MTOM));
    }

    static DocumentRepositoryPortType provide(String base) {
        return at(base + "/iti41", new DocumentRepositoryService().getDocumentRepositoryPortSoap12(MTOM));
    }

    static UpdateResponderPortType update(String base) {
        return at(base + "/iti92", new UpdateResponderService().getUpdateResponderPortSoap12(PLAIN));
    }

    static CrossResultsQueryPortType queryResults(String url) {
        return at(url, new CrossResultsQueryService().getCrossResultsQueryPortSoap12(PLAIN));
    }

    static CrossResultsRetrievePortType retrieveResults(String url) {
        return at(url, new CrossResultsRetrieveService().getCrossResultsRetrievePortSoap12(MTOM));
    }

    /** Makes the port's requests Deferred-Capable. */
    static <T> T deferring(T port, String endpoint) {
        ((WSBindingProvider) port).setOutboundHeaders(Headers.create(DEFERRED_ENDPOINT, endpoint));
        return port;
    }

    static void requireMtomResponse(Object port) {
        requireMtom(((BindingProvider) port).getResponseContext().get(MessageContext.HTTP_RESPONSE_HEADERS));
    }

    static void requireMtom(Object headers) {
        String type = String.valueOf(((Map<?, ?>) headers).get("Content-Type"));
        Check.require(type.contains("multipart/related") && type.contains("application/xop+xml"), "not MTOM: " + type);
    }

    private static <T> T at(String url, T port) {
        var context = ((BindingProvider) port).getRequestContext();
        context.put(BindingProvider.ENDPOINT_ADDRESS_PROPERTY, url);
        context.put(JAXWSProperties.REQUEST_TIMEOUT, 15_000);
        return port;
    }
}
