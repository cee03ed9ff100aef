import java.util.*;
import java.util.regex.Pattern;

/** Base URLs: Java's own, the listeners of the gateway that answers at once, and of the one that waits for staff. */
record Network(
    String java, String local, String partner, String reviewLocal, String reviewPartner, String binary, String config) {

    static Network of(String[] a, int at) {
        return new Network(a[at], a[at + 1], a[at + 2], a[at + 3], a[at + 4], a[at + 5], a[at + 6]);
    }

    void check(String name, Check.Body body) {
        Check.that("JAX-WS over " + (java.startsWith("https") ? "TLS" : "HTTP") + ": " + name, body);
    }

    /** As staff, releases the one request that waits. */
    void release() throws Exception {
        var id = Pattern.compile("\"id\":\\s*\"([^\"]+)\"").matcher(work("--json"));
        Check.require(id.find(), "no request waits for staff");
        work("release", id.group(1));
    }

    private String work(String... arguments) throws Exception {
        var command = new ArrayList<>(List.of(binary, "--config", config, "work"));
        command.addAll(List.of(arguments));
        var process = new ProcessBuilder(command).redirectErrorStream(true).start();
        var output = new String(process.getInputStream().readAllBytes());
        Check.require(process.waitFor() == 0, "work: " + output);
        return output;
    }
}
