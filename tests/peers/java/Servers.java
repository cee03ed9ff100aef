import com.sun.net.httpserver.*;
import com.sun.xml.ws.api.message.HeaderList;
import com.sun.xml.ws.developer.JAXWSProperties;
import ihe.*;
import java.net.*;
import java.util.concurrent.*;
import javax.annotation.Resource;
import javax.jws.WebService;
import javax.net.ssl.SSLContext;
import javax.xml.ws.*;
import javax.xml.ws.handler.MessageContext;
import javax.xml.ws.soap.*;

/** The endpoints that the gateway calls. They queue what arrives, for the checks to look at. */
public final class Servers {
    /** Where Deferred Results are owed, and under which id. */
    record Owed(String endpoint, String requestId) {}

    private static final String XDS = "urn:ihe:iti:xds-b:2007";
    final BlockingQueue<Owed> owed = new LinkedBlockingQueue<>();
    final BlockingQueue<AdhocQueryRequest> queries = new LinkedBlockingQueue<>();
    final BlockingQueue<SubmitObjectsRequest> updates = new LinkedBlockingQueue<>();
    final BlockingQueue<AdhocQueryResponse> entries = new LinkedBlockingQueue<>();
    final BlockingQueue<RetrieveDocumentSetResponseType> documents = new LinkedBlockingQueue<>();

    Servers(String url) throws Exception {
        HttpServer server = url.startsWith("https") ? demandingCertificates() : HttpServer.create();
        server.bind(new InetSocketAddress("127.0.0.1", URI.create(url).getPort()), 0);
        server.setExecutor(Executors.newCachedThreadPool());
        Endpoint.create(new Query()).publish(server.createContext("/iti38"));
        Endpoint.create(new Retrieve()).publish(server.createContext("/iti39"));
        Endpoint.create(new Update()).publish(server.createContext("/iti92"));
        Endpoint.create(new ConsumerEntries()).publish(server.createContext("/consumer/entries"));
        Endpoint.create(new ConsumerDocuments()).publish(server.createContext("/consumer/documents"));
        Endpoint.create(new GatewayEntries()).publish(server.createContext("/gateway/entries"));
        Endpoint.create(new GatewayDocuments()).publish(server.createContext("/gateway/documents"));
        server.start();
    }

    private static HttpServer demandingCertificates() throws Exception {
        var server = HttpsServer.create();
        server.setHttpsConfigurator(new HttpsConfigurator(SSLContext.getDefault()) {
            public void configure(HttpsParameters parameters) {
                var tls = getSSLContext().getDefaultSSLParameters();
                tls.setNeedClientAuth(true);
                parameters.setSSLParameters(tls);
            }
        });
        return server;
    }

    public class Base {
        @Resource WebServiceContext context;

        Object property(String name) {
            return context.getMessageContext().get(name);
        }

        void requireMtom() {
            Ports.requireMtom(property(MessageContext.HTTP_REQUEST_HEADERS));
        }

        /** Defers whenever the request allows it. */
        boolean defer(String requestId) {
            var headers = (HeaderList) property(JAXWSProperties.INBOUND_HEADER_LIST_PROPERTY);
            var endpoint = headers.get(Ports.DEFERRED_ENDPOINT, true);
            return endpoint != null && owed.add(new Owed(endpoint.getStringContent(), requestId));
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XCARespondingGatewayQuery.wsdl",
        endpointInterface = "ihe.RespondingGatewayQueryPortType",
        serviceName = "RespondingGatewayQuery_Service", portName = "RespondingGatewayQuery_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true)
    public class Query extends Base implements RespondingGatewayQueryPortType {
        public AdhocQueryResponse respondingGatewayCrossGatewayQuery(AdhocQueryRequest body) {
            queries.add(body);
            try {
                boolean deferred = defer(body.getId());
                return deferred ? Messages.entries(null, true) : Messages.entries(null, false, Messages.THEIRS);
            } catch (Exception e) {
                throw new WebServiceException(e);
            }
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XCARespondingGatewayRetrieve.wsdl",
        endpointInterface = "ihe.RespondingGatewayRetrievePortType",
        serviceName = "RespondingGatewayRetrieve_Service", portName = "RespondingGatewayRetrieve_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true) @MTOM
    public class Retrieve extends Base implements RespondingGatewayRetrievePortType {
        public RetrieveDocumentSetResponseType respondingGatewayCrossGatewayRetrieve(
                RetrieveDocumentSetRequestType body) {
            requireMtom();
            if (defer((String) property(JAXWSProperties.ADDRESSING_MESSAGEID))) return Messages.documents(null, true);
            var uniqueIds = body.getDocumentRequest().stream().map(document -> document.getDocumentUniqueId());
            return Messages.documents(null, false, uniqueIds.toArray(String[]::new));
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/RMU_UpdateResponder.wsdl",
        endpointInterface = "ihe.UpdateResponderPortType",
        serviceName = "UpdateResponder_Service", portName = "UpdateResponder_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true)
    public class Update extends Base implements UpdateResponderPortType {
        public RegistryResponseType updateResponderRestrictedUpdateDocumentSet(SubmitObjectsRequest body) {
            updates.add(body);
            return Messages.success();
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XDS.b_DocumentConsumerQuery.wsdl",
        endpointInterface = "ihe.DocumentConsumerQueryPortType",
        serviceName = "DocumentConsumerQuery_Service", portName = "DocumentConsumerQuery_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true)
    public class ConsumerEntries extends Base implements DocumentConsumerQueryPortType {
        public RegistryResponseType documentConsumerRegistryStoredQueryDeferredResults(
                AdhocQueryResponse body) {
            entries.add(body);
            return Messages.success();
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/XDS.b_DocumentConsumerRetrieve.wsdl",
        endpointInterface = "ihe.DocumentConsumerRetrievePortType",
        serviceName = "DocumentConsumerRetrieve_Service", portName = "DocumentConsumerRetrieve_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true) @MTOM
    public class ConsumerDocuments extends Base implements DocumentConsumerRetrievePortType {
        public RegistryResponseType documentConsumerRetrieveDocumentSetDeferredResults(
                RetrieveDocumentSetResponseType body) {
            requireMtom();
            documents.add(body);
            return Messages.success();
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/CrossResultsQuery.wsdl",
        endpointInterface = "ihe.CrossResultsQueryPortType",
        serviceName = "CrossResultsQuery_Service", portName = "CrossResultsQuery_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true)
    public class GatewayEntries extends Base implements CrossResultsQueryPortType {
        public RegistryResponseType crossResultsCrossGatewayQueryDeferredResults(
                AdhocQueryResponse body) {
            entries.add(body);
            return Messages.success();
        }
    }

    @WebService(targetNamespace = XDS, wsdlLocation = "wsdl/CrossResultsRetrieve.wsdl",
        endpointInterface = "ihe.CrossResultsRetrievePortType",
        serviceName = "CrossResultsRetrieve_Service", portName = "CrossResultsRetrieve_Port_Soap12")
    @BindingType(SOAPBinding.SOAP12HTTP_BINDING) @Addressing(required = true) @MTOM
    public class GatewayDocuments extends Base implements CrossResultsRetrievePortType {
        public RegistryResponseType crossResultsCrossGatewayRetrieveDeferredResults(
                RetrieveDocumentSetResponseType body) {
            requireMtom();
            documents.add(body);
            return Messages.success();
        }
    }
}
