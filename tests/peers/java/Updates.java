import ihe.*;
import java.util.List;

/** An Update Initiator before the gateway, and an Update Responder behind it. */
record Updates(Network network, Servers servers) {
    void run() {
        network.check("an update responder gets a forwarded update", () -> {
            Expect.success(send(network.local(), Messages.THEIRS, "Renamed there"));
            var objects = Check.next(servers.updates).getRegistryObjectList();
            Check.equal(objects.getIdentifiable().size(), 4);
            var entry = Expect.entries(objects).get(0);
            Check.equal(entry.getLid(), Metadata.entryUuid(Messages.THEIRS));
            Check.equal(entry.getHome(), Metadata.home(Messages.THEIRS));
            Check.equal(Expect.title(entry), "Renamed there");
        });
        network.check("a partner's update is applied, and a stale one refused", () -> {
            Expect.success(send(network.partner(), Messages.OURS, "Renamed here"));
            Expect.failure(send(network.partner(), Messages.OURS, "Too late"), "XDSMetadataVersionError");
            var response = Ports.crossQuery(network.partner()).respondingGatewayCrossGatewayQuery(Messages.query());
            var titles = Expect.entries(response.getRegistryObjectList()).stream().map(Expect::title).toList();
            Check.equal(titles, List.of("Renamed here"));
        });
    }

    private static RegistryResponseType send(String base, String uniqueId, String title) throws Exception {
        var request = Messages.parse(Metadata.update(uniqueId, 1, title), SubmitObjectsRequest.class);
        return Ports.update(base).updateResponderRestrictedUpdateDocumentSet(request);
    }
}
