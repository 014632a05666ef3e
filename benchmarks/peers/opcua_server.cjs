// node-opcua's server, for benchmarks/interop.py. Arguments: the port, and a folder for its certificates.
const ua = require("node-opcua");

(async () => {
  const [port, folder] = process.argv.slice(2);
  const certificates = (name) =>
    new ua.OPCUACertificateManager({ rootFolder: `${folder}/${name}`, automaticallyAcceptUnknownCertificate: true });
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    userManager: { isValidUser: (name, password) => name === "stoker" && password === "secret" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxMonitoredItemsPerCall: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const names = space.registerNamespace("urn:peer");
  const plant = names.addObject({ organizedBy: space.rootFolder.objects, browseName: "Plant" });
  const add = (name, dataType, value, status = ua.StatusCodes.Good) => {
    const node = names.addVariable({ componentOf: plant, browseName: name, nodeId: `s=${name}`, dataType });
    node.setValueFromSource({ dataType, value }, status);
    return node;
  };
  add("Level", "Float", 0.5);
  add("State", "String", "OnLoad");
  add("Doubtful", "Double", 1, ua.StatusCodes.UncertainLastUsableValue);
  add("Run", "Boolean", false);
  const output = add("Output", "Float", 0);
  add("Setpoint", "Int16", 0).on("value_changed", (data) =>
    output.setValueFromSource({ dataType: "Float", value: data.value.value }),
  );
  await server.start();
  console.log(server.certificateFile);
})();
