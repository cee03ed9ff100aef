import javax.xml.ws.soap.SOAPFaultException;

/** Another community's Initiating Gateway. */
record Initiating(Network network, Servers servers) {
    void run() {
        network.check("an initiating gateway queries", () -> {
            var response = Ports.crossQuery(network.partner()).respondingGatewayCrossGatewayQuery(Messages.query());
            Expect.entries(response, false, Messages.OURS);
        });
        network.check("an initiating gateway retrieves", () -> {
            var port = Ports.crossRetrieve(network.partner());
            var response = port.respondingGatewayCrossGatewayRetrieve(Messages.retrieve(Messages.OURS));
            Expect.documents(response, false, Messages.OURS);
            Ports.requireMtomResponse(port);
        });
        // The retrieve is first, because a document that a query has released needs no second review.
        network.check("an initiating gateway's retrieve waits for staff", this::deferredRetrieve);
        network.check("an initiating gateway's query waits for staff", this::deferredQuery);
        network.check("a wrong action is a SOAP fault", this::fault);
    }

    private void deferredRetrieve() throws Exception {
        var port = Ports.deferring(Ports.crossRetrieve(network.reviewPartner()), network.java() + "/gateway/documents");
        Expect.documents(port.respondingGatewayCrossGatewayRetrieve(Messages.retrieve(Messages.REVIEWED)), true);
        network.release();
        var results = Check.next(servers.documents);
        Expect.documents(results, false, Messages.REVIEWED);
        Check.equal(results.getRegistryResponse().getRequestId(), Consumer.messageId(port));
    }

    private void deferredQuery() throws Exception {
        var request = Messages.query();
        var port = Ports.deferring(Ports.crossQuery(network.reviewPartner()), network.java() + "/gateway/entries");
        Expect.entries(port.respondingGatewayCrossGatewayQuery(request), true);
        network.release();
        var results = Check.next(servers.entries);
        Expect.entries(results, false, Messages.REVIEWED);
        Check.equal(results.getRequestId(), request.getId());
    }

    private void fault() throws Exception {
        try {
            Ports.queryResults(network.partner() + "/iti38")
                .crossResultsCrossGatewayQueryDeferredResults(Messages.entries(Metadata.uuid(), false));
        } catch (SOAPFaultException e) {
            Check.equal(e.getFault().getFaultCodeAsQName().getLocalPart(), "Sender");
            Check.equal(String.valueOf(e.getFault().getFaultSubcodes().next()),
                "{http://www.w3.org/2005/08/addressing}ActionNotSupported");
            return;
        }
        throw new AssertionError("it was answered");
    }
}
