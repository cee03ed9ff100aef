import com.sun.net.httpserver.HttpServer;
import com.sun.xml.ws.developer.StreamingAttachmentFeature;
import ihe.*;
import java.net.InetSocketAddress;
import java.util.*;
import java.util.concurrent.*;
import java.util.logging.*;
import javax.jws.WebService;
import javax.xml.ws.*;
import javax.xml.ws.soap.*;

/**
 * The least that an Initiating Gateway on JAX-WS and JAXB can do: no TLS, audit, log or validation.
 * Takes its port and the communities' URLs.
 */
public final class Gateway {
    private static final String XDS = "urn:ihe:iti:xds-b:2007";
    private static final ExecutorService THREADS = Executors.newCachedThreadPool();
    /** Warns of a deprecated look-up inside the RI, at every message. */
    private static final Logger SAAJ = Logger.getLogger("javax.xml.soap");

    public static void main(String[] arguments) throws Exception {
        SAAJ.setLevel(Level.SEVERE);
        var urls = List.of(arguments).subList(1, arguments.length);
        var server = HttpServer.create();
        server.setExecutor(THREADS);
        Endpoint.create(new Query(urls)).publish(server.createContext("/iti18"));
        Endpoint.create(new Retrieve(urls.get(0))).publish(server.createContext("/iti43"));
        server.bind(new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0])), 128);
        server.start();
    }

    private static <T> T at(String url, T port) {
        ((BindingProvider) port).getRequestContext().put(BindingProvider.ENDPOINT_ADDRESS_PROPERTY, url);
        return port;
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XCAInitiatingGatewayQuery.wsdl",
        endpointInterface = "ihe.InitiatingGatewayQueryPortType",
        serviceName = "InitiatingGatewayQuery_Service", portName = "InitiatingGatewayQuery_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing
    public static class Query implements InitiatingGatewayQueryPortType {
        /** A port is dear to make, and the RI's can be shared between threads. */
        private final List<RespondingGatewayQueryPortType> communities = new ArrayList<>();

        Query(List<String> urls) {
            var service = new RespondingGatewayQueryService();
            for (String url : urls) {
                communities.add(at(url, service.getRespondingGatewayQueryPortSoap12(new AddressingFeature())));
            }
        }

        public AdhocQueryResponse documentRegistryRegistryStoredQuery(AdhocQueryRequest request) {
            var calls = communities.stream()
                .map(port -> CompletableFuture.supplyAsync(
                    () -> port.respondingGatewayCrossGatewayQuery(request), THREADS))
                .toList();
            var merged = calls.get(0).join();
            for (var call : calls.subList(1, calls.size())) {
                var objects = call.join().getRegistryObjectList().getIdentifiable();
                merged.getRegistryObjectList().getIdentifiable().addAll(objects);
            }
            return merged;
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XCAInitiatingGatewayRetrieve.wsdl",
        endpointInterface = "ihe.InitiatingGatewayRetrievePortType",
        serviceName = "InitiatingGatewayRetrieve_Service", portName = "InitiatingGatewayRetrieve_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing @MTOM
    public static class Retrieve implements InitiatingGatewayRetrievePortType {
        private final RespondingGatewayRetrievePortType community;

        Retrieve(String url) {
            var streaming = new StreamingAttachmentFeature(null, false, 4 << 20);
            community = at(url, new RespondingGatewayRetrieveService()
                .getRespondingGatewayRetrievePortSoap12(new AddressingFeature(), new MTOMFeature(), streaming));
        }

        public RetrieveDocumentSetResponseType documentRepositoryRetrieveDocumentSet(
                RetrieveDocumentSetRequestType request) {
            return community.respondingGatewayCrossGatewayRetrieve(request);
        }
    }
}
