import ihe.*;

/** A Document Source, which gives each gateway the document that the other roles ask for. */
record Source(Network network) {
    void run() {
        network.check("a source submits by MTOM", () -> {
            provide(network.local(), Messages.OURS);
            provide(network.reviewLocal(), Messages.REVIEWED);
        });
    }

    private static void provide(String base, String uniqueId) throws Exception {
        var request = Messages.parse(Metadata.provide(uniqueId), ProvideAndRegisterDocumentSetRequestType.class);
        var port = Ports.provide(base);
        Expect.success(port.documentRepositoryProvideAndRegisterDocumentSetB(request));
        Ports.requireMtomResponse(port);
    }
}
