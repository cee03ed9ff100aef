import com.sun.tools.ws.wscompile.WsimportTool;
import java.io.ByteArrayOutputStream;

/** Runs wsimport once for each argument, in one JVM. */
final class Generate {
    public static void main(String[] jobs) {
        Check.stayOnLoopback();
        for (String job : jobs) {
            String name = job.substring(job.indexOf("-p ") + 3).replaceAll("http://[^/]*", "");
            Check.that("wsimport reads " + name, () -> {
                var log = new ByteArrayOutputStream();
                var arguments = ("-extension -Xnocompile -encoding UTF-8 -s generated " + job).split(" ");
                Check.require(new WsimportTool(log).run(arguments), "wsimport: " + log);
            });
        }
    }
}
