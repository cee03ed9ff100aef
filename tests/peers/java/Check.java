import java.io.IOException;
import java.net.*;
import java.util.*;
import java.util.concurrent.*;

/** Assertions. Each check prints its name, a tab, and what failed, if anything. */
final class Check {
    interface Body {
        void run() throws Exception;
    }

    static void that(String name, Body body) {
        String failure = "";
        try {
            body.run();
        } catch (Exception | AssertionError e) {
            e.printStackTrace();
            failure = e.toString().replaceAll("\\s+", " ");
        }
        System.out.println(name + "\t" + failure);
    }

    static void equal(Object actual, Object expected) {
        require(Objects.equals(actual, expected), "expected " + expected + ", got " + actual);
    }

    static void require(boolean condition, String otherwise) {
        if (!condition) throw new AssertionError(otherwise);
    }

    static <T> T next(BlockingQueue<T> queue) throws InterruptedException {
        return Objects.requireNonNull(queue.poll(10, TimeUnit.SECONDS), "nothing arrived");
    }

    /** Makes any connection beyond loopback fail before it is opened. */
    static void stayOnLoopback() {
        ProxySelector.setDefault(new ProxySelector() {
            public List<Proxy> select(URI uri) {
                require("127.0.0.1".equals(uri.getHost()), "tried to reach " + uri);
                return List.of(Proxy.NO_PROXY);
            }

            public void connectFailed(URI uri, SocketAddress address, IOException e) {}
        });
    }
}
