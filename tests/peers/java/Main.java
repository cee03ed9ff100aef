import java.io.FileInputStream;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.util.logging.*;
import javax.net.ssl.*;
import javax.xml.ws.*;

/** Plays every role over HTTP, and again over mutual TLS. Takes the key's password and two networks. */
final class Main {
    /** Warns of a deprecated look-up inside the RI, at every message. */
    private static final Logger SAAJ = Logger.getLogger("javax.xml.soap");

    public static void main(String[] arguments) {
        try {
            run(arguments);
        } catch (Throwable e) {
            e.printStackTrace();
            System.exit(1);
        }
        System.exit(0); // The servers' threads would keep the JVM alive.
    }

    private static void run(String[] arguments) throws Exception {
        Check.stayOnLoopback();
        SAAJ.setLevel(Level.SEVERE);
        char[] password = arguments[0].toCharArray();
        var keys = KeyManagerFactory.getInstance("PKIX");
        keys.init(KeyStore.getInstance(new java.io.File("java.p12"), password), password);
        SSLContext.setDefault(tls(keys.getKeyManagers()));

        Network plain = Network.of(arguments, 1), secure = Network.of(arguments, 8);
        for (Network network : new Network[] {plain, secure}) {
            var servers = new Servers(network.java());
            new Source(network).run();
            new Consumer(network, servers).run();
            new Initiating(network, servers).run();
            new Updates(network, servers).run();
        }
        new OwnWsdl().run();
        secure.check("a client without a certificate is refused", () -> {
            var port = Ports.storedQuery(secure.local());
            ((BindingProvider) port).getRequestContext().put(
                com.sun.xml.ws.developer.JAXWSProperties.SSL_SOCKET_FACTORY, tls(null).getSocketFactory());
            try {
                port.documentRegistryRegistryStoredQuery(Messages.query());
            } catch (WebServiceException e) {
                Check.require(e.getCause() instanceof java.io.IOException, "not refused by TLS: " + e);
                return;
            }
            throw new AssertionError("it was answered");
        });
    }

    private static SSLContext tls(KeyManager[] keys) throws Exception {
        var authorities = KeyStore.getInstance("PKCS12");
        authorities.load(null, null);
        try (var pem = new FileInputStream("ca.pem")) {
            authorities.setCertificateEntry("ca", CertificateFactory.getInstance("X.509").generateCertificate(pem));
        }
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(authorities);
        var context = SSLContext.getInstance("TLS");
        context.init(keys, trust.getTrustManagers(), null);
        return context;
    }
}
